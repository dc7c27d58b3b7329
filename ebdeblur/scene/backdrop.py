"""Recognise bright objects on a dark, smooth background, as in astronomy and fluorescence.

A convex prior pays for a sharp peak with a dark ring around it. Where nothing in the data is darker than the
background, the scene is not either, and saying so removes the rings.
"""

import numpy as np

from ebdeblur.numerics.binning import block_means
from ebdeblur.numerics.kriging import bridge_rim
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import Noise

_COARSE, _FINE = 16, 4  # sides of the blocks whose means measure the background, and look for dark detail
_SHARE = 0.4  # of the frame that must be background
_ROUGHLY_EVEN = 0.2  # how far that may rise, as a share of the peak
_EVEN = 0.03  # the same, once its gradient is taken out
_FITS = 6  # each keeps the blocks that lay lowest about the last surface
_DARK_DETAIL = 5.0  # standard errors of a fine block's mean
_ROUGHEST = 15.0  # noise deviations: the typical step between pixels that the prior may allow there
_MARGIN = 0.5  # noise deviations of room under the background, so that the floor does not lift it


def backdrop(seen: Measurement, noise: Noise) -> np.ndarray | None:
    """A surface on the whole grid that the scene does not go under, if nothing is darker than its background."""
    if min(seen.frame) < 2 * _COARSE or np.mean(seen.crop(seen.weight)[::_FINE, ::_FINE] == 0) > 0.5:
        return None
    fine = block_means(seen.crop(seen.data), _FINE)
    coarse = block_means(fine, _COARSE // _FINE)
    darkest, peak = float(coarse.min()), float(fine.max())
    if np.quantile(fine, _SHARE) - darkest > _ROUGHLY_EVEN * (peak - darkest):
        return None
    level = np.diag([darkest, 0, 0])
    for surface in (_lowest_surface(coarse, seen), level):
        ground = _evaluated(surface, seen, _FINE)
        height, deviation = fine - ground, noise.variance(float(np.median(ground))) ** 0.5
        error = (
            deviation / _FINE * (float(noise.colour(np.array(0.25 / _FINE))) ** 0.5 if noise.colour else 1)
        )
        even = np.quantile(height, _SHARE) < _EVEN * height.max() + error
        if even and height.min() > -_DARK_DETAIL * error:
            # σ may include the blur's error at the bright objects, which the background does not have.
            own = _FINE * float(np.median(np.abs(np.diff(fine)))) / 0.954
            return bridge_rim(_evaluated(surface, seen, 1) - _MARGIN * min(deviation, own), seen.grid.shape)
    return None


def least_weights(model: Model, measurements: list[Measurement]) -> dict[str, float]:
    """For the prior's free weights, the values that keep a bare background from turning to speckle.

    The estimate answers to the mean gradient, which a few stars can raise without limit.
    """
    if model.blur.size() == 1 or all(backdrop(seen, model.noise) is None for seen in measurements):
        return {}
    level = min(seen.level for seen in measurements)
    prior = model.prior.at(**model.prior.typical()).rescaled(_ROUGHEST * model.noise.variance(level) ** 0.5)
    return {key.name: prior[key.name] for key in prior.free if key.unit < 0}


def _lowest_surface(coarse: np.ndarray, seen: Measurement) -> np.ndarray:
    """The coefficients of a quadratic that follows the background and lies under every block."""
    if min(coarse.shape) < 6:
        return np.diag([coarse.min(), 0, 0])
    down, across = (_powers(length, _COARSE) for length in seen.frame)
    used = np.add.outer(np.arange(3), np.arange(3)) <= 2
    design, means = np.kron(down, across)[:, used.ravel()], coarse.ravel()
    kept = np.ones(len(means), bool)
    for _ in range(_FITS):
        coefficients = np.linalg.lstsq(design[kept], means[kept], rcond=None)[0]
        height = means - design @ coefficients
        kept = height <= np.quantile(height, _SHARE)
    surface = np.zeros((3, 3))
    surface[used] = coefficients
    surface[0, 0] += height.min()
    # A background that is level, under objects that are not evenly spread, is served better by a level.
    return surface if np.mean(design @ surface[used]) > means.min() else np.diag([means.min(), 0, 0])


def _powers(length: int, side: int) -> np.ndarray:
    """1, t and t² at the middle of each block, with t running from −1 to 1 across the frame."""
    return np.vander((np.arange(length // side) + 0.5) * side / length * 2 - 1, 3, increasing=True)


def _evaluated(surface: np.ndarray, seen: Measurement, side: int) -> np.ndarray:
    return (_powers(seen.frame[0], side) @ surface @ _powers(seen.frame[1], side).T).astype(np.float32)
