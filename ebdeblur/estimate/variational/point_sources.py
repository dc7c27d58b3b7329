"""`--prior sparse`: variational Bayes for a picture of point sources on a smooth sky."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter

from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.estimate.variational.mean_field import (
    Span,
    SparseProblem,
    VariationalResult,
    maximise_free_energy,
)
from ebdeblur.estimate.variational.point_blur import blur_of_points
from ebdeblur.numerics.kriging import bridge_rim
from ebdeblur.problem.blurs import parse_blur
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import Noise
from ebdeblur.problem.priors.sparse import NU_SPAN
from ebdeblur.problem.problem import Problem
from ebdeblur.problem.sky import SkyOperator
from ebdeblur.solve.base import Solution, Solver, Watch
from ebdeblur.threads import Each

_LEVELS = 256  # at which a noise that depends on the signal is tabulated
_DETECTION = 4.0  # standard deviations that make a pixel a source
_DARK_SHARE = 0.1  # of the light, that negative sources may hold
_CROWDED = 0.1  # a share of sources past which the scene is not sparse


@dataclass(frozen=True)
class Sources:
    """One plane, restored."""

    scene: np.ndarray  # the sources and the sky, over the frame
    variance: np.ndarray
    residual: np.ndarray  # in units of the noise
    fit: VariationalResult


class SparseMean(Solver):
    """The mean of the approximate posterior, in place of a MAP."""

    def solve(self, problem: Problem, each: Each = map, watch: Watch = lambda x: None) -> Solution:
        found = find_sources(problem.measurement, problem.model, self)
        rows = [{"objective": -row["free_energy"]} for row in found.fit.trace.rows]
        field = bridge_rim(found.scene, problem.operator.grid.shape)
        return Solution(problem, field, rows, found.fit.converged, variance=found.variance)


SPARSE_MEAN = SparseMean(2000, 3e-6)  # the tolerance is in nats a pixel; a finer one moved no source


def find_sources(seen: Measurement, model: Model, solver: Solver) -> Sources:
    """Clipped pixels count as unobserved, so a saturated star gets its flux from its wings.

    Where the wings then predict less than was recorded, a second fit holds those pixels at their value.
    """
    clipped = seen.crop(seen.clipped)
    stop = solver.iterations, solver.tolerance
    observed = seen.crop(seen.exact_weight) > 0 if seen.count else clipped
    found = _fit(seen, observed, model, stop)
    shortfall = found.residual * clipped
    return _fit(seen, observed | (shortfall > 0), model, stop) if shortfall.max() > _DETECTION else found


def _fit(seen: Measurement, observed: np.ndarray, model: Model, stop: tuple[int, float]) -> Sources:
    frame = seen.crop(seen.data)
    level = np.median(frame[observed])  # single precision then resolves the noise on any pedestal
    weights, sigma = _weights(frame, model.noise)
    weights *= np.sqrt(seen.crop(seen.weight))
    operator = SkyOperator(seen.grid, model.blur.kernel(), weights * observed)
    data = operator.without_sky(frame - level)
    problem = SparseProblem(
        operator, data, operator.diagonal, sigma, _span(model, "prior.scale"), _span(model, "prior.nu")
    )
    fit = maximise_free_energy(problem, None, *stop)
    mean, variance = (seen.crop(values.reshape(seen.grid.shape)) for values in (fit.mean, fit.variance))
    blurred = operator.blurred(fit.mean)
    sky = level + operator.sky(frame - level - blurred)
    return Sources(mean + sky, variance, (frame - blurred - sky) * weights / fit.sigma, fit)


def estimate_sparse(task: Task) -> Estimate:
    """Algorithm 4 on one window settles σ, the scale and ν for the whole picture."""
    model, settings = task.model, task.settings
    if "spectrum" in model.blur.source.values():
        model = replace(model, blur=blur_of_points(task.patches, parse_blur(settings.blur), model.blur))
    measurements = replace(task, model=model).measurements()
    seen = measurements[len(measurements) // 2]  # windows come in order of their detail
    fit = find_sources(seen, model, SPARSE_MEAN.within(settings.iterations, settings.tolerance)).fit
    for row in fit.trace.rows:
        task.record({name: row[name] for name in ("stage", *model.free, "free_energy")})
    found = {name: fit.trace.rows[-1][name] for name in model.free}
    bounds = {name: model.bounds(name) for name in model.free if model.bounds(name) != NU_SPAN}
    warnings = []
    if np.mean(fit.mean**2 > _DETECTION**2 * fit.variance) * seen.grid.size > _CROWDED * seen.count:
        warnings.append("the picture is not made of separate points, so expect speckle; use --prior tv")
    elif -fit.mean[fit.mean < 0].sum() > _DARK_SHARE * fit.mean[fit.mean > 0].sum() > 0:
        warnings.append("many sources came out dark: the blur is too wide, or the objects are not points")
    white = replace(model, noise=replace(model.noise, colour=None))
    return Estimate(white.settle("variational", found), fit.converged, bounds=bounds, warnings=warnings)


def _weights(frame: np.ndarray, noise: Noise) -> tuple[np.ndarray, Span]:
    """What makes the noise equal in all pixels, and the range of the σ that it then has."""
    if noise.GAUSSIAN:
        return np.ones_like(frame), noise.bounds.get("sigma") or (noise["sigma"],) * 2
    # A pixel weighted by its own value alone would pull the fit towards those that happen to be low.
    brightness = uniform_filter(frame, 3)
    levels = np.linspace(brightness.min(), brightness.max(), _LEVELS)
    variance = np.interp(brightness, levels, [noise.variance(level) for level in levels])
    variance = np.maximum(variance, noise.variance(float(np.median(brightness))))
    return (variance**-0.5).astype(np.float32), (1.0, 1.0)


def _span(model: Model, name: str) -> Span:
    return model.bounds(name) if name in model.free else (model[name], model[name])
