"""A Gaussian filter for float32 planes, several times faster than SciPy's, which works in float64 a line at a time."""

import numpy as np

from ebdeblur.numerics.jit import kernel

_REACH = 3.5  # deviations


def smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """Each edge goes on as it is."""
    radius = int(_REACH * sigma + 0.5)
    taps = np.exp(-((np.arange(-radius, radius + 1) / max(sigma, 1e-6)) ** 2) / 2)
    out = np.empty(values.shape, np.float32)
    _filter(np.ascontiguousarray(values, np.float32), (taps / taps.sum()).astype(np.float32), out)
    return out


@kernel
def _filter(values: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    rows, columns = values.shape
    radius = len(taps) // 2
    line = np.empty(columns + 2 * radius, np.float32)
    middle = line[radius:]
    for i in range(rows):
        target = out[i]
        for j in range(columns):
            middle[j] = target[j] = 0
        for k in range(len(taps)):
            source, tap = values[min(max(i + k - radius, 0), rows - 1)], taps[k]
            for j in range(columns):
                middle[j] += tap * source[j]
        for j in range(radius):
            line[j], middle[columns + j] = middle[0], middle[columns - 1]
        for k in range(len(taps)):
            source, tap = line[k:], taps[k]
            for j in range(columns):
                target[j] += tap * source[j]
