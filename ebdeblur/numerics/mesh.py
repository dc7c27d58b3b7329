"""Smooth maps of a background's level and scatter, after Bertin and Arnouts, "SExtractor".

The values of each cell of a mesh are clipped at three deviations from their median until none goes. A 3×3 median
over the cells then removes those that a bright object fills, and a cubic joins them. NaN is left out.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.jit import kernel

_CLIP = 3.0  # deviations; Gaussian noise loses 1.5 % of its own
_SKEWED = 0.3  # deviations between mean and median, past which Pearson's rule for the mode fails


def local_level(values: np.ndarray, mesh: int) -> np.ndarray:
    """The most common value round each pixel, in cells of about this side."""
    median, mean, deviation = _cell_statistics(values, mesh)
    mode = np.where(np.abs(mean - median) < _SKEWED * deviation, 2.5 * median - 1.5 * mean, median)
    return _spread(mode, values.shape)


def local_scatter(values: np.ndarray, mesh: int) -> np.ndarray:
    """The deviation of the values round each pixel, outliers aside."""
    scatter = _spread(_cell_statistics(values, mesh)[2], values.shape)
    return np.maximum(scatter, 0, out=scatter)


def _cell_statistics(values: np.ndarray, mesh: int) -> np.ndarray:
    """The clipped median, mean and deviation: (3, rows, columns). A cell that is half empty takes its neighbour's."""
    (tops, height), (lefts, width) = (_cells(length, max(round(length / mesh), 1)) for length in values.shape)
    windows = np.lib.stride_tricks.sliding_window_view(values, (height, width))
    cells = np.ascontiguousarray(windows[tops[:, None], lefts], np.float32).reshape(-1, height * width)
    cells[np.isinf(cells)] = np.nan
    cells.sort()  # NaN goes last
    statistics = np.zeros((4, len(tops), len(lefts)))
    _clip(cells, statistics.reshape(4, -1))
    counts, statistics = statistics[0], statistics[1:]
    if (empty := counts < counts.max() / 2).any():
        rows, columns = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
        return statistics[:, rows, columns]
    return statistics


def _cells(length: int, count: int) -> tuple[np.ndarray, int]:
    """The starts and the side of equal cells, which may share a pixel. A sliver at the edge would have too few."""
    return np.arange(count) * length // count, -(-length // count)


@kernel
def _clip(cells: np.ndarray, out: np.ndarray) -> None:
    """Of each sorted row: how many values it has, and the median, mean and deviation of those that are kept."""
    for i in range(cells.shape[0]):
        cell, low, high = cells[i], 0, cells.shape[1]
        while high > 0 and np.isnan(cell[high - 1]):
            high -= 1
        out[0, i] = high
        while high > low:
            kept = cell[low:high]
            median = (np.float64(kept[(kept.size - 1) // 2]) + kept[kept.size // 2]) / 2
            total = squares = 0.0
            for j in range(kept.size):
                total += kept[j] - median
                squares += (kept[j] - median) ** 2
            shift = total / kept.size
            deviation = np.sqrt(abs(squares / kept.size - shift**2))
            out[1, i], out[2, i], out[3, i] = median, median + shift, deviation
            while low < high and cell[low] < median - _CLIP * deviation:
                low += 1
            while low < high and cell[high - 1] > median + _CLIP * deviation:
                high -= 1
            if high - low == kept.size:
                break


def _spread(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """From a value for each cell to one for each pixel. A slope goes on past the outer cells' centres."""
    padded = np.pad(ndimage.median_filter(cells, 3, mode="nearest"), 2, "reflect", reflect_type="odd")
    down, across = map(_cubic_weights, shape, cells.shape)
    level = float(
        np.median(cells)
    )  # kept out of the float32 products, whose rounding would ripple a high sky
    field = (down @ (padded - level).astype(np.float32)) @ across.T
    field += level
    return field


def _cubic_weights(length: int, count: int) -> np.ndarray:
    """Catmull and Rom's, of each cell and of two more at either end: (pixels, cells)."""
    places = (np.arange(length, dtype=np.float32) + 0.5) * np.float32(count / length) - 0.5
    t = np.abs(places[:, None] - np.arange(-2, count + 2, dtype=np.float32)).clip(max=2)
    return np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, -0.5 * (t - 1) * (t - 2) ** 2)
