"""Orthonormal real FFTs in float32, and the geometry of a frame inside a grid of a fast size."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.fft

from ebdeblur.cancellation import check_cancelled
from ebdeblur.numerics.fft.planes import irfft2, rfft2

Shape = tuple[int, ...]

# Every transform allocates its output. Once glibc has freed a block this large, it recycles smaller
# ones instead of mapping fresh pages each time, which saves a tenth of a run. The block is never touched.
np.empty(30 << 20, np.uint8)


class Grid:
    """A periodic grid of any rank, and its half spectrum. Transforms run over the last axes of a field."""

    def __init__(self, shape: Sequence[int], spacing: Sequence[float] | None = None) -> None:
        """`spacing` is the distance between samples along each axis, by which differences are divided."""
        self.shape = tuple(int(length) for length in shape)
        self.rank, self.size = len(self.shape), math.prod(self.shape)
        self.spacing = (1.0,) * self.rank if spacing is None else tuple(map(float, spacing))
        if len(self.spacing) != self.rank:
            raise ValueError(f"a grid of shape {self.shape} needs {self.rank} spacings, not {self.spacing}")
        self.half_shape = (*self.shape[:-1], self.shape[-1] // 2 + 1)
        # In cycles per sample, each shaped to broadcast along its own axis.
        self.frequencies = np.ix_(
            *map(scipy.fft.fftfreq, self.shape[:-1]), scipy.fft.rfftfreq(self.shape[-1])
        )
        self._axes = tuple(range(-self.rank, 0))

    @classmethod
    def around(cls, frame: Shape, margin: Shape, spacing: Sequence[float] | None = None) -> "Grid":
        """The smallest fast grid that holds the frame, in its first corner, and this much rim."""
        return cls([fast_length(n + m) for n, m in zip(frame, margin, strict=True)], spacing)

    def forward(self, field: np.ndarray) -> np.ndarray:
        check_cancelled()  # every long loop passes here
        if self.rank == 2:
            return rfft2(field, self.shape, self.size**-0.5)
        return scipy.fft.rfftn(field, axes=self._axes, norm="ortho")

    def inverse(self, spectrum: np.ndarray, destroy: bool = False) -> np.ndarray:
        """With `destroy`, the spectrum serves as scratch space, which saves a copy of it."""
        if self.rank == 2:
            return irfft2(spectrum, self.shape, self.size**-0.5, destroy)
        for axis in self._axes[:-1]:
            spectrum, destroy = scipy.fft.ifft(spectrum, axis=axis, norm="ortho", overwrite_x=destroy), True
        return scipy.fft.irfft(spectrum, self.shape[-1], norm="ortho")

    def filter(self, field: np.ndarray, response: np.ndarray) -> np.ndarray:
        spectrum = self.forward(field)
        spectrum *= response
        return self.inverse(spectrum, destroy=True)

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """How many times each column of the half spectrum stands in the whole one."""
        return np.where(self.frequencies[-1].ravel() % 0.5 == 0, 1, 2).astype(np.float32)

    @cached_property
    def mirror(self) -> np.ndarray:
        """For each row of the half spectrum, all axes but the last flattened, the row of the opposite frequency."""
        rows = np.arange(self.size // self.shape[-1]).reshape(self.shape[:-1])
        return np.ravel(rows[np.ix_(*(-np.arange(length) for length in rows.shape))])

    @cached_property
    def laplacian(self) -> np.ndarray:
        """L, the spectrum of ∇ᵀ∇."""
        return laplacian(*self.frequencies, spacing=self.spacing)

    def transfer(self, kernel: np.ndarray) -> np.ndarray:
        """H of a convolution whose centre is index n // 2. A kernel larger than the grid wraps around.

        Each axis is padded only when its turn comes, so a small kernel costs one pass over the grid.
        """
        spectrum = kernel.astype(np.float32)
        for axis, places in reversed(self._wrapped(kernel.shape)):
            shape = list(spectrum.shape)
            shape[axis] = self.shape[axis]
            padded = np.zeros(shape, spectrum.dtype)
            for first in range(0, len(places), shape[axis]):
                turn = slice(first, first + shape[axis])
                padded.swapaxes(axis, 0)[places[turn]] += spectrum.swapaxes(axis, 0)[turn]
            spectrum = (scipy.fft.rfft if axis == -1 else scipy.fft.fft)(padded, axis=axis, overwrite_x=True)
        return spectrum

    def transfer_adjoint(self, spectrum: np.ndarray, shape: Shape) -> np.ndarray:
        """The array c such that Σ c·k = Σ Re(conj(transfer(k))·spectrum) over the whole spectrum, for all k."""
        for axis, places in self._wrapped(shape):
            invert = scipy.fft.irfft if axis == -1 else scipy.fft.ifft
            spectrum = invert(spectrum, self.shape[axis], axis, norm="forward").take(places, axis)
        return spectrum

    def _wrapped(self, shape: Shape) -> list[tuple[int, np.ndarray]]:
        """Each axis, and where on it a kernel's samples lie."""
        return [
            (axis, (np.arange(n) - n // 2) % self.shape[axis])
            for axis, n in zip(self._axes, shape, strict=True)
        ]


def fast_length(least: int) -> int:
    return int(scipy.fft.next_fast_len(least, real=True))


def filling_length(most: int) -> int:
    """The greatest fast length up to this."""
    return next(length for length in range(most, 0, -1) if fast_length(length) == length)


def corner(shape: Shape) -> tuple[slice, ...]:
    """Where a frame of this shape lies in its grid."""
    return tuple(map(slice, shape))


def laplacian(*frequencies: np.ndarray, spacing: Sequence[float] | None = None) -> np.ndarray:
    steps = zip(frequencies, spacing or (1.0,) * len(frequencies), strict=True)
    return reduce(np.add, [(4 / step**2 * np.sin(np.pi * f) ** 2).astype(np.float32) for f, step in steps])
