"""The Haar transform, as a translation-invariant tight frame and as an orthonormal basis.

In both, synthesis is the adjoint of analysis and undoes it. Band 0 is the approximation, and band j holds the
details of level j, the finest first.
"""

from functools import lru_cache

import numpy as np
from numpy import float32

from ebdeblur.numerics.fourier import Grid, Shape
from ebdeblur.numerics.jit import inline, kernel


class Frame:
    """The undecimated transform of a periodic field: 3·levels + 1 coefficients for each pixel."""

    def __init__(self, shape: Shape, levels: int) -> None:
        self.shape, self.levels = shape, levels
        self._scratch = np.empty((2, *shape), float32)

    def zeros(self) -> np.ndarray:
        return np.zeros((3 * self.levels + 1, *self.shape), float32)

    def bands(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """A 2-D view of each band."""
        details = (coefficients[3 * level - 2 : 3 * level + 1] for level in range(1, self.levels + 1))
        return [coefficients[0], *(band.reshape(-1, self.shape[1]) for band in details)]

    def analyse(self, x: np.ndarray, out: np.ndarray) -> None:
        for level in range(self.levels):
            smooth = out[0] if level == self.levels - 1 else self._scratch[level % 2]
            _split(x, 2**level, smooth, out[3 * level + 1 : 3 * level + 4])
            x = smooth

    def synthesise(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        smooth = coefficients[0]
        for level in reversed(range(self.levels)):
            finer = self._scratch[level % 2] if level else out
            _merge(smooth, coefficients[3 * level + 1 : 3 * level + 4], 2**level, finer)
            smooth = finer


class Basis(Frame):
    """The decimated transform. A line left over by an odd length passes on unchanged, so any size will do."""

    def __init__(self, shape: Shape, levels: int) -> None:
        super().__init__(shape, levels)
        self._corners = [(-(-shape[0] // 2**level), -(-shape[1] // 2**level)) for level in range(levels + 1)]
        band = np.zeros(shape, np.uint8)
        for level, (rows, columns) in enumerate(self._corners):
            band[:rows, :columns] = (level + 1) % (levels + 1)
        self._order = np.argsort(band.ravel(), kind="stable")
        self._ends = np.cumsum(np.bincount(band.ravel(), minlength=levels + 1))[:-1]

    def zeros(self) -> np.ndarray:
        return np.zeros(self._order.size, float32)

    def bands(self, coefficients: np.ndarray) -> list[np.ndarray]:
        return [band[None] for band in np.split(coefficients, self._ends)]

    def analyse(self, x: np.ndarray, out: np.ndarray) -> None:
        pyramid, spare = self._scratch
        pyramid[:] = x
        for rows, columns in self._corners[:-1]:
            here, there = pyramid[:rows, :columns], spare[:rows, :columns]
            _butterfly(*_interleaved(here), *_stacked(there))
            _butterfly(*_interleaved(there.T), *_stacked(here.T))
        np.take(pyramid.ravel(), self._order, out=out)

    def synthesise(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        pyramid, spare = self._scratch
        pyramid.ravel()[self._order] = coefficients
        for rows, columns in reversed(self._corners[:-1]):
            here, there = pyramid[:rows, :columns], spare[:rows, :columns]
            _butterfly(*_stacked(here.T), *_interleaved(there.T))
            _butterfly(*_stacked(there), *_interleaved(here))
        out[:] = pyramid


def _interleaved(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return lines[::2], lines[1::2]


def _stacked(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return lines[: (len(lines) + 1) // 2], lines[(len(lines) + 1) // 2 :]


def _butterfly(first: np.ndarray, second: np.ndarray, total: np.ndarray, difference: np.ndarray) -> None:
    pairs = len(second)
    total[:pairs] = (first[:pairs] + second) * float32(0.5**0.5)
    difference[:] = (first[:pairs] - second) * float32(0.5**0.5)
    total[pairs:] = first[pairs:]


@lru_cache(maxsize=8)
def band_gains(shape: Shape, levels: int) -> np.ndarray:
    """|ψ|² of each band of the frame on the half spectrum. They sum to 1."""
    grid = Grid(shape)
    smooth = [np.ones(grid.half_shape)]
    for level in range(levels):
        down, across = (np.cos(np.pi * 2**level * f) for f in grid.frequencies)
        smooth.append(smooth[-1] * (down * across) ** 2)
    return np.array([smooth[-1], *-np.diff(smooth, axis=0)], float32)


@inline
def _rolled(row: np.ndarray, shift: int, out: np.ndarray) -> None:
    """out[j] = row[j + shift], wrapping."""
    shift %= row.size
    head, tail = row[shift:], out[row.size - shift :]
    for j in range(head.size):
        out[j] = head[j]
    for j in range(shift):
        tail[j] = row[j]


@kernel
def _split(x: np.ndarray, shift: int, smooth: np.ndarray, details: np.ndarray) -> None:
    rows, columns = x.shape
    right, corner, quarter = np.empty(columns, float32), np.empty(columns, float32), float32(0.25)
    for i in range(rows):
        here, below = x[i], x[(i + shift) % rows]
        _rolled(here, shift, right)
        _rolled(below, shift, corner)
        low, across, down, diagonal = smooth[i], details[0, i], details[1, i], details[2, i]
        for j in range(columns):
            low[j] = quarter * (here[j] + right[j] + below[j] + corner[j])
            across[j] = quarter * (here[j] - right[j] + below[j] - corner[j])
        for j in range(columns):
            down[j] = quarter * (here[j] + right[j] - below[j] - corner[j])
            diagonal[j] = quarter * (here[j] - right[j] - below[j] + corner[j])


@kernel
def _merge(smooth: np.ndarray, details: np.ndarray, shift: int, out: np.ndarray) -> None:
    rows, columns = out.shape
    moving, moved, quarter = np.empty(columns, float32), np.empty(columns, float32), float32(0.25)
    for i in range(rows):
        up = (i - shift) % rows
        a, b, c, d = smooth[i], details[0, i], details[1, i], details[2, i]
        e, f, g, h = smooth[up], details[0, up], details[1, up], details[2, up]
        result = out[i]
        for j in range(columns):
            moving[j] = a[j] - b[j] + c[j] - d[j] + e[j] - f[j] - g[j] + h[j]
        _rolled(moving, -shift, moved)
        for j in range(columns):
            result[j] = quarter * (moved[j] + a[j] + b[j] + c[j] + d[j] + e[j] + f[j] - g[j] - h[j])
