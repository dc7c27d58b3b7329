"""The MAP under x ≥ 0, by gradient descent that is scaled as in Richardson-Lucy, with Nesterov's momentum.

    xₖ₊₁ = max(vₖ − (vₖ + s)/dₖ · [Aᵀf′(Avₖ) + θ·∇g(vₖ)], 0)
    vₖ₊₁ = xₖ₊₁ + k/(k + 3)·(xₖ₊₁ − xₖ)

Bright places thus move fast and dark ones slowly, and all that is darker than the shift s moves alike. d joins the
data term's scaling with (v + s) times a bound on the prior's curvature. It takes a blur without negative weights,
on a volume or on the colours of a plane.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import float32

from ebdeblur.cancellation import check_cancelled
from ebdeblur.errors import DivergedError
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors.base import Prior
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.problem.problem import Problem
from ebdeblur.settings import Settings
from ebdeblur.solve.base import DIVERGED, Solution, Solver, Watch
from ebdeblur.solve.descent import passes
from ebdeblur.solve.descent.fits import GaussianFit, PhotonFit
from ebdeblur.solve.descent.penalties import VOLUME_PASSES, ColourPenalty, VolumePenalty
from ebdeblur.threads import Each, over_slabs

NAME = "scaled-gradient"
_TOLERANCE = 2e-3
_LONGEST = 3  # times the planned steps, for a descent that has not settled by then
_MEMORY = 3  # steps that must all be small, since momentum lets the objective stall by chance


def obstacle(model: Model, periodic: bool) -> str | None:
    """What `--solver scaled-gradient` needs, and these options lack."""
    needs = {
        "a volume": model.blur.rank == 3,
        "--noise poisson": model.noise.family == "poisson",
        "--nonnegative": model.floored,
        "--boundary open": not periodic,
        f"--prior {' or '.join(VOLUME_PASSES)}": model.prior.family in VOLUME_PASSES,
    }
    return next((need for need, met in needs.items() if not met), None)


@dataclass(frozen=True)
class ScaledDescent(Solver):
    """`tolerance` is on the objective's relative change in a step."""

    @staticmethod
    def of(settings: Settings, planned: int) -> "ScaledDescent":
        """The `planned` steps follow from the model alone, so that all tiles are treated alike."""
        iterations, tolerance = settings.solver_iterations, settings.solver_tolerance
        if tolerance is not None:
            return ScaledDescent(iterations or planned, tolerance)
        return ScaledDescent(iterations or _LONGEST * planned, _TOLERANCE, least=iterations or planned)

    def solve(self, problem: Problem, each: Each = map, watch: Watch = lambda x: None) -> Solution:
        descent, rows = Descent(problem, each), list[dict[str, float]]()
        converged = False
        for objective in itertools.islice(descent.steps(problem.priors[0]), self.iterations):
            change = abs(objective - rows[-1]["objective"]) / (objective or 1) if rows else 1.0
            rows.append({"objective": objective, "residual": change})
            watch(descent.x)
            converged = max(row["residual"] for row in rows[-_MEMORY:]) <= self.tolerance
            if converged and self.tolerance and len(rows) >= self.least:
                break
        # With no tolerance, to take every step is all that was asked.
        return Solution(descent.problem, descent.scene(), rows, converged or not self.tolerance)


class Descent:
    """Keeps its state between runs, so that a path of weights costs little more than one of them."""

    def __init__(self, problem: Problem, each: Each = map) -> None:
        self.problem, self._each, grid = problem, each, problem.operator.grid
        self._shape = (*problem.measurement.data.shape[: -grid.rank], *grid.shape)
        (prior,) = problem.priors
        self.fit: PhotonFit | GaussianFit
        self._penalty: VolumePenalty | ColourPenalty
        if isinstance(prior, SharedEdges):
            self.fit, self._penalty = GaussianFit(problem, prior.shift), ColourPenalty(self._shape, each)
        else:
            self.fit = PhotonFit(problem, each)
            self._penalty = VolumePenalty(problem, self.fit, each)
        self._x, self._ahead, self._slope, self._scaling = (self._penalty.new_field() for _ in range(4))
        self.x = self._penalty.shaped(self._x)  # in the data term's own units
        self.restart()

    def restart(self) -> None:
        """From the first guess, with the operator as it now is."""
        self.fit.first_guess(self._x, self.x)
        self._ahead[:], self._count = self._x, 0
        self._rescale()

    def steps(self, prior: Prior) -> Iterator[float]:
        """Yield the objective before each. Its data term is half of χ²."""
        operator, shaped = self.problem.operator, self._penalty.shaped
        while True:
            check_cancelled()
            prediction = operator.forward(shaped(self._ahead))
            revised = self.problem.revised(self._count, shaped(self._ahead), prediction)
            if revised is not self.problem:
                self.problem = revised
                self._rescale()
            misfit = self.fit.to_slope(prediction)
            operator.adjoint_into(prediction, shaped(self._slope))
            penalty = self._penalty.descend(
                prior, self._count, self._ahead, self._scaling, self.fit.shift, self._slope
            )
            over_slabs(self._each, self._extrapolate, self._x.size, 1)
            self._count += 1
            if not math.isfinite(misfit + penalty):
                raise DivergedError(DIVERGED)
            yield misfit + penalty

    def scene(self) -> np.ndarray:
        """In the data's units. It ends the descent, whose memory it takes over."""
        scene = self.x
        scene *= float32(self.fit.gain)
        scene += float32(self.fit.offset)
        return scene

    def prediction(self) -> np.ndarray:
        """Ax in the data term's own units. The next step overwrites the array."""
        return self.problem.operator.forward(self.x)

    def _rescale(self) -> None:
        self.fit.weigh(self.problem, self._scaling, self._penalty.shaped(self._scaling))

    def _extrapolate(self, part: slice) -> None:
        momentum = float32(self._count / (self._count + 3))
        passes.extrapolate(self._slope[part], momentum, self.fit.shift, self._x[part], self._ahead[part])
