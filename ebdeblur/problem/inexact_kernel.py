"""The problem of a photograph whose kernel is inexact, in all its colours at once.

    minimise  Σ w·(Hx − y)²/2 + θ·Σ|∇u(x)|   over x ≥ 0,      1/w = noise + ε·‖h‖²·(H(x²) − (Hx)²)

x and y are light, and u(x) = √x if the picture is shown under a gamma curve, else x. A kernel's weights that are each
a little wrong make an error that grows with the variance of the scene beneath them, which is the second term of 1/w.
So a lamp is trusted only to say that it is a lamp, and draws no rings.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import float32

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.noises import GaussianNoise
from ebdeblur.problem.operators.base import Convolution, Crop
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.problem.problem import Problem

_REWEIGH, _FIRST_REWEIGHING = 10, 5  # steps; by then a light has drawn itself together


@dataclass(frozen=True, kw_only=True)
class InexactKernel(Problem):
    """w follows x every few steps."""

    error: float  # ε
    weight: np.ndarray  # the measurement's, were the kernel exact
    loudness: np.ndarray | float  # the variance of each pixel's noise, over σ²

    @staticmethod
    def stated(
        light: Patch,
        kernel: np.ndarray,
        error: float,
        sigma: float,
        prior: SharedEdges,
        loudness: np.ndarray | float = 1.0,
    ) -> "InexactKernel":
        """`light` is (colours, rows, columns), in shares of white."""
        seen, rims = Measurement.bare(light), [n // 2 + 1 for n in kernel.shape]
        grid = Grid.around(seen.frame[1:], tuple(2 * rim for rim in rims))
        frame = tuple(slice(rim, rim + n) for rim, n in zip(rims, seen.frame[1:], strict=True))
        operator, noise = Crop(grid, frame) @ Convolution(grid, kernel), GaussianNoise({"sigma": sigma})
        weighted = replace(seen, weight=seen.weight / np.asarray(loudness, float32))
        return InexactKernel(
            operator, weighted, noise, (prior,), 0.0, error=error, weight=seen.weight, loudness=loudness
        )

    def revised(self, count: int, scene: np.ndarray, prediction: np.ndarray) -> Problem:
        if not self.error or (count and count % _REWEIGH != _FIRST_REWEIGHING):
            return self
        contrast = self.operator.forward(np.mean(scene**2, axis=0)) - np.mean(prediction**2, axis=0)
        spread = float32(self.error * np.square(self.operator.kernel).sum() / self.noise.variance(0))
        weight = self.weight / (self.loudness + spread * np.maximum(contrast, 0))
        return replace(self, measurement=replace(self.measurement, weight=weight))
