"""The camera's gain, offset and read noise, from a stack.

No lens passes detail that alternates along all three axes at once, so that detail is noise. Its variance is a line
in the level, gain·(level − zero) with zero = offset − σ²/gain. The offset itself is the level of what is empty.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.noises import Noise

SOURCE = "variance fit"
FINEST_GAIN = 6**1.5  # of `finest_detail`, for white noise
_LEVELS, _LEAST_VOXELS = 24, 200  # groups of voxels that the line goes through
_OUTLIER = 60.0  # times a group's mean square; even one count in a hundred voxels stays under it
_MODEL_ERROR = 0.01  # of a group's variance, however many voxels it has
_EMPTY = 0.1  # of the stack must be evenly dark for that level to be the offset
_USUAL_READ, _LOUDEST_READ = 1.5, 10.0  # electrons
_FAINTEST_GAIN = 1e-2  # of the noise: where it does not grow with the light, nearly all of it is read noise


def finest_detail(values: np.ndarray) -> np.ndarray:
    """The second difference along every axis in turn."""
    for axis in range(values.ndim):
        values = np.diff(values, 2, axis)
    return values


def calibrate(noise: Noise, patches: list[Patch], cells: np.ndarray, cell_voxels: int) -> Noise:
    """Settle the free keys. `cells` are the means of small boxes all over the stack."""
    if not noise.free:
        return noise
    level, variance, count = _noise_by_level(patches)
    if noise.SPREAD is not None:
        return noise.settle(
            SOURCE, **{noise.SPREAD: noise.spread_for(np.average(variance, weights=count) ** 0.5)}
        )
    gain, zero = _line(noise, level, variance, count)
    noise = noise.settle(SOURCE, gain=gain)
    gain, free = noise["gain"], noise.bounds.keys()
    if "offset" in free and "sigma" in free:
        dark, share = _darkest(cells, (max(variance[0], gain**2 / cell_voxels) / cell_voxels) ** 0.5)
        empty = share > _EMPTY and (dark - zero < gain * _LOUDEST_READ**2 or np.ptp(variance) < variance[0])
        noise = noise.settle(SOURCE, offset=dark if empty else min(dark, zero + gain * _USUAL_READ**2))
    elif "offset" in free:
        noise = noise.settle(SOURCE, offset=zero + noise["sigma"] ** 2 / gain)
    return noise.settle(SOURCE, sigma=(gain * max(noise["offset"] - zero, 0)) ** 0.5)


def _noise_by_level(patches: list[Patch]) -> np.ndarray:
    """Three rows: levels in rising order, the variance at each, and the number of voxels behind it."""
    squares, levels, guides = np.concatenate([_samples(patch) for patch in patches], axis=1)
    tiny = (
        max(float(np.nanmax(np.abs(patch.values))) for patch in patches) ** 2 * 1e-10
    )  # float32's own rounding
    if not squares.size:  # nothing but scattered voxels, whose whole variance must do
        values = np.concatenate([patch.values[np.isfinite(patch.values)] for patch in patches])
        return np.array([[values.mean()], [max(values.var(), tiny)], [values.size]], float)
    # Half of the groups share the voxels equally and half the range, or a few bright spots would get none.
    shares = np.quantile(guides[::7], np.linspace(0, 1, _LEVELS // 2 + 1)[1:-1])
    steps = np.linspace(
        guides.min(), np.quantile(guides, 1 - min(_LEAST_VOXELS / guides.size, 1)), _LEVELS // 2
    )
    group = np.digitize(guides, np.sort([*shares, *steps[1:]]), right=True)
    usual = np.bincount(group, squares) / np.maximum(np.bincount(group), 1)
    sound = squares <= _OUTLIER * usual[group]
    count, level, square = (np.bincount(group[sound], of) for of in (None, levels[sound], squares[sound]))
    kept = count >= min(_LEAST_VOXELS, count.max())
    return np.array([level[kept] / count[kept], np.maximum(square[kept] / count[kept], tiny), count[kept]])


def _samples(patch: Patch) -> np.ndarray:
    """For each voxel: the squared detail, the level that sets its variance, and a level with other noise.

    The voxels are grouped by the last, since a group that is chosen by its own noise has a biased variance.
    """
    values = patch.values if patch.clipped is None else np.where(patch.clipped, np.nan, patch.values)
    axes = [axis for axis, length in enumerate(values.shape) if length >= 3]
    inner = tuple(slice(1, -1) if axis in axes else slice(None) for axis in range(3))
    known, detail, level = np.isfinite(values), values, values
    variance = np.ones_like(values) if patch.weight is None else 1 / np.maximum(patch.weight, 1e-6)
    for axis in axes:
        detail = np.diff(detail, 2, axis)
        level, variance = (
            ndimage.correlate1d(each, np.array([1, 4, 1]) / 6, axis) for each in (level, variance)
        )
    filled = np.where(known, values, np.float32(np.nanmean(values) if known.any() else 0))
    guide = 25 * ndimage.uniform_filter(filled, (3, 5, 5)) - 9 * ndimage.uniform_filter(filled, 3)
    rows = np.array([detail**2 / 6 ** len(axes) / variance[inner], level[inner], guide[inner]]).reshape(3, -1)
    return rows[:, np.isfinite(rows[0])]


def _line(noise: Noise, level: np.ndarray, variance: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    """The gain and the zero. The dark end counts most, since bright detail can leak into the noise."""
    # Neighbouring samples of the detail are correlated, which leaves about one in seven.
    weight = 1 / (variance * np.hypot(np.sqrt(14 / count), _MODEL_ERROR)) ** 2
    centre, typical = (float(np.average(values, weights=weight)) for values in (level, variance))
    if "gain" not in noise.bounds:
        gain = noise["gain"]
    else:
        offset, sigma = (noise.values.get(name) for name in ("offset", "sigma"))
        anchor = (centre, typical) if offset is None or sigma is None else (offset, sigma**2)
        information = float(weight @ (level - anchor[0]) ** 2)
        slope = float(weight @ ((level - anchor[0]) * (variance - anchor[1]))) / (information or 1)
        gain = max(slope, _FAINTEST_GAIN * typical**0.5 * (slope < 2 * (information or 1e-30) ** -0.5))
    return gain, min(centre - typical / gain, float(level[0]))


def _darkest(cells: np.ndarray, error: float) -> tuple[float, float]:
    """The level of the darkest cells, given the noise of one, and the share of the stack that has it."""
    values = np.sort(cells[np.isfinite(cells)], axis=None)
    level = float(values[len(values) // 200])
    for _ in range(10):
        near = values[
            np.searchsorted(values, level - 3 * error) : np.searchsorted(values, level + 2 * error, "right")
        ]
        level = float(near.mean())
    share = len(near) / len(values)
    return (level if share > _EMPTY else float(values[len(values) // 200]) - 2 * error), share
