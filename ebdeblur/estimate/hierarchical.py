"""The joint MAP of x and θ (Pereyra, Bioucas-Dias and Figueiredo, as thesis chapter 2 gives it).

For a g that is homogeneous of degree k in d dimensions, θ is the fixed point of  θ = (d/k) / g(x̂(θ)),  where
x̂(θ) is the MAP. Their gamma prior on θ would add about 1 to both sides of that ratio, so it is left flat.
"""

from ebdeblur.estimate.root_search import solve_for_theta
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.model import Model
from ebdeblur.settings import Settings
from ebdeblur.solve.base import Solution


def refuse_hierarchical(model: Model, settings: Settings) -> str | None:
    if len(model.prior.keys) > 1:
        return "--method hierarchical needs a prior with a single theta and no other key; use one, or sapg"
    return None


def maximise_joint_posterior(task: Task) -> Estimate:
    measurements = task.measurements()

    def excess(model: Model, solutions: list[Solution]) -> float:
        expected = sum(_dimension_over_degree(model, Grid(seen.frame)) for seen in measurements)
        return sum(solution.prior_cost for solution in solutions) / expected - 1

    failure = (
        "the joint MAP runs away to a flat picture: each larger theta smooths the picture so much that it asks "
        "for a larger one still. The theta that came nearest to a balance is kept, and probably smooths too much; "
        "use --method sapg"
    )
    return solve_for_theta(task, measurements, "hierarchical", excess, failure)


def _dimension_over_degree(model: Model, frame: Grid) -> float:
    """d/k. The rim and a redundant frame's spare coefficients are not counted: the MAP puts nothing there."""
    return min(sum((model.prior.expected(frame) or {}).values()), frame.size)
