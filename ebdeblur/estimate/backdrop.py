"""Recognise bright objects on a dark, even background, as in astronomy and fluorescence.

A convex prior pays for a sharp peak with a dark ring around it. Where nothing in the data is darker than the
background, the scene is not either, and saying so removes the rings.
"""

import numpy as np

from ebdeblur.model.noises import Noise
from ebdeblur.model.observation import Observation
from ebdeblur.numerics.pointwise import UNOBSERVED

_COARSE, _FINE = 16, 4  # sides of the blocks whose means measure the background, and look for dark detail
_EVEN = 0.03  # the most that the median block may stand above the darkest, as a share of the peak
_DARK_DETAIL = 5.0  # standard errors of a fine block's mean
_MARGIN = 0.5  # noise deviations of room under the background, so that the floor does not lift it


def backdrop_level(seen: Observation, noise: Noise) -> float | None:
    """A level that the scene does not go under, if most of the frame is a background that nothing is darker than."""
    if min(seen.frame) < 2 * _COARSE or np.mean(seen.crop(seen.status)[::_FINE, ::_FINE] == UNOBSERVED) > 0.5:
        return None
    fine = _block_means(seen.crop(seen.data), _FINE)
    coarse = _block_means(fine, _COARSE // _FINE)
    darkest = float(coarse.min())
    deviation = noise.variance(darkest) ** 0.5
    even = np.median(coarse) - darkest < _EVEN * (fine.max() - darkest)
    if not even or fine.min() < darkest - _DARK_DETAIL * deviation / _FINE:
        return None
    return darkest - _MARGIN * deviation


def _block_means(field: np.ndarray, side: int) -> np.ndarray:
    rows, columns = (n // side for n in field.shape)
    strips = field[: rows * side, : columns * side].reshape(rows, side, -1).mean(axis=1)
    return np.mean([strips[:, offset::side] for offset in range(side)], axis=0)
