"""The MAP abundances of a hyperspectral cube, by ADMM on the splits z = ∇x and w = x ≥ 0, with multipliers p and q.

x ← (AᵀA/σ² + ρ∇ᵀ∇ + ρ)⁻¹·(Aᵀy/σ² + ∇ᵀ(ρz − p) + ρw − q)
z ← soft(∇x + p/ρ, θ_tv/ρ),          p ← p + ρ(∇x − z)
w ← max(x + (q − θ_l1)/ρ, 0),        q ← q + ρ(x − w)
"""

import math
from collections.abc import Iterator

import numpy as np

from ebdeblur.errors import DivergedError
from ebdeblur.numerics.jit import kernel
from ebdeblur.recipes.unmixing.mixture import Mixture, cosines, differences, differences_adjoint, from_cosines

_RELAXATION = np.float32(1.7)
_PENALTY = 0.7  # ρ over θ_tv·gain: differences then shrink by about the noise in an abundance
_LEAST_THETA = 0.05  # times the gain; keeps ρ useful when θ_tv is near zero


class AbundanceSolver:
    """Keeps its state from one θ to the next, so that a search over θ starts each solve warm."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.abundances = mixture.first_guess()  # w, which is never negative
        self._steps = differences(self.abundances)  # z
        self._dual = np.zeros_like(self.abundances)
        self._step_dual = np.zeros_like(self._steps)

    def iterate(self, theta_tv: float, theta_l1: float) -> Iterator[float]:
        """Yield, after each iteration, the root mean square of both residuals in units of the noise."""
        mixture, gain = self.mixture, self.mixture.typical_gain
        penalty = _PENALTY * gain * max(theta_tv, _LEAST_THETA * gain)
        inverse = 1 / mixture.curvature(penalty, penalty)
        pull = mixture.gains * mixture.data
        # An unobserved pixel is refilled with its own prediction, which keeps the x-step diagonal.
        refill = None if mixture.observed.all() else mixture.gains**2 * ~mixture.observed
        rotated = mixture.rotate(self.abundances)
        while True:
            target = differences_adjoint(penalty * self._steps - self._step_dual)
            target += penalty * self.abundances - self._dual
            target = mixture.rotate(target) + (pull if refill is None else pull + refill * rotated)
            rotated = from_cosines(cosines(target) * inverse)
            x = mixture.unrotate(rotated)
            squares = _split(differences(x), self._steps, self._step_dual, penalty, -theta_tv, theta_tv)
            squares += _split(x, self.abundances, self._dual, penalty, -math.inf, theta_l1)
            if not math.isfinite(squares):
                raise DivergedError("the unmixing solver diverged; check the units of sigma and theta")
            yield gain * math.sqrt(squares / x.size)


@kernel
def _split(
    value: np.ndarray, split: np.ndarray, dual: np.ndarray, penalty: float, low: float, high: float
) -> float:
    """Update, in place, a split whose dual lies in low..high. Returns the squares of both residuals."""
    value, split, dual = value.ravel(), split.ravel(), dual.ravel()
    rho, floor, ceiling = np.float32(penalty), np.float32(low), np.float32(high)
    squares = np.float32(0)
    for i in range(value.size):
        pushed = rho * (split[i] + _RELAXATION * (value[i] - split[i])) + dual[i]
        held = min(max(pushed, floor), ceiling)
        moved = (pushed - held) / rho
        squares += (value[i] - moved) ** 2 + (moved - split[i]) ** 2
        split[i], dual[i] = moved, held
    return float(squares)
