"""Voxels that are too bright beside their neighbours to have come through the blur: hot pixels and cosmic rays."""

import numpy as np

_ROOM = 1.5  # for a PSF that is somewhat sharper than the one that is given
_DEVIATIONS = 7.0  # noise passes this once in 10¹¹ voxels


def neighbours_mean(values: np.ndarray) -> np.ndarray:
    """Of the four in the same plane; the edges are mirrored."""
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), "reflect")
    return (padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]) / 4


def sharpness(kernel: np.ndarray) -> float:
    """How many times brighter than its neighbours a point of light can come out; infinite for no blur."""
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    around = float(neighbours_mean(np.pad(kernel[peak[0]], 1)[None])[0, peak[1] + 1, peak[2] + 1])
    return _ROOM * float(kernel[peak]) / around if around > 0 else np.inf


def hot_voxels(light: np.ndarray, ratio: float, dark_variance: float, gain: float = 0.0) -> np.ndarray:
    """`light` is above the offset. Its noise has the variance dark_variance + gain·light, with a Poisson tail."""
    hot = np.zeros(light.shape, bool)
    for plane, found in zip(light, hot, strict=True) if np.isfinite(ratio) else ():
        around = np.maximum(neighbours_mean(plane[None])[0], 0)
        allowed = ratio * (around + np.sqrt(dark_variance + gain * around))
        with np.errstate(invalid="ignore"):
            found[:] = plane > allowed + _DEVIATIONS * (np.sqrt(dark_variance + gain * allowed) + gain)
    return hot
