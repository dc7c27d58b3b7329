"""How a volume is cut into blocks that fit in memory. Each is an open-boundary problem, and neighbours are blended.

The cuts depend on the stack, the kernel and the settings alone, so the result does not depend on who solves them.
"""

import itertools
import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ebdeblur.numerics.fourier import Shape
from ebdeblur.numerics.volume.convolution import scene_shape
from ebdeblur.recipes.volume.request import memory_bytes
from ebdeblur.recipes.volume.stack import Region
from ebdeblur.settings import Settings

HELD_SHARE = 0.25  # of the memory: a stack and its result that take more stay on disk
_PROGRAM = 350 << 20  # bytes that Python and the libraries take
_SCENE_BYTES, _FRAME_BYTES, _ADMM_BYTES = 32, 36, 220  # for each voxel
_BOOTSTRAP_BYTES = 28
_LEAST_OVERLAP, _MOST_OVERLAP = (6, 16, 16), (24, 48, 48)  # between them, half the kernel


@dataclass(frozen=True)
class Budget:
    room: float  # in bytes
    kernel_shape: Shape
    fast: bool  # whether the scaled gradient solves
    uncertainty: bool

    @classmethod
    def of(cls, settings: Settings, kernel_shape: Shape, fast: bool) -> "Budget":
        memory = memory_bytes(settings.memory)
        return cls(
            max((1 - HELD_SHARE) * memory - _PROGRAM, memory / 3), kernel_shape, fast, settings.uncertainty
        )

    def need(self, shape: Shape) -> int:
        extra = _BOOTSTRAP_BYTES * self.uncertainty * math.prod(shape)
        if self.fast:
            return (
                _SCENE_BYTES * math.prod(scene_shape(shape, self.kernel_shape))
                + _FRAME_BYTES * math.prod(shape)
                + extra
            )
        return (
            _ADMM_BYTES * math.prod(n + k + 8 for n, k in zip(shape, self.kernel_shape, strict=True)) + extra
        )

    def admits(self, shape: Shape) -> bool:
        return self.need(shape) <= self.room


@dataclass(frozen=True)
class Block:
    region: Region  # what is solved
    core: Region  # what is kept of that
    fades: tuple[tuple[int, int], ...]  # the voxels at each end of the core that a neighbour has too

    @property
    def shape(self) -> Shape:
        return tuple(part.stop - part.start for part in self.region)

    @property
    def inner(self) -> Region:
        return tuple(
            slice(c.start - r.start, c.stop - r.start) for c, r in zip(self.core, self.region, strict=True)
        )

    def blended(self, values: np.ndarray, there: Any) -> np.ndarray:
        """Its core's share of `values`, on top of what earlier blocks left `there()`. The shares sum to 1."""
        values = values[self.inner]
        if not np.any(self.fades):
            return values
        ramps = []
        for length, (rise, fall) in zip(values.shape, self.fades, strict=True):
            steps = np.arange(1, length + 1, dtype=np.float32)
            ramps.append(np.minimum(np.minimum(steps / (rise + 1), steps[::-1] / (fall + 1)), 1))
        earlier = np.array(there())
        earlier[tuple(slice(rise, None) for rise, _ in self.fades)] = 0  # no block has been there yet
        return earlier + values * reduce(np.multiply.outer, ramps)


def cut(frame: Shape, budget: Budget, side: int | None) -> list[Block]:
    """In the order in which they must be laid. With a `side`, no core is much wider than that."""
    overlap = [int(n) for n in np.clip(np.array(budget.kernel_shape) // 2, _LEAST_OVERLAP, _MOST_OVERLAP)]
    most = [max(length // margin, 1) for length, margin in zip(frame, overlap, strict=True)]
    least = [1, *(min(math.ceil(n / (side or n)), top) for n, top in zip(frame[1:], most[1:], strict=True))]

    def largest(counts: tuple[int, ...]) -> Shape:
        sides = zip(frame, counts, overlap, strict=True)
        return tuple(min(math.ceil(n / count) + min(count - 1, 2) * margin, n) for n, count, margin in sides)

    # Counts that grow by a fifth are enough to choose from.
    choices = (
        sorted(
            {*np.geomspace(low, top, math.ceil(math.log(top / low, 1.2)) + 1).round().astype(int).tolist()}
        )
        for low, top in zip(least, most, strict=True)
    )
    needs = {counts: budget.need(largest(counts)) for counts in itertools.product(*choices)}
    room = max(budget.room, 1.5 * min(needs.values()))  # the very smallest blocks would be nearly all overlap
    counts = min((c for c, need in needs.items() if need <= room), key=lambda c: math.prod(c) * needs[c])
    spans = map(_spans, frame, counts, overlap)
    return [Block(*zip(*parts, strict=True)) for parts in itertools.product(*spans)]


def _spans(length: int, count: int, overlap: int) -> list[tuple[slice, slice, tuple[int, int]]]:
    """Two neighbours fade into each other over the middle half of what they share."""
    edges, half = np.linspace(0, length, count + 1).round().astype(int).tolist(), overlap // 2
    return [
        (
            slice(max(start - overlap, 0), min(stop + overlap, length)),
            slice(max(start - half, 0), min(stop + half, length)),
            (2 * half * (start > 0), 2 * half * (stop < length)),
        )
        for start, stop in itertools.pairwise(edges)
    ]
