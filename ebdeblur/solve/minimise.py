"""The MAP, argmin f(Hx) + θ·g(Kx), by ADMM or by the primal-dual method of Chambolle and Pock.

Each split term, with penalty ρ, keeps s = z + u, the split variable plus its scaled multiplier:

    s ← s + r·(Kx − prox(s)),   pull = ρ·Kᵀ(2·prox(s) − s)       `Split.step`, with relaxation r
    x ← (W·|H|² + ρ·KᵀK)⁻¹·(W·Hᵀt + pull)                         exact in Fourier; `DataSplit` gives W and t

The primal-dual method adds (1/τ − ρ·KᵀK)·x to the pull and the same curvature to the inverse, 1/τ being the
largest value of ρ·KᵀK. The prior's operator is then only ever applied, never inverted.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.errors import DivergedError
from ebdeblur.numerics import pointwise
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation
from ebdeblur.settings import Settings
from ebdeblur.solve.splits import DataSplit, FloorSplit


@dataclass(frozen=True)
class Solver:
    """`tolerance` is on the root mean square of the primal and dual residuals, each scaled by its penalty."""

    relaxation: float
    linearised: bool
    iterations: int
    tolerance: float
    # Times the tolerance, for the prior's residual alone: the data's shows an unsettled rim. Over 1 it is hasty.
    leeway: float = 1.0
    fixed_rim: bool = False  # half the transforms, for a result that is less exact near the frame's edges

    @staticmethod
    def of(settings: Settings, model: Model) -> "Solver":
        solver = SOLVERS[settings.solver]
        return replace(
            solver,
            iterations=settings.solver_iterations or solver.iterations * model.prior.PATIENCE,
            tolerance=solver.tolerance if settings.solver_tolerance is None else settings.solver_tolerance,
        )


SOLVERS = {
    "admm": Solver(relaxation=1.7, linearised=False, iterations=300, tolerance=0.008),
    "primal-dual": Solver(relaxation=1.0, linearised=True, iterations=3000, tolerance=0.002),
}


@dataclass(frozen=True)
class Solution:
    field: np.ndarray  # on the whole grid; `Observation.crop` gives the frame
    history: list[tuple[float, float]]  # the objective and the residual of each iteration
    converged: bool
    prior_cost: float  # θ·g(x)


def minimise(
    seen: Observation,
    model: Model,
    solver: Solver,
    helper: Executor | None = None,
    watch: Callable[[np.ndarray], None] | None = None,
) -> Solution:
    """A `helper` thread takes the data's side of each iteration; the result is the same. `watch` sees each x."""
    grid = seen.grid
    transfer = grid.transfer(model.blur.kernel())
    gain = transfer.real**2 + transfer.imag**2
    variance = model.noise.variance(seen.level)
    data = DataSplit(seen, model, transfer, solver.fixed_rim)

    factor, shape = model.prior.gaussian_precision(grid)
    noise = np.float32(variance) * model.noise.power(grid)
    wiener = np.conj(transfer) / (gain + np.float32(factor) * shape * noise)
    spectrum = wiener * data.target
    x = grid.inverse(spectrum)
    splits = [model.prior.hasty_split(grid) if solver.leeway > 1 else model.prior.split(grid)]
    if model.floored:
        splits.append(FloorSplit(x, grid.half_shape, model.floor, float(np.median(splits[0].curvature)) / 4))

    curvature = sum((split.curvature for split in splits[1:]), splits[0].curvature)
    inertia = curvature.max() - curvature
    inverse_precision = 1 / (data.weights * gain + (curvature.max() if solver.linearised else curvature))
    prediction = transfer * spectrum
    history: list[tuple[float, float]] = []
    noise_cost, movement, converged = math.nan, 0.0, False
    pulled = spectrum
    for count in range(solver.iterations + 1):
        relaxation = solver.relaxation if count else 1.0
        pending = helper.submit(data.step, prediction, relaxation) if helper and data.active else None
        if count:  # only now, so that the helper need not wait for it
            x = grid.inverse(pulled, destroy=True)
        pull = splits[0].step(x, relaxation)
        for split in splits[1:]:
            pull += split.step(x, relaxation)
        pulled = grid.forward(pull)
        if pending:
            pending.result()
        elif data.active:
            data.step(prediction, relaxation)

        if count:
            residual = math.sqrt((movement + data.residual + sum(s.residual for s in splits)) / grid.size)
            if not math.isfinite(residual):
                raise DivergedError("the solver diverged; check the values given in --prior and --noise")
            history.append((noise_cost + data.value + splits[0].value, residual))
            if watch:
                watch(x)
            excused = (1 - solver.leeway**-2) * splits[0].residual / grid.size
            converged = residual**2 - excused <= solver.tolerance**2
            if converged or count == solver.iterations:
                break

        if solver.linearised:
            pointwise.add_product(pulled, inertia, spectrum)
        noise_cost = pointwise.fourier_step(
            pulled,
            data.target,
            transfer,
            data.weights,
            inverse_precision,
            data.slack,
            grid.multiplicity,
            prediction,
        )
        if solver.linearised:
            movement = pointwise.remember(spectrum, pulled, inertia, grid.multiplicity)
    return Solution(
        np.maximum(x, np.asarray(model.floor, np.float32), out=x), history, converged, splits[0].value
    )
