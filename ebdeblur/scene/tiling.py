"""How a frame of any rank is cut into overlapping tiles, each an open-boundary problem of which the middle is kept.

The cuts depend on the frame, the model and the settings alone, so no result depends on who solves the tiles.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ebdeblur.numerics.fourier import Shape, fast_length
from ebdeblur.problem.operators.base import Region

_UNTILED_PIXELS = 1100**2
_TILE_SIDE = 640  # its arrays stay in the cache
_SIDE_SHARES = (0.8, 0.85, 0.9, 0.95, 1.0)  # of that, which are tried
_LEAST_CORE = 4  # overlaps, so that most of the work is kept
_TILES_PER_CELL = 2  # of a blur that varies, so that neighbours' kernels differ little
_AMPLE_CORE = 2  # overlaps
_GROWTH = 1.2  # between the counts of tiles that are tried against the memory


@dataclass(frozen=True)
class Footprint:
    """What a problem asks of its tiles. Each tuple has an entry for each axis."""

    overlap: Shape  # how far the influence of an edge reaches
    fade: Shape  # how far to each side of a cut two neighbours are blended
    need: Callable[[Shape], float]  # the bytes that it takes to solve a tile of this shape
    cells: Shape = ()  # how many different kernels the blur has, if it varies
    rim: int | None = (
        None  # of a plane's grid; given it, a large plane is cut into tiles that fill fast grids
    )


@dataclass(frozen=True)
class Tile:
    plane: tuple[int, ...]  # which of a stack's frames
    core: Region  # what is kept
    region: Region  # the core with its overlap
    fades: tuple[tuple[int, int], ...]  # how much at each end of the core a neighbour has too

    @property
    def shape(self) -> Shape:
        return tuple(part.stop - part.start for part in self.region)

    @property
    def inner(self) -> Region:
        """The core, within the region."""
        return tuple(
            slice(c.start - r.start, c.stop - r.start) for c, r in zip(self.core, self.region, strict=True)
        )

    @property
    def surrounded(self) -> bool:
        """Whether it has an overlap on every side, so that nothing near its edges is kept."""
        return all(r.start < c.start and c.stop < r.stop for c, r in zip(self.core, self.region, strict=True))

    def place(self, frame: Shape) -> tuple[float, ...]:
        """Its middle, as shares of the frame."""
        return tuple((s.start + s.stop) / 2 / length for s, length in zip(self.core, frame, strict=True))

    def blended(self, values: np.ndarray, there: Callable[[], np.ndarray]) -> np.ndarray:
        """Its share of its core's `values`, on top of what earlier tiles left `there()`. The shares sum to 1."""
        if not np.any(self.fades):
            return values
        ramps = []
        for length, (rise, fall) in zip(values.shape, self.fades, strict=False):
            steps = np.arange(1, length + 1, dtype=values.dtype)
            ramps.append(np.minimum(np.minimum(steps / (rise + 1), steps[::-1] / (fall + 1)), 1))
        earlier = np.array(there())
        earlier[tuple(slice(rise, None) for rise, _ in self.fades)] = 0  # no tile has been there yet
        share = reduce(np.multiply.outer, ramps)
        with np.errstate(invalid="ignore"):  # infinities that are kept
            return earlier + values * share.reshape(share.shape + (1,) * (values.ndim - share.ndim))


def tiling(
    frame: Shape,
    planes: Sequence[tuple[int, ...]],
    footprint: Footprint,
    side: int | None = None,
    room: float = math.inf,
    periodic: bool = False,
) -> list[Tile]:
    """In the order in which they must be laid. No core is much wider than `side`, and none needs over `room`."""
    overlaps, cells, rim = footprint.overlap, footprint.cells or (1,) * len(frame), footprint.rim
    large = rim is not None and side is None and math.prod(frame) > _UNTILED_PIXELS
    side = side or (max(_TILE_SIDE, _LEAST_CORE * max(overlaps)) if large else max(frame))
    sides = (*frame[:-2], side, side)
    least = tuple(map(_least_count, frame, sides, overlaps, cells))
    counts = _counts_within(room, frame, footprint, least)
    cuts = [
        _thrifty_edges(length, side, overlap, rim or 0)
        if large and counts == least and kernels == 1 and not periodic
        else np.linspace(0, length, count + 1).round().astype(int).tolist()
        for length, count, overlap, kernels in zip(frame, counts, overlaps, cells, strict=True)
    ]
    wraps = periodic and max(map(len, cuts)) > 2
    spans = list(map(_spans, cuts, overlaps, footprint.fade, itertools.repeat(wraps)))
    return [Tile(plane, *zip(*parts, strict=True)) for plane, *parts in itertools.product(planes, *spans)]


def _least_count(length: int, side: int, overlap: int, cells: int) -> int:
    """Of cores no longer than `side`. There is one for each cell if they fit, and more while overlaps are small."""
    wanted = max(
        math.ceil(length / side),
        min(_TILES_PER_CELL * cells - 1, max(cells, length // (_AMPLE_CORE * overlap))),
    )
    return max(min(wanted, length // overlap), 1)


def _counts_within(room: float, frame: Shape, footprint: Footprint, least: Shape) -> Shape:
    """Of the counts along each axis whose largest tile fits, those that take the least work."""

    def need(counts: Shape) -> float:
        axes = zip(frame, counts, footprint.overlap, strict=True)
        return footprint.need(
            tuple(min(math.ceil(n / k) + min(k - 1, 2) * margin, n) for n, k, margin in axes)
        )

    def choices(low: int, length: int, overlap: int) -> list[int]:
        top = max(length // overlap, low)
        return sorted({round(k) for k in np.geomspace(low, top, math.ceil(math.log(top / low, _GROWTH)) + 1)})

    if need(least) <= room:
        return least
    needs = {
        counts: need(counts) for counts in itertools.product(*map(choices, least, frame, footprint.overlap))
    }
    room = max(room, 1.5 * min(needs.values()))  # the very smallest tiles would be nearly all overlap
    return min((counts for counts in needs if needs[counts] <= room), key=lambda k: math.prod(k) * needs[k])


def _spans(
    edges: list[int], overlap: int, fade: int, wraps: bool
) -> list[tuple[slice, slice, tuple[int, int]]]:
    """Along one axis, each tile's core, region and fades."""
    length = edges[-1]
    low, high = (-overlap, length + overlap) if wraps else (0, length)
    return [
        (
            slice(max(start - fade, 0), min(stop + fade, length)),
            slice(max(start - overlap, low), min(stop + overlap, high)),
            (2 * fade * (start > 0), 2 * fade * (stop < length)),
        )
        for start, stop in itertools.pairwise(edges)
    ]


def _thrifty_edges(length: int, side: int, overlap: int, rim: int) -> list[int]:
    """Of cores of about this side that fill a fast grid, but for the two at the ends, which are dearer to solve."""

    def edges(grid: int) -> list[int]:
        core = grid - rim - 2 * overlap
        inner = max(math.ceil((length - 2 * overlap) / core) - 2, 0)
        first = (length - inner * core) // 2
        return [0, *range(first, first + inner * core + 1, core), length]

    def work(edges: list[int]) -> int:
        regions = (
            min(stop + overlap, length) - max(start - overlap, 0) for start, stop in itertools.pairwise(edges)
        )
        return sum(fast_length(region + rim) for region in regions)

    if length <= side:
        return [0, length]
    grids = {fast_length(round(share * side) + 2 * overlap + rim) for share in _SIDE_SHARES}
    return min(map(edges, sorted(grids)), key=work)
