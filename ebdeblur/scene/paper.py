"""Recognise ink on paper. Nothing is lighter than the paper, so a result that is held under it has no halos."""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.kriging import smooth_fill

_WINDOW = 14.0  # deviations of the blur: ink that is closer than half of this may hide the paper between it
_LEAST_WINDOW = 0.08  # of the frame, since print may be far larger than the blur
_DEEPEST = 0.995  # the quantile of the ink's depth that the shares below are of
_SHADE = 0.6  # a darker ground is a picture on the page, or the desk
_BARE = 0.1  # shallower ink is the paper's own grain
_LEAST_BARE = 0.45  # of the frame
_HIGHLIGHT = 0.12  # what stands higher above its surroundings is a light, and no paper


def paper_level(values: np.ndarray, deviation: float) -> np.ndarray:
    """The paper's brightness at each pixel, under a blur of this standard deviation in pixels."""
    _, envelope, lit, _ = _layers(values, deviation)
    return ndimage.uniform_filter(smooth_fill(envelope, lit), _window(values, deviation), mode="nearest")


def is_paper(values: np.ndarray, deviation: float) -> bool:
    """Whether the picture is mostly one even ground, with marks that are all darker."""
    ink, envelope, lit, depth = _layers(values, deviation)
    if depth <= 0 or np.mean(lit & (ink < _BARE * depth)) < _LEAST_BARE:
        return False
    peaks = ndimage.white_tophat(envelope, _window(values, deviation))
    return bool(np.quantile(peaks * lit, 0.999) < _HIGHLIGHT * depth)


def grain(values: np.ndarray, deviation: float) -> float:
    """The σ of white noise that would mottle the bare paper as much as it is, at the scales that the blur passes."""
    ink, _, lit, depth = _layers(values, deviation)
    impulse = np.pad(np.ones((1, 1), np.float32), _window(values, deviation))
    band, response = (
        ndimage.gaussian_laplace(each, max(deviation / 2, 1))
        for each in (values - np.nanmean(values), impulse)
    )
    bare = lit & (ink < _BARE * depth)
    return float(np.nanmedian(np.abs(band[bare])) / 0.6745 / np.linalg.norm(response))


def _layers(values: np.ndarray, deviation: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The ink, the upper envelope, where that is paper, and the depth of the darkest ink."""
    smooth = ndimage.gaussian_filter(smooth_fill(values, np.isfinite(values)), max(deviation / 2, 1))
    envelope = ndimage.grey_closing(smooth, _window(values, deviation))
    ink = envelope - smooth
    depth = float(np.quantile(ink, _DEEPEST))
    return ink, envelope, envelope >= np.quantile(envelope, 0.9) - _SHADE * depth, depth


def _window(values: np.ndarray, deviation: float) -> int:
    return round(max(_WINDOW * deviation, _LEAST_WINDOW * min(values.shape))) | 1
