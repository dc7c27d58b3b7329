"""Point sources on a smooth sky, seen through a blur, as a linear operator on the sources alone."""

import math

import numpy as np
from scipy.linalg import pinvh
from scipy.sparse.linalg import LinearOperator

from ebdeblur.numerics.fourier import Grid

_LEAST_MESH = 64  # pixels between the sky's nodes: it follows vignetting and gradients, but no cluster
_KERNELS_PER_MESH = 2
_UNSEEN_NODE = 1e-4  # a pattern of nodes that the pixels weigh less than this is left flat
_LEAST_DIAGONAL = 1e-6  # of the largest; below it a single-precision FFT returns only rounding


class SkyOperator(LinearOperator):
    """Blur the sources, weigh each pixel of the frame, and take out the sky that fits best.

    The sky is bilinear on a coarse mesh. Projecting it out is the same as fitting it jointly with the sources.
    Inputs are the whole grid, flattened; outputs are the pixels whose weight is above zero.
    """

    def __init__(self, grid: Grid, kernel: np.ndarray, weights: np.ndarray) -> None:
        self._grid, self._weights, self._seen = grid, weights, weights > 0
        self._frame = np.s_[: weights.shape[0], : weights.shape[1]]
        self._transfer = grid.transfer(kernel)
        self._reverse = self._transfer.conj()
        mesh = max(_LEAST_MESH, _KERNELS_PER_MESH * max(kernel.shape))
        self._down, self._across = (_hats(length, mesh) for length in weights.shape)
        by_row, by_column = (
            np.einsum("ia,ib->iab", hats, hats, dtype=float) for hats in (self._down, self._across)
        )
        gram = np.einsum("iab,ij,jcd->acbd", by_row, weights**2, by_column, optimize=True)
        self._inverse_gram = pinvh(gram.reshape(math.prod(gram.shape[:2]), -1), rtol=_UNSEEN_NODE)

        squared_kernel = grid.transfer(kernel**2).conj()
        diagonal = grid.filter(self._embedded(weights**2), squared_kernel).ravel()
        self.diagonal = np.maximum(diagonal, _LEAST_DIAGONAL * diagonal.max())  # of HᵀH, the sky aside
        super().__init__(np.float32, (int(self._seen.sum()), grid.size))

    def blurred(self, sources: np.ndarray) -> np.ndarray:
        return self._grid.filter(sources.reshape(self._grid.shape), self._transfer)[self._frame]

    def sky(self, frame: np.ndarray) -> np.ndarray:
        """The weighted least-squares fit of the mesh to a frame."""
        moments = self._down.T @ (self._weights**2 * frame) @ self._across
        nodes = (self._inverse_gram @ moments.ravel()).reshape(moments.shape).astype(np.float32)
        return self._down @ nodes @ self._across.T

    def without_sky(self, frame: np.ndarray) -> np.ndarray:
        return (self._weights * (frame - self.sky(frame)))[self._seen]

    def _matvec(self, sources: np.ndarray) -> np.ndarray:
        return self.without_sky(self.blurred(sources))

    def _rmatvec(self, pixels: np.ndarray) -> np.ndarray:
        frame = np.zeros_like(self._weights)
        frame[self._seen] = pixels.ravel()
        np.divide(frame, self._weights, out=frame, where=self._seen)
        return self._grid.filter(
            self._embedded(self._weights**2 * (frame - self.sky(frame))), self._reverse
        ).ravel()

    def _embedded(self, frame: np.ndarray) -> np.ndarray:
        field = np.zeros(self._grid.shape, np.float32)
        field[self._frame] = frame
        return field


def _hats(length: int, mesh: int) -> np.ndarray:
    """Linear interpolation from evenly spaced nodes, as a pixels × nodes matrix."""
    cells = max(round(length / mesh), 1)
    distance = np.abs(np.linspace(0, cells, length)[:, None] - np.arange(cells + 1))
    return np.maximum(1 - distance, 0).astype(np.float32)
