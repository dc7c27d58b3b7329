"""Pixels that did not come through the blur. A few of them can outweigh all the rest of a spectrum."""

import numpy as np
from scipy import ndimage

from ebdeblur.model.observation import Patch
from ebdeblur.scene.trust.verdict import Verdict

_REACH = 2  # a pixel is judged against the 5×5 around it
_SPIKE = 8.0  # times the spread of those neighbours, and of the picture's finest grain
_LARGEST_SPIKE = 6  # pixels, as of a cosmic ray; a longer one may be a point of light in motion
_MEDIAN_BEND = 0.826  # of a pixel from the mean of its two neighbours, in white noise of unit variance
_MOST_SUSPECTS = 0.02  # of the pixels; more than this is fine detail


def spike_verdict(patch: Patch, kernel: np.ndarray | None = None) -> Verdict | None:
    """Given the blur, only if it could not have left them."""
    found = spikes(patch.values) if kernel is None or rules_out_spikes(kernel) else None
    note = "single pixels too sharp for the blur (hot pixels, cosmic rays) were filled in"
    return None if found is None else Verdict(~found, note)


def spikes(values: np.ndarray) -> np.ndarray | None:
    """Hot and cold pixels and cosmic rays, if there are any."""
    if min(values.shape) <= 2 * _REACH:
        return None
    rows, columns, grain = _suspects(values)
    if not 0 < len(rows) < _MOST_SUSPECTS * values.size:
        return None
    side = 2 * _REACH + 1
    around = np.lib.stride_tricks.sliding_window_view(values, (side, side))[rows - _REACH, columns - _REACH]
    standing = _standing(around.reshape(len(rows), -1), grain) > _SPIKE
    if not standing.any():
        return None
    found = np.zeros(values.shape, bool)
    found[rows[standing], columns[standing]] = True
    labels, _ = ndimage.label(found, np.ones((3, 3)))
    found &= (np.bincount(labels.ravel()) <= _LARGEST_SPIKE)[labels]
    return found if found.any() else None


def _suspects(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows and columns of narrow peaks, which spares a median over the whole frame; and the grain."""
    inner = values[_REACH:-_REACH]
    bend = inner[:, 1:-3] + inner[:, 3:-1]
    bend *= np.float32(0.5)
    np.abs(np.subtract(bend, inner[:, 2:-2], out=bend), out=bend)
    sample = bend[::7, ::7][np.isfinite(bend[::7, ::7])]
    grain = float(np.median(sample)) / _MEDIAN_BEND if sample.size else 0.0
    rows, columns = np.divmod(np.flatnonzero(bend > (_SPIKE / 2 * grain or np.inf)), bend.shape[1])
    rise = np.abs(inner[rows, columns + 2] - (inner[rows, columns] + inner[rows, columns + 4]) / 2)
    narrow = (bend[rows, columns] > 0.45 * rise) & (rise > _SPIKE * grain)  # a smooth peak has a quarter
    return rows[narrow] + _REACH, columns[narrow] + _REACH, grain


def rules_out_spikes(kernel: np.ndarray) -> bool:
    """Whether even a point of light would be spread too widely to pass for one."""
    padded = np.pad(kernel, _REACH)
    row, column = np.unravel_index(kernel.argmax(), kernel.shape)
    around = padded[row : row + 2 * _REACH + 1, column : column + 2 * _REACH + 1]
    return bool(_standing(around.reshape(1, -1), 1e-12)[0] < _SPIKE / 2)


def _standing(around: np.ndarray, grain: float) -> np.ndarray:
    """How far the middle of each row stands from the row's median, in units of its spread. NaN if any is."""
    deviations = np.abs(around - np.median(around, axis=1, keepdims=True))
    return deviations[:, around.shape[1] // 2] / np.maximum(np.quantile(deviations, 0.75, axis=1), grain)
