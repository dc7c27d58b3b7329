"""One pass over a channel, to find its range, its clipping, and the places that say most about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ebdeblur.recipes.volume.stack import Region, Stack
from ebdeblur.scene.trust.clipping import clipping_levels

_CELL = (2, 8, 8)
_MOST_CELLS = 4e6  # a larger stack gets wider ones
_WORKING_RANGE = 255.0  # as for planes: the methods' starting values are stated for it
_FEW_LEVELS = 100


@dataclass(frozen=True)
class Scan:
    time: int
    cells: np.ndarray  # the mean of each; NaN where most of it is unobserved
    cell: tuple[int, ...]
    span: float  # of the observed values; 0 if there is no variation
    clipping: float | None

    @classmethod
    def of(cls, stack: Stack, channel: int, tick: Callable[[], None]) -> "Scan":
        """The liveliest of the first, the middle and the last time point; if those are blank, the next that is not."""
        times = dict.fromkeys((0, stack.times // 2, stack.times - 1))
        found = max((_scanned(stack, channel, time, tick) for time in times), key=lambda each: each.contrast)
        others = (_scanned(stack, channel, time, tick) for time in range(stack.times) if time not in times)
        return found if found.span else next((each for each in others if each.span), found)

    @property
    def contrast(self) -> float:
        return float(np.nanstd(self.cells)) if self.span else -1.0

    @property
    def scale(self) -> float:
        """Working units for each of the file's: a power of two, which loses no digit."""
        return 2.0 ** round(math.log2(_WORKING_RANGE / self.span))

    def window(self, shape: tuple[int, ...], frame: tuple[int, ...], fullest: bool = True) -> Region:
        """The box of this shape that has the most light, or the least. The root keeps one speck from deciding."""
        light = np.sqrt(self.cells - np.nanmin(self.cells))
        light = (
            np.nan_to_num(light if fullest else np.nanmax(light) - light, nan=0.0) + np.isfinite(light) * 1e-6
        )
        sides = [max(length // side, 1) for length, side in zip(shape, self.cell, strict=True)]
        totals = ndimage.uniform_filter(light, sides, mode="constant")
        centre = np.unravel_index(totals.argmax(), totals.shape)
        starts = (
            min(max((int(at) - count // 2) * side, 0), whole - length)
            for at, count, side, whole, length in zip(centre, sides, self.cell, frame, shape, strict=True)
        )
        return tuple(slice(start, start + length) for start, length in zip(starts, shape, strict=True))


def _scanned(stack: Stack, channel: int, time: int, tick: Callable[[], None]) -> Scan:
    wider = math.ceil(math.sqrt(math.prod(stack.frame) / math.prod(_CELL) / _MOST_CELLS))
    cell = (_CELL[0], *(min(wider * side, n) for side, n in zip(_CELL[1:], stack.frame[1:], strict=True)))
    rows, columns = (n // side for n, side in zip(stack.frame[1:], cell[1:], strict=True))
    cells, low, high, piled = [], math.inf, -math.inf, None
    for slab in stack.slabs(cell[0]):
        tick()
        values = stack.read(channel, time, slab).patch.values
        known = np.isfinite(values)
        total, count = (
            part[:, : rows * cell[1], : columns * cell[2]]
            .sum(axis=0, dtype=np.float32)
            .reshape(rows, cell[1], columns, cell[2])
            .sum(axis=(1, 3))
            for part in (np.where(known, values, 0), known)
        )
        cells.append(
            np.where(4 * count > len(values) * cell[1] * cell[2], total / np.maximum(count, 1), np.nan)
        )
        if known.any():
            low, top = min(low, float(np.nanmin(values))), float(np.nanmax(values))
            if top > high or (top == high and piled != top):
                high, piled = top, top if _ends_in_a_pile(values, known) else None
    span = high - low if high > low and np.isfinite(cells).any() else 0.0
    return Scan(time, np.array(cells), cell, span, stack.saturation if piled is None else piled)


def _ends_in_a_pile(values: np.ndarray, known: np.ndarray) -> bool:
    """As where a camera has fewer bits than its file's type. A few photon counts end in a pile too."""
    level = clipping_levels(values[..., None], known[..., None], None)
    return level is not None and len(np.unique(values[known])) > _FEW_LEVELS
