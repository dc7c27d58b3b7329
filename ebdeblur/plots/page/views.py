"""Which parts of a picture go into the page: all of it if it fits, else an overview and a few full-size crops."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from ebdeblur.files.pictures.depth import cast

_CROPS, _STACK_CROPS = 3, 2
_OVERVIEW_SHARE = 0.4  # of the room
_OVERVIEW_SIDES = (128, 2048)  # rather than go under the first, planes are left out
_CROP_SIDES = (96, 768)
_TIME_POINTS = 4  # that are worth smaller planes; all of the depth is, or there would be no xz view


class Side:
    """Before or after, as (stack..., rows, columns, samples). It is read a plane at a time, so it may be on disk.

    With a `dtype`, its values are those that a file of that type would hold.
    """

    def __init__(self, pixels: Any, axes: str, dtype: Any = None) -> None:
        self._pixels = pixels
        self.shape = tuple(pixels.shape) if axes.endswith("S") else (*pixels.shape, 1)
        self.dtype = np.dtype(dtype or pixels.dtype)

    def plane(self, at: Sequence[int], rows: range, columns: range, factor: int) -> np.ndarray:
        part = self._pixels[(*at, slice(rows.start, rows.stop), slice(columns.start, columns.stop))]
        part, _ = cast(np.reshape(part, (len(rows), len(columns), -1)), self.dtype)
        if factor == 1:
            return part
        means = reduced(part, factor)
        return means if self.dtype.kind == "f" else np.rint(means).astype(self.dtype)


@dataclass(frozen=True)
class View:
    """A part of a side, averaged over blocks of `factor` pixels."""

    name: str
    planes: tuple[range, ...]  # those kept along each stack axis
    rows: range
    columns: range
    factor: int = 1

    @classmethod
    def whole(cls, shape: Sequence[int]) -> "View":
        return cls("Whole", tuple(map(range, shape[:-3])), range(shape[-3]), range(shape[-2]))

    def cut(self, side: Side) -> np.ndarray:
        planes = [
            side.plane(at, self.rows, self.columns, self.factor) for at in itertools.product(*self.planes)
        ]
        return np.reshape(planes, (*map(len, self.planes), *planes[0].shape))


def reduced(plane: np.ndarray, factor: int) -> np.ndarray:
    """The mean of what is known in each block of (rows, columns, samples). The last blocks may be smaller."""
    starts, lines = np.arange(0, plane.shape[1], factor), []
    for top in range(0, len(plane), factor):
        strip = plane[top : top + factor]
        known = np.isfinite(strip)
        total = np.add.reduceat(strip.sum(axis=0, dtype=float, where=known), starts)
        count = np.add.reduceat(known.sum(axis=0), starts)
        lines.append(np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0))
    return np.array(lines)


def overview_and_crops(picture: Side, letters: str, depth: int | None, room: int) -> list[View]:
    """Views of about `room` values in all. `letters` name the stack axes, and `depth` is the number of z."""
    *stack, height, width, samples = picture.shape
    pixels, longest = room / samples, max(height, width)

    def kept(plane_pixels: float, allowed: float) -> list[int]:
        """How many planes along each axis. Time gives way first, then depth, then channels."""
        counts = list(stack)
        for axis in sorted(range(len(stack)), key=lambda axis: (letters[axis] == "C", axis == depth)):
            excess = math.prod(counts) * plane_pixels / allowed
            counts[axis] = min(max(int(counts[axis] / excess), 1), counts[axis])
        return counts

    wanted = math.prod(
        length
        if letters[axis] == "C" or (axis == depth and letters[axis] != "T")
        else min(length, _TIME_POINTS)
        for axis, length in enumerate(stack)
    )
    share = pixels * (_OVERVIEW_SHARE if longest > _OVERVIEW_SIDES[0] else 1)
    factor = math.ceil(math.sqrt(wanted * height * width / share))
    factor = max(
        min(factor, math.ceil(longest / _OVERVIEW_SIDES[0])), math.ceil(longest / _OVERVIEW_SIDES[1])
    )
    counts = kept(math.ceil(height / factor) * math.ceil(width / factor), share)
    planes = tuple(_spread(length, count) for length, count in zip(stack, counts, strict=True))
    overview = View("Overview", planes, range(height), range(width), factor)
    if factor == 1:
        return [overview]

    crops = _CROPS if depth is None else _STACK_CROPS
    share = pixels * (1 - _OVERVIEW_SHARE) / crops
    side = int(np.clip(math.sqrt(share / wanted), *_CROP_SIDES))
    size = (min(side, height), min(side, width))
    planes = tuple(
        range((length - count) // 2, (length + count) // 2) if axis == depth else _spread(length, count)
        for axis, (length, count) in enumerate(zip(stack, kept(math.prod(size), share), strict=True))
    )
    corners = _most_detailed(overview.cut(picture), factor, size, (height, width))
    return [overview] + [
        View(f"Crop {number}", planes, range(top, top + size[0]), range(left, left + size[1]))
        for number, (top, left) in enumerate(itertools.islice(corners, crops), 1)
    ]


def _spread(length: int, count: int) -> range:
    step = math.ceil(length / count)
    return range((length - 1) % step // 2, length, step)


def _most_detailed(
    overview: np.ndarray, factor: int, size: tuple[int, int], frame: tuple[int, int]
) -> Iterator[tuple[int, int]]:
    """The corners of crops that hold the most detail and lie well apart."""
    layers = np.moveaxis(overview, -1, 0).reshape(-1, *overview.shape[-3:-1])
    detail = np.zeros(layers.shape[1:])
    for layer in layers:
        for axis in (0, 1):
            steps = np.diff(layer.astype(float), axis=axis, prepend=layer.take([0], axis))
            detail += np.sqrt(np.abs(np.nan_to_num(steps)))  # the root keeps one bright star from deciding
    detail = uniform_filter(detail, [max(side // factor, 1) for side in size], mode="constant")
    tops, lefts = (
        np.clip(np.arange(count) * factor - side // 2, 0, length - side)
        for count, side, length in zip(detail.shape, size, frame, strict=True)
    )
    apart = [max(side, length // 4) for side, length in zip(size, frame, strict=True)]
    while detail.max() > -math.inf:
        row, column = np.unravel_index(np.argmax(detail), detail.shape)
        yield int(tops[row]), int(lefts[column])
        detail[np.ix_(abs(tops - tops[row]) < apart[0], abs(lefts - lefts[column]) < apart[1])] = -math.inf
