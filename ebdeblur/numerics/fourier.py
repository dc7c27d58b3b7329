"""Orthonormal real FFTs in float32, and the geometry of a frame inside a grid of a fast size."""

from functools import cached_property

import numpy as np
import scipy.fft

Shape = tuple[int, int]

# SciPy allocates the output of every transform. Once glibc has freed a block this large, it recycles smaller
# ones instead of mapping fresh pages each time, which saves a tenth of a run. The block is never touched.
np.empty(30 << 20, np.uint8)


class Grid:
    """A periodic grid and its half spectrum."""

    def __init__(self, shape: Shape) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self.size = self.shape[0] * self.shape[1]
        self.half_shape = (self.shape[0], self.shape[1] // 2 + 1)
        self.fy = scipy.fft.fftfreq(self.shape[0])[:, None]  # cycles per pixel, down the rows
        self.fx = scipy.fft.rfftfreq(self.shape[1])[None, :]

    @classmethod
    def around(cls, frame: Shape, margin: Shape) -> "Grid":
        """The smallest fast grid that holds the frame, in its top left corner, and this much rim."""
        rows, columns = (
            scipy.fft.next_fast_len(n + m, real=True) for n, m in zip(frame, margin, strict=True)
        )
        return cls((rows, columns))

    def forward(self, field: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft2(field, norm="ortho")

    def inverse(self, spectrum: np.ndarray, destroy: bool = False) -> np.ndarray:
        """With `destroy`, the spectrum serves as scratch space, which saves a copy of it."""
        columns = scipy.fft.ifft(spectrum, axis=-2, norm="ortho", overwrite_x=destroy)
        return scipy.fft.irfft(columns, self.shape[1], axis=-1, norm="ortho")

    def filter(self, field: np.ndarray, response: np.ndarray) -> np.ndarray:
        spectrum = self.forward(field)
        spectrum *= response
        return self.inverse(spectrum, destroy=True)

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """How many times each column of the half spectrum stands in the whole one."""
        return np.where((self.fx[0] == 0) | (self.fx[0] == 0.5), 1, 2).astype(np.float32)

    @cached_property
    def laplacian(self) -> np.ndarray:
        """L, the spectrum of ∇ᵀ∇."""
        return laplacian(self.fy, self.fx)

    def transfer(self, kernel: np.ndarray) -> np.ndarray:
        """H of a convolution whose centre is index n // 2. A kernel larger than the grid wraps around."""
        rows, columns = self._wrapped(kernel.shape)
        strip = np.zeros((kernel.shape[0], self.shape[1]), np.float32)
        np.add.at(strip.T, columns, kernel.T.astype(np.float32))
        spectrum = np.zeros(self.half_shape, np.complex64)
        for row, line in zip(rows, scipy.fft.rfft(strip), strict=True):
            spectrum[row] += line
        return scipy.fft.fft(spectrum, axis=0, overwrite_x=True)

    def transfer_adjoint(self, spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The array c such that Σ c·k = Σ Re(conj(transfer(k))·spectrum) over the whole spectrum, for all k."""
        rows, columns = self._wrapped(shape)
        strip = scipy.fft.ifft(spectrum, axis=0, norm="forward")[rows]
        return scipy.fft.irfft(strip, self.shape[1], norm="forward")[:, columns]

    def _wrapped(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        return [(np.arange(n) - n // 2) % period for n, period in zip(shape, self.shape, strict=True)]


def laplacian(fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
    return (4 * np.sin(np.pi * fy) ** 2).astype(np.float32) + (4 * np.sin(np.pi * fx) ** 2).astype(np.float32)
