"""The linear mixing model of hyperspectral unmixing (thesis section 4.2).

Each pixel's spectrum is y = Ax + noise. The abundances x ≥ 0 have the prior exp(−θ_tv·TV(x) − θ_l1·‖x‖₁),
where TV sums |xᵢ − xⱼ| over materials and over each pair of neighbours once. Arrays are materials × rows ×
columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ebdeblur.numerics.fourier import laplacian


@dataclass(frozen=True)
class Mixture:
    """The data term in the library's singular basis, A = U·S·Vᵀ, where the bands no longer appear.

    The abundances' unit is chosen so that a pixel's sum to about 1.
    """

    basis: np.ndarray  # Vᵀ, materials × materials
    gains: np.ndarray  # S/σ, materials × 1 × 1, with zeros past the library's rank
    data: np.ndarray  # Uᵀy/σ, zero where unobserved
    observed: np.ndarray  # rows × columns

    @cached_property
    def laplacian(self) -> np.ndarray:
        """The spectrum of ∇ᵀ∇ in the cosine basis, which diagonalises it when nothing wraps around."""
        rows, columns = self.observed.shape
        return laplacian(np.arange(rows)[:, None] / (2 * rows), np.arange(columns) / (2 * columns))

    @cached_property
    def typical_gain(self) -> float:
        """About the inverse of the noise in an abundance; the solver measures everything against it."""
        return float(np.exp(np.log(self.gains[self.gains > 0]).mean()))

    def first_guess(self) -> np.ndarray:
        """Least squares, damped where the noise exceeds a whole abundance, and clipped at zero."""
        return np.maximum(self.unrotate(self.gains * self.data / (self.gains**2 + 1)), 0)

    def rotate(self, abundances: np.ndarray) -> np.ndarray:
        return np.tensordot(self.basis, abundances, 1)

    def unrotate(self, rotated: np.ndarray) -> np.ndarray:
        return np.tensordot(self.basis.T, rotated, 1)

    def misfit(self, rotated: np.ndarray) -> np.ndarray:
        """(Ax − y)/σ in the singular basis."""
        return (self.gains * rotated - self.data) * self.observed

    def curvature(self, smoothing: float, ridge: float) -> np.ndarray:
        """The spectrum of AᵀA/σ² + smoothing·∇ᵀ∇ + ridge, in the singular and cosine bases."""
        return self.gains**2 + (np.float32(smoothing) * self.laplacian + np.float32(ridge))


def cosines(maps: np.ndarray) -> np.ndarray:
    return scipy.fft.dctn(maps, axes=(1, 2), norm="ortho")


def from_cosines(spectra: np.ndarray) -> np.ndarray:
    return scipy.fft.idctn(spectra, axes=(1, 2), norm="ortho")


def differences(maps: np.ndarray) -> np.ndarray:
    """∇: to the pixel below and to the one on the right, with zeros at the far edges."""
    steps = np.zeros((2, *maps.shape), maps.dtype)
    np.subtract(maps[:, 1:], maps[:, :-1], out=steps[0, :, :-1])
    np.subtract(maps[:, :, 1:], maps[:, :, :-1], out=steps[1, :, :, :-1])
    return steps


def differences_adjoint(steps: np.ndarray) -> np.ndarray:
    """∇ᵀ, for fields that are zero at the far edges."""
    maps = -(steps[0] + steps[1])
    maps[:, 1:] += steps[0, :, :-1]
    maps[:, :, 1:] += steps[1, :, :, :-1]
    return maps


def regularisers(abundances: np.ndarray) -> np.ndarray:
    """TV(x) and ‖x‖₁."""
    return np.array([np.abs(part).sum(dtype=float) for part in (differences(abundances), abundances)])
