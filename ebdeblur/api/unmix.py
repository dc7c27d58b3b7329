"""Hyperspectral unmixing from start to end: the noise, the prior's weights, the MAP and the report."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ebdeblur import __version__
from ebdeblur.arguments import require_positive
from ebdeblur.errors import InputError
from ebdeblur.recipes.unmixing.cube import held_weight, prepare_cube, real_array, typical_window
from ebdeblur.recipes.unmixing.problem import Abundances
from ebdeblur.recipes.unmixing.weights import NAMES, least_risk_weights, marginal_weights
from ebdeblur.run.idle_options import no_effect
from ebdeblur.run.log import RunLog
from ebdeblur.settings import Progress, Settings
from ebdeblur.solve.admm import Admm
from ebdeblur.trace import Trace

_SOLVER = Admm(iterations=2000, tolerance=1e-3, data_share=0)  # the residual is in units of the noise
_PLAUSIBLE_TOTAL = (0.2, 5.0)  # of a pixel's abundances; shade and slope explain no more than this


@dataclass(frozen=True)
class Unmixing:
    """What `unmix` found."""

    abundances: np.ndarray  # rows × columns × materials; NaN where the cube was unobserved
    report: dict[str, Any]
    trace: Trace


def unmix(
    cube: ArrayLike,
    library: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    sigma: float | None = None,
    theta_tv: float | None = None,
    theta_l1: float | None = None,
    update: str = "gradient",
    polish: bool = True,
    iterations: int | None = None,
    solver_iterations: int | None = None,
    truth: ArrayLike | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Unmixing:
    """Find how much of each material of a library is in each pixel of a cube (thesis section 4.2).

    The abundances x ≥ 0 minimise ‖y − Ax‖²/2σ² + θ_tv·TV(x) + θ_l1·‖x‖₁. What is given is fixed, and what is
    left out is estimated.

    cube: rows × columns × bands; NaN is unobserved.
    library: bands × materials, in the cube's units. `names` labels its columns.
    update: SAPG's step, "gradient" (algorithm 2) or "exact" (algorithm 5).
    polish: move SAPG's weights to the least estimated error in x. False is the thesis's estimator.
    iterations, solver_iterations: the most that SAPG and the MAP may take.
    truth: the true abundances; adds the signal-to-reconstruction error to the report.
    """
    # Making the settings checks them.
    Settings(update=update, iterations=iterations, solver_iterations=solver_iterations, seed=seed)
    for name, value in (("sigma", sigma), ("theta_tv", theta_tv), ("theta_l1", theta_l1)):
        if value is not None and (name == "sigma" or value != 0):
            require_positive(name, value)
    cube = real_array(cube, "cube", ("rows", "columns", "bands"))
    library = real_array(library, "library", ("bands", "materials"))
    started = time.perf_counter()
    prepared = prepare_cube(cube, library, sigma)
    theta_tv, theta_l1 = (
        held_weight(prepared, "theta_tv", theta_tv),
        held_weight(prepared, "theta_l1", theta_l1),
    )
    labels, truth = _labels(names, library.shape[1]), _truth(truth, (*cube.shape[:2], library.shape[1]))
    mixture, warnings = prepared.mixture, list(prepared.warnings)
    log = RunLog(progress)

    def record(stage: str, row: dict[str, float]) -> None:
        in_file = {
            name: float(value / prepared.unit if name.startswith(NAMES) else value)
            for name, value in row.items()
        }
        log.progress(stage, log.add(0, stage, in_file), None)

    theta = np.array([theta_tv, theta_l1], dtype=float) * prepared.unit  # NaN where it is to be estimated
    free, settled, extras = np.isnan(theta), True, {}
    if free.any():
        window, rng = typical_window(mixture), np.random.default_rng(seed)
        ascent = marginal_weights(window, theta, update == "exact", iterations, rng, record)
        theta, settled = ascent.theta, ascent.converged or polish  # the polish needs only the right scale
        extras["sapg"] = {NAMES[i]: float(theta[i] / prepared.unit) for i in np.flatnonzero(free)}
        if polish:
            theta = least_risk_weights(window, theta, free, rng, record)
    else:
        given = {
            "update": update != "gradient",
            "no_polish": not polish,
            "iterations": iterations,
            "seed": seed,
        }
        prepared.notes.extend(no_effect(name, "both weights are given") for name in given if given[name])
    estimated = time.perf_counter()
    found, steps = Abundances(mixture), itertools.count(1)
    solver = _SOLVER.within(solver_iterations, None)
    solution = found.solve(theta[0], theta[1], solver, lambda _: log.progress("solve", next(steps), None))
    for row in solution.rows:
        log.add(0, "solve", row)
    maps, solved = found.maps, solution.converged
    abundances = np.moveaxis(maps, 0, -1).astype(float if cube.dtype == float else np.float32, order="C")
    abundances *= prepared.unit
    abundances[~mixture.observed] = np.nan
    if not settled:
        warnings.append("the weights did not settle; raise --iterations")
    if not solved:
        warnings.append("the solver did not converge; raise --solver-iterations")
    total = float(np.nanmean(abundances.sum(axis=2)))
    if not _PLAUSIBLE_TOTAL[0] < total < _PLAUSIBLE_TOTAL[1]:
        warnings.append(
            f"a pixel's abundances sum to {total:.3g}, not 1; are the cube and library in one unit?"
        )
    estimates = zip((theta_tv, theta_l1), (theta / prepared.unit).tolist(), strict=True)
    theta_tv, theta_l1 = (found if given is None else float(given) for given, found in estimates)
    stage = "sapg+sure" if polish else "sapg"
    report = {
        "format": 1,
        "version": __version__,
        "seed": int(seed),
        "materials": labels,
        "mean_abundance": np.nanmean(abundances, axis=(0, 1), dtype=float).tolist(),
        "noise": {"family": "gaussian", "sigma": float(prepared.sigma)},
        "prior": {"family": "tv+l1", "theta_tv": theta_tv, "theta_l1": theta_l1},
        "source": {
            "noise.sigma": "residual" if sigma is None else "given",
            **{name: stage if is_free else "given" for name, is_free in zip(NAMES, free, strict=True)},
        },
        **extras,
        **({} if truth is None else {"quality": {"sre": _sre(abundances, truth)}}),
        "converged": bool(settled and solved),
        "warnings": warnings,
        "notes": prepared.notes,
        "seconds": {"estimate": estimated - started, "solve": time.perf_counter() - estimated},
    }
    return Unmixing(abundances, {**report, "summary": _summary(report)}, log.trace)


def _labels(names: Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        return [f"material {number}" for number in range(1, count + 1)]
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"names must be a list with one name for each of the library's {count} materials")
    return [str(name) for name in names]


def _truth(truth: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray | None:
    if truth is None:
        return None
    truth = real_array(truth, "truth", ("rows", "columns", "materials"))
    if truth.shape != shape:
        raise InputError(f"the truth has shape {truth.shape}, but the abundances have {shape}")
    if not np.any(np.isfinite(truth) & (truth != 0)):
        raise InputError("the truth is all zero or NaN, so no error can be measured against it")
    return truth.astype(float)


def _sre(abundances: np.ndarray, truth: np.ndarray) -> float:
    known = np.isfinite(abundances - truth)
    return float(10 * np.log10(np.sum(truth[known] ** 2) / np.sum((abundances - truth)[known] ** 2)))


def _summary(report: dict[str, Any]) -> str:
    means, prior = np.array(report["mean_abundance"]), report["prior"]
    present = int(np.sum(means > 0.01 * means.sum()))
    return (
        f"{present} of {len(means)} materials above 1 %; noise {report['noise']['sigma']:.3g}; "
        f"theta_tv {prior['theta_tv']:.3g}, theta_l1 {prior['theta_l1']:.3g}"
    )
