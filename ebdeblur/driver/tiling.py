"""How a frame is cut into overlapping tiles, each an open-boundary problem of which only the middle is kept."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ebdeblur.numerics.fourier import Grid, fast_length
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import rim_for
from ebdeblur.scene.group import Group, Region

_UNTILED_PIXELS = 1100**2
_TILE_SIDE = 640  # its arrays stay in the cache
_SIDE_SHARES = (0.8, 0.85, 0.9, 0.95, 1.0)  # of that, which are tried
_OVERLAP = 24  # beyond the kernel's width: how far the prior carries the influence of an edge
_FAR_SHARE = 0.005  # of an inverse filter's energy; from 0.01 on, a guessed rim can cost a small core 0.05 dB
_LEAST_CORE = 4  # overlaps, so that most of the work is kept
_TILES_PER_CELL = 2  # of a blur that varies, so that neighbours' kernels differ little
_AMPLE_CORE = 2  # overlaps
_FADE = 16  # px over which the results of two different kernels are blended


@dataclass(frozen=True)
class Tile:
    plane: tuple[int, ...]
    core: Region  # what is kept
    region: Region  # the core with its overlap
    fade: tuple[int, int] = (0, 0)  # the core's first rows and columns, which an earlier tile has too

    @property
    def inner(self) -> Region:
        rows, columns = (
            slice(c.start - r.start, c.stop - r.start) for c, r in zip(self.core, self.region, strict=True)
        )
        return rows, columns

    @property
    def surrounded(self) -> bool:
        """Whether it has an overlap on every side, so that nothing near its edges is kept."""
        return all(r.start < c.start and c.stop < r.stop for c, r in zip(self.core, self.region, strict=True))

    def place(self, frame: tuple[int, int]) -> tuple[float, ...]:
        """Its middle, as shares of the frame."""
        return tuple((s.start + s.stop) / 2 / length for s, length in zip(self.core, frame, strict=True))

    def lay(self, pixels: np.ndarray, picture: np.ndarray) -> None:
        """Put its (rows, columns, samples) into the picture. Tiles must be laid in their order."""
        there = picture[self.plane][self.core]
        if any(self.fade):
            ramps = (
                np.minimum(np.arange(1, n + 1) / (f + 1), 1)
                for n, f in zip(there.shape, self.fade, strict=False)
            )
            share = np.outer(*ramps)[..., None]
            pixels = np.where(
                (share < 1) & np.isfinite(there), pixels + (1 - share) * (there - pixels), pixels
            )
        there[:] = pixels


def rim_reaches_core(model: Model, level: float) -> bool:
    """Whether an error at a tile's edge would cross the overlap, as a long trail in little noise makes it."""
    overlap = model.blur.size() + _OVERLAP
    grid = Grid.around((4 * overlap,) * 2, (0, 0))
    transfer = grid.transfer(model.blur.kernel())
    factor, shape = model.prior.gaussian_precision(grid)
    noise = np.float32(model.noise.variance(level) * factor) * model.noise.power(grid) * shape
    energy = grid.inverse(np.conj(transfer) / (np.abs(transfer) ** 2 + noise)) ** 2  # of the Wiener filter
    near = np.roll(energy, (overlap, overlap), (0, 1))[: 2 * overlap + 1, : 2 * overlap + 1]
    return bool(near.sum() < (1 - _FAR_SHARE) * energy.sum())


def tiling(group: Group, blur: Blur, side: int | None) -> list[Tile]:
    """It depends on the picture and the model alone, so the pixels do not depend on the number of threads."""
    overlap = blur.size() + _OVERLAP
    large = side is None and math.prod(group.frame) > _UNTILED_PIXELS
    side = side or (max(_TILE_SIDE, _LEAST_CORE * overlap) if large else max(group.frame))
    cuts = [
        _thrifty_edges(length, side, overlap, rim_for(blur.size()))
        if large and cells == 1 and not group.periodic
        else _even_edges(length, side, overlap, cells)
        for length, cells in zip(group.frame, blur.cells, strict=True)
    ]
    wraps = group.periodic and max(map(len, cuts)) > 2
    spans = []
    for length, edges, cells in zip(group.frame, cuts, blur.cells, strict=True):
        low, high = (-math.inf, math.inf) if wraps else (0, length)
        starts = [max(edge - _FADE * (cells > 1), 0) for edge in edges]
        spans.append(
            [
                (
                    slice(start, stop),
                    slice(max(start - overlap, low), min(stop + overlap, high)),
                    edge - start,
                )
                for start, edge, stop in zip(starts, edges, edges[1:], strict=False)
            ]
        )
    return [
        Tile(plane, *zip(rows, columns, strict=True))
        for plane, rows, columns in itertools.product(group.planes, *spans)
    ]


def _even_edges(length: int, side: int, overlap: int, cells: int) -> list[int]:
    """Of cores no longer than `side`. There is one for each cell if they fit, and more while overlaps are small."""
    affordable = min(length // overlap, max(cells, length // (_AMPLE_CORE * overlap)))
    count = max(math.ceil(length / side), min(_TILES_PER_CELL * cells - 1, affordable))
    return np.linspace(0, length, count + 1).round().astype(int).tolist()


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
