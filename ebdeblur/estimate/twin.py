"""What the Gaussian twin of a model tells SAPG: where to start, and how large a step to take."""

import math
from dataclasses import replace

import numpy as np

from ebdeblur.model.model import Model
from ebdeblur.model.observation import Observation
from ebdeblur.numerics.fourier import Grid

_ROOM = 300.0  # an estimate of the prior stays within this factor of its start
_COARSE_SIDE = 64
_STEP = 1e-2  # of the finite differences, which are taken in float32
_CANDIDATE_SCALES = np.geomspace(1e-3, 1e4, 57)  # in working units, where a picture spans about 255


def with_started_prior(model: Model, observations: list[Observation]) -> Model:
    """Start the prior's free keys at the twin's maximum likelihood, a Whittle fit of its overall scale."""
    prior = model.prior
    if not prior.free:
        return model
    typical = prior.at(**prior.typical())
    costs = sum(_whittle_costs(replace(model, prior=typical), seen) for seen in observations)
    prior = prior.guess(**typical.rescaled(_CANDIDATE_SCALES[np.argmin(costs)]).values)
    unbounded = [key.name for key in prior.free if prior.bounds[key.name] == (key.low, key.high)]
    limits = {name: (prior[name] / _ROOM, prior[name] * _ROOM) for name in unbounded} | prior.limits()
    return replace(model, prior=prior.narrow(**{name: limits[name] for name in unbounded}))


def _whittle_costs(model: Model, seen: Observation) -> np.ndarray:
    grid = _coarse(seen, model)
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in grid.shape)).astype(np.float32)
    frame = seen.crop(seen.data)
    blocks = np.lib.stride_tricks.sliding_window_view(frame, grid.shape)[:: grid.shape[0], :: grid.shape[1]]
    spectra = grid.forward((blocks - blocks.mean(axis=(2, 3), keepdims=True)) * window)
    power = np.mean(np.abs(spectra) ** 2, axis=(0, 1)) / np.mean(window**2)
    signal, noise = _spectra(model, grid, seen.level)
    # The window leaks into the zeros of the blur, which would read as a far rougher scene.
    spectrum = _CANDIDATE_SCALES[:, None] ** 2 * signal + noise + 1e-6 * np.median(power)
    return np.mean(np.log(spectrum) + power.ravel()[1:] / spectrum, axis=1) * seen.count


def fisher_information(model: Model, observations: list[Observation]) -> np.ndarray:
    """Fᵢⱼ = ½ Σ ∂ᵢlog S · ∂ⱼlog S over the free keys, on the scales that SAPG moves them on."""
    seen = observations[0]
    grid = _coarse(seen, model)
    size = model.blur.size()
    slopes = []
    for name, key in model.free.items():
        ends = (model[name] * math.exp(d) if key.positive else model[name] + d for d in (_STEP, -_STEP))
        above, below = (np.add(*_spectra(model.at({name: end}), grid, seen.level, size)) for end in ends)
        slopes.append(np.log(above / below) / (2 * _STEP))
    weights = np.broadcast_to(grid.multiplicity, grid.half_shape).ravel()[1:] / grid.size
    return sum(seen.count for seen in observations) / 2 * (np.array(slopes) * weights) @ np.array(slopes).T


def _coarse(seen: Observation, model: Model) -> Grid:
    """Just enough frequencies to resolve the blur's transfer function."""
    side = max(_COARSE_SIDE, 4 * model.blur.size())
    return Grid((min(side, seen.frame[0]), min(side, seen.frame[1])))


def _spectra(
    model: Model, grid: Grid, level: float, size: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The signal's and the noise's parts of S, flat and without the zero frequency."""
    factor, shape = model.prior.twin(grid)
    gain = np.abs(grid.transfer(model.blur.kernel(size))).ravel()[1:].astype(float) ** 2
    noise = model.noise.variance(level) * model.noise.power(grid).ravel()[1:].astype(float)
    return gain / (factor * shape.ravel()[1:].astype(float)), noise
