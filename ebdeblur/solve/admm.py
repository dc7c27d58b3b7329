"""The MAP, argmin f(Ax) + θ·g(Kx), by ADMM or by the primal-dual method of Chambolle and Pock.

Each split term, with penalty ρ, keeps s = z + u, the split variable plus its scaled multiplier:

    s ← s + r·(Kx − prox(s)),   pull = ρ·Kᵀ(2·prox(s) − s)       `Split.step`, with relaxation r
    x ← (AᵀWA + ρ·KᵀK)⁻¹·(AᵀWt + pull)                            `DataSplit` gives W and t, and takes this step

The primal-dual method adds (1/τ − ρ·KᵀK)·x to the pull and the same curvature to the inverse, 1/τ being the
largest value of ρ·KᵀK. The prior's operator is then only ever applied, never inverted.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ebdeblur.errors import DivergedError
from ebdeblur.numerics import pointwise
from ebdeblur.problem.priors.base import Prior, Split
from ebdeblur.problem.priors.denoised import ProximalSplit
from ebdeblur.problem.problem import Problem
from ebdeblur.settings import Settings
from ebdeblur.solve.base import DIVERGED, Solution, Solver, Watch
from ebdeblur.solve.data_split import FilterSplit, OperatorSplit
from ebdeblur.threads import Each


@dataclass(frozen=True)
class Admm(Solver):
    """`tolerance` is on the root mean square of the primal and dual residuals, each scaled by its penalty."""

    relaxation: float = 1.7
    linearised: bool = False
    # Times the tolerance, for the prior's residual alone: the data's shows an unsettled rim. Over 1 it is hasty.
    leeway: float = 1.0
    fixed_rim: bool = False  # half the transforms, for a result that is less exact near the frame's edges
    data_penalty: float | None = None  # ρ·σ²; by default it follows from the prior, as the floor's ρ does
    floor_penalty: float | None = None
    data_share: float = 1.0  # of the data's squared residual that counts; it shows how settled the holes are

    @staticmethod
    def of(settings: Settings, prior: Prior) -> "Admm":
        solver = PRIMAL_DUAL if settings.solver == "primal-dual" else ADMM
        return replace(solver, iterations=solver.iterations * prior.PATIENCE).within(
            settings.solver_iterations, settings.solver_tolerance
        )

    def solve(self, problem: Problem, each: Each = map, watch: Watch = lambda x: None) -> Solution:
        """A second thread takes the data's side of each iteration."""
        grid, splits = problem.operator.grid, self._splits(problem)
        priors = splits[: len(problem.priors)]
        curvature = sum((split.curvature for split in splits[1:]), splits[0].curvature)
        inertia = curvature.max() - curvature if self.linearised else np.zeros((), np.float32)
        kind = OperatorSplit if problem.operator.transfer is None else FilterSplit
        data = kind(
            problem, curvature.max() if self.linearised else curvature, self.data_penalty, self.fixed_rim
        )
        last = pulled = data.start
        x = grid.inverse(pulled)
        rows: list[dict[str, float]] = []
        movement, converged = 0.0, False

        def step_priors() -> None:
            nonlocal x, pulled
            if count:  # only now, so that the data's side need not wait for it
                x = grid.inverse(pulled, destroy=True)
            pull = splits[0].step(x, relaxation)
            for split in splits[1:]:
                pull += split.step(x, relaxation)
            pulled = grid.forward(pull)

        for count in range(self.iterations + 1):
            relaxation = self.relaxation if count else 1.0
            sides = [step_priors, *[partial(data.step, count, x, relaxation)] * data.active]
            list(each(lambda side: side(), sides))
            if count:
                squares = movement + self.data_share * data.residual + sum(split.residual for split in splits)
                residual = math.sqrt(squares / grid.size)
                if not math.isfinite(residual):
                    raise DivergedError(DIVERGED)
                rows.append({"objective": data.cost + sum(s.value for s in priors), "residual": residual})
                watch(x)
                excused = (1 - self.leeway**-2) * priors[0].residual / grid.size
                converged = residual**2 - excused <= self.tolerance**2
                if (converged and count >= self.least) or count == self.iterations:
                    break
            if self.linearised:
                pointwise.add_product(pulled, inertia, last)
            data.solve(pulled)
            if self.linearised:
                movement = pointwise.remember(last, pulled, inertia, grid.multiplicity)
        np.maximum(x, np.asarray(problem.floor, np.float32), out=x)
        return Solution(data.problem, x, rows, converged, sum(split.value for split in priors))

    def _splits(self, problem: Problem) -> list[Split]:
        grid, floor = problem.operator.grid, np.asarray(problem.floor, np.float32)
        splits = [
            prior.hasty_split(grid) if self.leeway > 1 else prior.split(grid) for prior in problem.priors
        ]
        if problem.floored:
            penalty = self.floor_penalty or float(np.median(splits[0].curvature)) / 4
            splits.append(ProximalSplit(lambda point, out: np.maximum(point, floor, out=out), grid, penalty))
        return splits


ADMM = Admm(iterations=300, tolerance=0.008)
PRIMAL_DUAL = Admm(iterations=3000, tolerance=0.002, relaxation=1.0, linearised=True)
