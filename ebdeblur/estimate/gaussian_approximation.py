"""What the Gaussian approximation of a model tells SAPG: where to start, and how large a step to take."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.priors.base import Prior

_ROOM = 300.0  # an estimate of the prior stays within this factor of its start
_ROUGHEST = 2.5  # 1/θ over the picture's range; blurred barcodes and white noise reach 1.6
_COARSE_SIDE = 64
_STEP = 1e-2  # of the finite differences, which are taken in float32
_LOG_SCALES = np.arange(-7.0, 10.0)  # of a scene's roughness, in working units: a picture spans about 255
_FINER = np.linspace(-0.6, 0.6, 17)


def with_started_prior(
    model: Model, measurements: list[Measurement], least: Mapping[str, float] | None = None
) -> Model:
    """Start the prior's free keys at the approximation's maximum likelihood, a Whittle fit of its overall scale.

    Those that the user has not bounded stay above any values in `least`.
    """
    prior = model.prior
    if not prior.free:
        return model
    typical = prior.at(**prior.typical())
    grid = _coarse(measurements, model)
    power = np.mean([_periodogram(seen, grid) for seen in measurements], axis=0)
    gain, noise = _gain(model, grid), _noise(model, grid, measurements[0])
    # The window leaks into the zeros of the blur, which would read as a far rougher scene.
    noise += 1e-6 * np.median(power)

    def candidate(log_scale: float) -> Prior:
        return prior.guess(**typical.rescaled(math.exp(log_scale)).values)

    def cost(log_scale: float) -> float:
        spectrum = gain / _stiffness(candidate(log_scale), grid) + noise
        return float(np.mean(np.log(spectrum) + power / spectrum))

    best = min(_LOG_SCALES, key=cost)
    prior = candidate(min(best + _FINER, key=cost))
    unbounded = [key.name for key in prior.free if prior.bounds[key.name] == (key.low, key.high)]
    prior = prior.narrow(
        **{name: (low, math.inf) for name, low in (least or {}).items() if name in unbounded}
    )
    limits = {name: (prior[name] / _ROOM, prior[name] * _ROOM) for name in unbounded} | prior.limits()
    return replace(model, prior=prior.narrow(**{name: limits[name] for name in unbounded}))


def too_rough(model: Model, patches: list[Patch]) -> bool:
    """Whether, behind this blur, neighbouring pixels would typically differ by more than the picture's whole range."""
    if model.blur.size() == 1:
        return False
    measurements = [Measurement.of(patch, (1,) * model.blur.rank) for patch in patches]
    theta = with_started_prior(replace(model, prior=parse_prior("tv")), measurements).prior["theta"]
    return theta * max(float(np.ptp(seen.data)) for seen in measurements) < 1 / _ROUGHEST


def _periodogram(seen: Measurement, grid: Grid) -> np.ndarray:
    """The mean over blocks of the grid's size, flat and without the zero frequency."""
    window = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in grid.shape]).astype(np.float32)
    blocks = np.lib.stride_tricks.sliding_window_view(seen.crop(seen.data), grid.shape)
    blocks = blocks[tuple(slice(None, None, n) for n in grid.shape)]
    among, within = tuple(range(grid.rank)), tuple(range(-grid.rank, 0))
    spectra = grid.forward((blocks - blocks.mean(axis=within, keepdims=True)) * window)
    return np.mean(np.abs(spectra) ** 2, axis=among).ravel()[1:] / np.mean(window**2)


def fisher_information(model: Model, measurements: list[Measurement]) -> np.ndarray:
    """Fᵢⱼ = ½ Σ ∂ᵢlog S · ∂ⱼlog S over the free keys, on the scales that SAPG moves them on."""
    seen, grid = measurements[0], _coarse(measurements, model)
    size, slopes = model.blur.size(), []
    gain = _gain(model, grid, size)

    def spectrum(name: str, value: float) -> np.ndarray:
        moved = model.at({name: value})
        own = _gain(moved, grid, size) if name.startswith("blur.") else gain
        return own / _stiffness(moved.prior, grid) + _noise(moved, grid, seen)

    for name, key in model.free.items():
        ends = (model[name] * math.exp(d) if key.positive else model[name] + d for d in (_STEP, -_STEP))
        above, below = (spectrum(name, end) for end in ends)
        slopes.append(np.log(above / below) / (2 * _STEP))
    weights = np.broadcast_to(grid.multiplicity, grid.half_shape).ravel()[1:] / grid.size
    return sum(seen.count for seen in measurements) / 2 * (np.array(slopes) * weights) @ np.array(slopes).T


def _coarse(measurements: list[Measurement], model: Model) -> Grid:
    """Just enough frequencies to resolve the blur's transfer function."""
    side = max(_COARSE_SIDE, 4 * model.blur.size())
    return Grid(
        np.min([seen.frame for seen in measurements], axis=0).clip(max=side), measurements[0].grid.spacing
    )


def _gain(model: Model, grid: Grid, size: int | None = None) -> np.ndarray:
    """Like the other parts of S = gain/stiffness + noise, it is flat and lacks the zero frequency."""
    return np.abs(grid.transfer(model.blur.kernel(size))).ravel()[1:].astype(float) ** 2


def _noise(model: Model, grid: Grid, seen: Measurement) -> np.ndarray:
    variance = model.noise.variance(seen.level) * seen.loudness
    return variance * model.noise.power(grid).ravel()[1:].astype(float)


def _stiffness(prior: Prior, grid: Grid) -> np.ndarray:
    factor, shape = prior.gaussian_precision(grid)
    return factor * shape.ravel()[1:].astype(float)
