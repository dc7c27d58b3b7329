"""Pixels that did not come through the blur. A few of them can outweigh all the rest of a spectrum."""

from functools import cache

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.trust.verdict import Verdict

_REACH = 2  # a pixel is judged against the 5×5 around it
_TRACK_REACH = 4  # and a track, which may be two pixels wide, against the 9×9
_SPIKE = 8.0  # times the spread of those neighbours, and of the picture's finest grain
_SMOOTH_PEAK = 6.0  # a smooth peak of any width stands about 4 spreads off its best cubic
_TRAILING = 0.5  # of a point's peak, that the next pixel of its trail has at least
_TRACK = 3.0  # a track may stand out by as little where it crosses detail
_CLEAR_SHARE = 0.2  # of its pixels that must stand out as spikes do
_LARGEST_SPIKE = 6  # pixels; a larger one counts only as a track
_SHORTEST, _WIDEST = 4, 2.2  # px of a track's length, and of its width
_UNLIKE = 0.5  # relative difference of second moments from which a track is not the kernel's own streak
_ALIKE = 0.9  # agreement of the directions of three or more tracks that makes them points of light in motion
_MEDIAN_BEND = 0.826  # of a pixel from the mean of its two neighbours, in white noise of unit variance
_MOST_SUSPECTS = 0.02  # of the pixels; more than this is fine detail


def spike_verdict(patch: Patch, kernel: np.ndarray | None = None, sigma: float = 0.0) -> Verdict | None:
    """Given the blur, only those that it could not have made of a point of light."""
    found = None if kernel is not None and kernel.size == 1 else spikes(patch.values, kernel, sigma)
    note = "pixels too sharp for the blur (hot pixels or columns, cosmic rays) were filled in"
    return None if found is None else Verdict(~found, note)


def spikes(values: np.ndarray, kernel: np.ndarray | None = None, sigma: float = 0.0) -> np.ndarray | None:
    """Hot and cold pixels, rows and columns, and the tracks of cosmic rays, if there are any."""
    if min(values.shape) <= 2 * _TRACK_REACH:
        return None
    broad = kernel is None or rules_out_spikes(kernel)
    found = np.zeros(values.shape, bool)
    if broad:
        found[:, _stripes(values)] = found[_stripes(values.T)] = True
    known = np.isfinite(values)
    padded = np.pad(values if known.all() else smooth_fill(values, known), _TRACK_REACH, "reflect")
    grain = max(_grain(values), sigma)  # smoothed noise has hardly any grain
    rows, columns = np.concatenate([_suspects(padded, grain), _suspects(padded.T, grain)[::-1]], axis=1)
    rows, columns = rows[known[rows, columns]], columns[known[rows, columns]]
    if not (len(rows) or found.any()):
        return None
    hot = _hot(_squares(padded, rows, columns, _REACH), grain, kernel)
    if hot.any():
        labels = _connected(values.shape, rows[hot], columns[hot])
        found |= (labels > 0) & (np.bincount(labels.ravel()) <= _LARGEST_SPIKE)[labels]
    clear = _standing_widely(padded, rows, columns, grain) > _SPIKE
    if clear.any():
        # From its clear pixels a track is followed to those beside them, and to other suspects.
        near = ndimage.maximum_filter(_connected(values.shape, rows[clear], columns[clear]) > 0, 5)
        near[rows, columns] = True
        rows, columns = np.nonzero(near & known)
        standing = _standing_widely(padded, rows, columns, grain)
        labels = _connected(values.shape, rows[standing > _TRACK], columns[standing > _TRACK])
        own = labels[rows, columns]
        clear = np.bincount(own, standing > _SPIKE) > _CLEAR_SHARE * np.bincount(own)
        found |= _tracks(labels * clear[labels], kernel, broad)
    return found if found.any() else None


