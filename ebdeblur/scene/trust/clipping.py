"""Light that was cut off: where it is a lower bound, and how far round it a spectrum is spoilt."""

import itertools
import math

import numpy as np
from scipy import ndimage

from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.trust.verdict import Verdict

_HIGHLIGHT_SHARE = 0.2  # more than this at the top level is paper or a backdrop that happens to be white
_LEAST_PILE = 3  # pixels; two may tie by chance
_PILE, _NEIGHBOURS = 2.5, 8  # an uncut histogram thins out towards its top
_TOP_SHARE = 0.1  # of the range, in which those neighbours are looked for
_GLARE_WIDTH, _GLARE_SHARE = 4.0, 0.01  # the margin grows with the clipped area, to about 9 px


def clipping_levels(
    pixels: np.ndarray, weight: np.ndarray | None, saturation: float | None
) -> np.ndarray | None:
    """For each sample of (..., rows, columns, samples), the level that means "at least this bright".

    It is `saturation` if any pixel reaches that, and otherwise the top of a histogram that ends in a pile.
    """
    if weight is not None:
        pixels = np.where(weight > 0, pixels, np.fmin.reduce(pixels, axis=None))
    top = pixels.max()
    if saturation is not None and top >= saturation:
        levels = np.full(pixels.shape[-1], float(saturation))
    else:
        levels = np.array([_pile(pixels[..., sample]) for sample in range(pixels.shape[-1])])
    if np.isinf(levels).all() or np.mean(pixels[..., ::3, ::3, :] >= levels) > _HIGHLIGHT_SHARE:
        return None
    return levels


def _pile(values: np.ndarray) -> float:
    """The largest value, if far more pixels have it than have each of the next few; else infinity."""
    top = values.max()
    count = np.count_nonzero(values == top)
    if count < _LEAST_PILE:
        return math.inf
    below = values[(values < top) & (values >= top - _TOP_SHARE * (float(top) - float(values.min())))]
    counts = np.unique(below, return_counts=True)[1][-_NEIGHBOURS:]
    return float(top) if count > _PILE * counts.max(initial=0) else math.inf


def burnt_areas(clipped: np.ndarray) -> np.ndarray:
    """Of (rows, columns, ...), without the lone pixels that noise has lifted to the top."""
    whole = clipped[1:, 1:] & clipped[1:, :-1] & clipped[:-1, 1:] & clipped[:-1, :-1]
    areas = np.zeros_like(clipped)
    for rows, columns in itertools.product((slice(1, None), slice(-1)), repeat=2):
        areas[rows, columns] |= whole
    return areas


def glare(patch: Patch) -> Verdict | None:
    """For a spectrum: clipped areas and their margin, since their cut-off tops look like detail."""
    if patch.clipped is None or not (areas := burnt_areas(patch.clipped)).any():
        return None
    near = ndimage.gaussian_filter(areas.astype(np.float32), _GLARE_WIDTH) > _GLARE_SHARE
    return Verdict(~(near if near.mean() < 0.5 else areas))
