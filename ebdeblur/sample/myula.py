"""The papers' sampler: the Moreau-Yosida unadjusted Langevin algorithm (MYULA, thesis equations 3.18 and 3.19).

    Xₖ₊₁ = Xₖ − γ·(Xₖ − prox(Xₖ))/λ − γ·∇f(Xₖ) + √(2γ)·Zₖ₊₁

prox is that of λ·θ·g, f is the negative log-likelihood and Z white noise. λ is `smoothing` and γ is `step`.
"""

import math

import numpy as np

from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.sample.base import Draw, Transfer, likelihood_slope


class MyulaSampler:
    """It starts from X = y. With `prior_only`, f is left out."""

    def __init__(
        self,
        seen: Measurement,
        model: Model,
        random: np.random.Generator,
        smoothing: float,
        step: float,
        prior_only: bool = False,
    ) -> None:
        self.image = self._next = seen.data
        self._seen, self._random, self._prior_only = seen, random, prior_only
        self._smoothing, self._step = smoothing, step
        self._transfer = Transfer(seen)
        self._potential = model.prior.envelope(seen.grid, random, smoothing, step)

    def advance(self, model: Model) -> Draw:
        x = self.image = self._next
        force = self._potential.gradient(x, model.prior)
        draw = Draw(self._potential.statistics, -self._potential.energy)
        if not self._prior_only:
            draw = self._add_likelihood(model, force, draw)
        noise = self._random.standard_normal(x.shape, np.float32)
        self._next = x - np.float32(self._step) * force + np.float32(math.sqrt(2 * self._step)) * noise
        return draw

    def _add_likelihood(self, model: Model, force: np.ndarray, draw: Draw) -> Draw:
        seen, grid, transfer = self._seen, self._seen.grid, self._transfer(model.blur)
        spectrum = grid.forward(self.image)
        prediction = grid.inverse(transfer * spectrum, destroy=True)
        # A likelihood that is not smooth is eased to the curvature that γ was chosen for.
        least_variance = self._smoothing * self._step / max(self._smoothing - self._step, self._step / 50)
        slope, misfit = likelihood_slope(model, prediction, seen, least_variance)
        slope_spectrum = grid.forward(slope)
        force += grid.inverse(np.conj(transfer) * slope_spectrum, destroy=True)
        score = self._transfer.kernel_score(-slope_spectrum * np.conj(spectrum)) if model.blur.free else None
        log_posterior = draw.log_posterior - model.noise.cost(prediction, seen)
        return Draw(draw.statistics, log_posterior, misfit, seen.count, score)