def _standing_widely(padded: np.ndarray, rows: np.ndarray, columns: np.ndarray, grain: float) -> np.ndarray:
    return np.fmax(
        *(_standing(_squares(padded, rows, columns, reach), grain) for reach in (_REACH, _TRACK_REACH))
    )


def _hot(squares: np.ndarray, grain: float, kernel: np.ndarray | None) -> np.ndarray:
    """Which of these stand out, by each test that a point of light behind this kernel would pass."""
    standing = _standing(squares, grain) > _SPIKE
    if kernel is None:
        return standing
    point = _around_peak(kernel)
    if not rules_out_spikes(kernel):  # a thin trail stands out too, but it goes on
        alone = (_standing(squares, grain) > _TRACK) & (_next_brightest(squares) < _TRAILING / 3)
        return alone & (_next_brightest(point) > _TRAILING)
    if _standing_off_surface(point, 1e-12)[0] < _SMOOTH_PEAK:
        standing |= _standing_off_surface(squares, grain) > _SPIKE
    return standing


def _next_brightest(squares: np.ndarray) -> np.ndarray:
    """The share of the middle's height that the highest pixel beside it has."""
    heights = (squares - np.median(squares, axis=1, keepdims=True)).reshape(
        -1, 2 * _REACH + 1, 2 * _REACH + 1
    )
    beside = heights[:, _REACH - 1 : _REACH + 2, _REACH - 1 : _REACH + 2].reshape(-1, 9)
    return np.max(
        np.delete(beside, 4, axis=1) / np.where(beside[:, 4:5] == 0, np.inf, beside[:, 4:5]), axis=1
    )


def _squares(padded: np.ndarray, rows: np.ndarray, columns: np.ndarray, reach: int) -> np.ndarray:
    """The pixels around each of these, a row each."""
    squares = np.lib.stride_tricks.sliding_window_view(padded, (2 * reach + 1,) * 2)
    return squares[rows + _TRACK_REACH - reach, columns + _TRACK_REACH - reach].reshape(
        -1, (2 * reach + 1) ** 2
    )


