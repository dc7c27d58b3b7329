"""A preconditioned Langevin chain on a hyperspectral cube's abundances (thesis sections 3.3.7 and 4.2).

X ← X − h·Q⁻¹∇U(X) + √(h/2)·Q^−½·(Zₖ + Zₖ₊₁),   and the score in log θᵢ is d − θᵢ·gᵢ(X)
"""

import numpy as np

from ebdeblur.recipes.unmixing.mixture import Mixture, cosines, differences, differences_adjoint, from_cosines

_STEP = 0.3  # of the preconditioned chain, whose stiffest Gaussian mode has curvature 1
_ROUNDING = 0.1  # |t| becomes √(t² + 0.1²) in t = θ·∇x, a scale family, so the normaliser is unchanged
_TV_CURVATURE = 1.6  # times θ², a little above the mean curvature of the rounded |t| under the prior
_WALL = 4.0  # a negative abundance is pushed back within a quarter of the ℓ1 term's own scale


class AbundanceChain:
    """Samples p(x|y, θ_tv, θ_l1), with positivity replaced by its Moreau envelope.

    The preconditioner is the thesis's AᵀA/σ² plus the prior's curvature. The score is the thesis's
    pseudo-likelihood: each regulariser counts as homogeneous over all d abundances.
    """

    def __init__(self, mixture: Mixture, rng: np.random.Generator) -> None:
        self._mixture, self._rng = mixture, rng
        self.state = mixture.first_guess()
        self._noise = rng.standard_normal(self.state.shape, np.float32)
        self.dimension = len(self.state) * int(mixture.observed.sum())
        self.log_posterior = np.nan
        self.energies = np.full(2, np.nan)  # θ·g(x) of each regulariser, over the observed pixels

    def advance(self, values: np.ndarray) -> np.ndarray:
        """One step at (θ_tv, θ_l1). Returns the score in log θ of the state that the step started from."""
        mixture, (theta_tv, theta_l1) = self._mixture, values.tolist()
        steps = theta_tv * differences(self.state)
        slopes = steps / np.sqrt(steps**2 + _ROUNDING**2)
        misfit = mixture.misfit(mixture.rotate(self.state))
        terms = (slopes * steps, theta_l1 * np.abs(self.state))
        self.energies = np.array([(term * mixture.observed).sum(dtype=float) for term in terms])
        self.log_posterior = -0.5 * float(np.vdot(misfit, misfit)) - self.energies.sum()

        wall = theta_tv**2 + (_WALL * theta_l1) ** 2
        prior_force = theta_tv * differences_adjoint(slopes) + theta_l1 + wall * np.minimum(self.state, 0)
        gradient = cosines(mixture.gains * misfit + mixture.rotate(prior_force))
        step = _STEP / mixture.curvature(_TV_CURVATURE * theta_tv**2, wall)
        # Each draw serves two steps (Leimkuhler and Matthews), which removes the bias on the Gaussian part.
        earlier, self._noise = self._noise, self._rng.standard_normal(self.state.shape, np.float32)
        move = np.sqrt(step / 2) * (earlier + self._noise) - step * gradient
        self.state += mixture.unrotate(from_cosines(move))
        return self.dimension - self.energies
