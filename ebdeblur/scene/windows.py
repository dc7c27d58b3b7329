"""Where to estimate: θ, σ and the blur do not depend on the size, so a few informative windows stand for all."""

import math
from functools import cached_property

import numpy as np

from ebdeblur.numerics.binning import block_means
from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.group import Group, Region
from ebdeblur.threads import shared_map

_THUMBNAIL_SIDE = 1024
_ALIGNMENT = 16  # JPEG's blocks keep their phase in every window
_MOST_WINDOWS = 8
_CELL = 4  # averaging over cells of this side leaves little of the noise
_TYPICAL = 0.1  # how far a part's mean gradient may lie from the whole's; θ is off by about as much
_STRIP_PIXELS = 1 << 20

Place = tuple[tuple[int, ...], Region]


class WindowPicker:
    """Looks over a group once, and hands out windows of any size."""

    def __init__(self, group: Group, threads: int = 1) -> None:
        self._group, self._threads = group, threads
        self.factor = math.ceil(max(group.frame) / _THUMBNAIL_SIDE)

    def windows(self, channel: int, side: int, pixels: int) -> list[Patch]:
        """About this many pixels, in windows of this side or in whole planes if they are no larger."""
        patches = [self._group.patches(*place, channel)[0] for place in self._places(side, pixels)]
        return [patch for patch in patches if not patch.empty] or patches

    def thumbnail(self, channel: int) -> np.ndarray:
        """The liveliest plane, averaged over blocks of `factor` pixels."""
        planes = self._group.planes
        best = planes[0] if len(planes) == 1 else max(planes, key=lambda plane: self._activity[plane].sum())
        if (channel, self.factor) == (self._group.space.lead, self._cell):
            return self._coarse[best]
        return self._averaged(best, channel, self.factor)

    def _places(self, side: int, pixels: int) -> list[Place]:
        frame, planes = self._group.frame, self._group.planes
        if math.prod(frame) <= pixels:
            shape = frame
        else:
            narrow = min(side, *frame)
            shape = (min(frame[0], side * side // narrow), min(frame[1], side * side // narrow))
            shape = shape if narrow < side else (side, side)
        starts = [_starts(n, length) for n, length in zip(frame, shape, strict=True)]
        regions = [(slice(i, i + shape[0]), slice(j, j + shape[1])) for i in starts[0] for j in starts[1]]
        places: list[Place] = [(plane, region) for plane in planes for region in regions]
        count = min(max(pixels // math.prod(shape), 1), _MOST_WINDOWS)
        if len(places) <= count:
            return places
        # Equal shares of the picture's detail: empty sky holds none, and the busiest corner is only one voice.
        activity = np.array([self._mean_activity(*place) for place in places])
        order = np.argsort(activity, kind="stable")
        detail = np.cumsum(np.maximum(activity[order] - np.quantile(activity, 0.1), 0) + 1e-12)
        chosen = np.searchsorted(detail, (np.arange(count) + 0.5) / count * detail[-1])
        return [places[order[rank]] for rank in np.unique(chosen)]

    @property
    def _cell(self) -> int:
        return min(max(_CELL, self.factor), min(self._group.frame) // 2)

    @cached_property
    def _coarse(self) -> dict[tuple[int, ...], np.ndarray]:
        return {
            plane: self._averaged(plane, self._group.space.lead, self._cell) for plane in self._group.planes
        }

    @cached_property
    def _activity(self) -> dict[tuple[int, ...], np.ndarray]:
        return {
            plane: np.nan_to_num(np.hypot(*np.gradient(coarse))) for plane, coarse in self._coarse.items()
        }

    def _mean_activity(self, plane: tuple[int, ...], region: Region) -> float:
        cells = tuple(slice(s.start // self._cell, s.stop // self._cell) for s in region)
        return float(np.sqrt(np.mean(np.square(self._activity[plane][cells]))))

    def _averaged(self, plane: tuple[int, ...], channel: int, factor: int) -> np.ndarray:
        rows, columns = (max(n // factor, 1) for n in self._group.frame)
        tall, wide = (min(factor, n) for n in self._group.frame)
        step = max(_STRIP_PIXELS // (columns * factor**2), 1)

        def strip(first: int) -> np.ndarray:
            region = slice(first * tall, min(first + step, rows) * tall), slice(0, columns * wide)
            patch = self._group.patches(plane, region, channel)[0]
            weight = np.ones_like(patch.values) if patch.weight is None else patch.weight
            total, count = (
                part.reshape(-1, tall, columns * wide)
                .sum(axis=1, dtype=np.float32)
                .reshape(-1, columns, wide)
                .sum(axis=2)
                for part in (np.where(weight > 0, weight * patch.values, np.float32(0)), weight)
            )
            return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

        with shared_map(self._threads) as each:
            return np.concatenate(list(each(strip, range(0, rows, step))))


def halves(patch: Patch) -> list[Patch]:
    """Cut across the longer side. A half in which nothing is observed is left out."""
    axis = int(np.argmax(patch.values.shape))
    middle = -(-patch.values.shape[axis] // 2)
    parts = (patch[(slice(None),) * axis + (part,)] for part in (slice(middle), slice(middle, None)))
    return [half for half in parts if not half.empty]


def typical_part(patch: Patch, side: int) -> Patch:
    """The stretch of this length, along the longer axis, whose mean gradient is nearest to the whole's."""
    axis = int(np.argmax(patch.values.shape))
    lines = np.moveaxis(patch.values, axis, 0)
    if len(lines) <= side or patch.weight is not None:
        return patch
    profile = np.hypot(*np.gradient(block_means(lines, _CELL))).mean(axis=1)
    means = np.convolve(profile, np.ones(side // _CELL) / (side // _CELL), "valid")
    best = int(np.argmin(np.abs(means - profile.mean())))
    if abs(means[best] - profile.mean()) > _TYPICAL * profile.mean():
        return patch
    cut = (slice(None),) * axis + (slice(best * _CELL, best * _CELL + side),)
    return patch[cut]


def _starts(length: int, side: int) -> list[int]:
    spread = np.linspace(0, length - side, math.ceil(length / side))
    return sorted({int(start) // _ALIGNMENT * _ALIGNMENT for start in spread})