def _connected(shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Labels of the groups that these pixels form."""
    found = np.zeros(shape, np.uint8)
    found[rows, columns] = 1
    return ndimage.label(found, np.ones((3, 3)))[0] if len(rows) else found


def _tracks(labels: np.ndarray, kernel: np.ndarray | None, broad: bool) -> np.ndarray:
    """The thin groups that are no trails of light, with the pixels beside them, which share the charge."""
    axes = {}
    for label, box in enumerate(ndimage.find_objects(labels) if labels.any() else [], 1):
        own = labels[box] == label if box else np.zeros(0)
        if max(own.shape) >= _SHORTEST and own.sum() < _WIDEST * max(own.shape):
            axes[label] = _long_axis(own)
    if kernel is None:
        trails = len(axes) >= 3 and abs(sum(axes.values())) > _ALIKE * sum(map(abs, axes.values()))
        tracks = [] if trails else list(axes)
    else:  # a point's trail has the kernel's shape, but parts of a curved one may run any way
        core = kernel > kernel.max() / 4
        streak = _long_axis(core)
        straight = core.sum() < _WIDEST * abs(12 * streak) ** 0.5
        tracks = [
            label
            for label, axis in axes.items()
            if (broad or straight) and abs(axis - streak) > _UNLIKE * abs(streak)
        ]
    return ndimage.binary_dilation(np.isin(labels, tracks)) if tracks else np.zeros(labels.shape, bool)


def _long_axis(shape: np.ndarray) -> complex:
    """For a line of length L at the angle φ, L²/12·exp(2iφ)."""
    down, across = np.nonzero(shape)
    return complex(np.mean((across - across.mean() + 1j * (down - down.mean())) ** 2))


def _stripes(values: np.ndarray) -> np.ndarray:
    """Columns that are off by a little in every pixel, and so by far in their mean."""
    found, sample = np.zeros(values.shape[1], bool), values[:: 1 + len(values) // 64]
    known = np.isfinite(sample)
    means = np.where(known, sample, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    bends = np.abs(np.diff(means, 2)) / 2
    if not bends.max() > _SPIKE / 2 * np.median(bends):
        return found
    around = np.lib.stride_tricks.sliding_window_view(means, 2 * _REACH + 1)
    ramp = np.arange(-_REACH, _REACH + 1)
    around = around - np.outer(around @ ramp / (ramp @ ramp), ramp)  # a slope in the scene is no spread
    for column in np.flatnonzero(
        _standing(around, float(np.median(bends)) / _MEDIAN_BEND or np.inf) > _SPIKE
    ):
        rises = sample[:, column + _REACH, None] - sample[:, [column + _REACH - 1, column + _REACH + 1]]
        same_way = max(np.mean(rises > 0, axis=0).min(), np.mean(rises < 0, axis=0).min())
        found[column + _REACH] = same_way > 0.8  # and not through one bright pixel
    return found


def _grain(values: np.ndarray) -> float:
    """The deviation of the white noise that would be as rough as the typical pixel."""
    lines = values[::7]
    bend = np.abs((lines[:, :-2:7] + lines[:, 2::7]) / 2 - lines[:, 1:-1:7])
    bend = bend[np.isfinite(bend)]
    return float(np.median(bend)) / _MEDIAN_BEND if bend.size else 0.0


def _suspects(padded: np.ndarray, grain: float) -> np.ndarray:
    """The rows and columns of peaks that are narrow along a row, which spares a median over the whole frame."""
    inner = padded[_TRACK_REACH:-_TRACK_REACH, _TRACK_REACH - 2 : 2 - _TRACK_REACH]
    bend = inner[:, 1:-3] + inner[:, 3:-1]
    bend *= np.float32(0.5)
    np.abs(np.subtract(bend, inner[:, 2:-2], out=bend), out=bend)
    rows, columns = np.divmod(np.flatnonzero(bend > (_SPIKE / 2 * grain or np.inf)), bend.shape[1])
    rise = np.abs(inner[rows, columns + 2] - (inner[rows, columns] + inner[rows, columns + 4]) / 2)
    narrow = (bend[rows, columns] > 0.45 * rise) & (rise > _SPIKE * grain)  # a smooth peak has a quarter
    narrow &= narrow.sum() < _MOST_SUSPECTS * bend.size
    return np.array([rows[narrow], columns[narrow]])


def rules_out_spikes(kernel: np.ndarray) -> bool:
    """Whether even a point of light would be spread too widely to pass for one."""
    return bool(_standing(_around_peak(kernel), 1e-12)[0] < _SPIKE / 2)


def _around_peak(kernel: np.ndarray) -> np.ndarray:
    row, column = np.unravel_index(kernel.argmax(), kernel.shape)
    return _squares(np.pad(kernel, _TRACK_REACH), np.array([row]), np.array([column]), _REACH)


def _standing_off_surface(around: np.ndarray, grain: float) -> np.ndarray:
    """`_standing` once the cubic that fits the neighbours is taken out, so that a steep edge hides nothing."""
    return _standing(around - around @ _onto_cubics(), grain)


@cache
def _onto_cubics() -> np.ndarray:
    y, x = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1)
    terms = np.array([y**i * x**j for i in range(4) for j in range(4 - i)], float)
    return np.linalg.pinv(terms * ((y != 0) | (x != 0))) @ terms


def _standing(around: np.ndarray, grain: float) -> np.ndarray:
    """How far the middle of each row stands from the row's median, in units of its spread: the upper quartile.

    A row has 4n + 1 values, so both are among them.
    """
    middle = around.shape[1] // 2
    deviations = np.abs(around - np.sort(around)[:, middle, None])
    return deviations[:, middle] / np.maximum(np.sort(deviations)[:, 3 * middle // 2], grain)
