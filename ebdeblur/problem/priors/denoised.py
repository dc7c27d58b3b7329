"""Terms that are known only through their proximal map: a constraint's projection, or a denoiser."""

from collections.abc import Callable

import numpy as np

from ebdeblur.numerics import pointwise
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.priors.base import Prior, Split

Prox = Callable[[np.ndarray, np.ndarray], object]
"""Writes the proximal point of its first argument into its second."""


class ProximalSplit:
    """z = x. The term's value is unknown, and counts as 0."""

    def __init__(self, prox: Prox, grid: Grid, penalty: float) -> None:
        self.curvature = np.full(grid.half_shape, penalty, np.float32)
        self.value = self.residual = 0.0
        self._prox, self._penalty, self._started = prox, penalty, False
        self._state, self._proximal, self._pull = (np.empty(grid.shape, np.float32) for _ in range(3))

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        if not self._started:
            self._state[:], self._started = x, True
            self._prox(x, self._proximal)
        self.residual = self._penalty * pointwise.relax(self._state, self._proximal, x, relaxation)
        self._prox(self._state, self._proximal)
        np.subtract(self._proximal, self._state, out=self._pull)
        self._pull += self._proximal
        self._pull *= np.float32(self._penalty)
        return self._pull


class Denoised(Prior):
    """Plug-and-play: a denoiser of white noise of deviation `sigma` stands for the prox of σ²·θ·g.

    Venkatakrishnan, Bouman and Wohlberg, "Plug-and-play priors for model based reconstruction".
    """

    family = "denoiser"

    def __init__(self, denoise: Callable[[np.ndarray], np.ndarray], sigma: float) -> None:
        super().__init__()
        self._denoise, self._penalty = denoise, sigma**-2

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return self._penalty, grid.laplacian

    def split(self, grid: Grid) -> Split:
        return ProximalSplit(lambda noisy, out: np.copyto(out, self._denoise(noisy)), grid, self._penalty)
