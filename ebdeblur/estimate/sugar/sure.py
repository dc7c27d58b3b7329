"""Finite-difference Monte Carlo SURE, and its gradient SUGAR (Deledalle et al., equation 13 and proposition 1).

With x(y) the solver's result, x′ its derivative by log θ, δ a random probe and ε a small step:

    freedom = ⟨Φx(y + εδ) − Φx(y), AᵀAδ⟩/ε
    SURE    = ‖A(Φx(y) − y)‖² − tr(AᵀA) + 2·freedom
    SUGAR   = 2·⟨Φx′(y), AᵀA(Φx(y) − y)⟩ + 2·freedom′
"""

import math
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from ebdeblur.errors import DivergedError
from ebdeblur.problem.analysis import Values
from ebdeblur.solve.differentiated import Splitting

PROJECTION_DAMPING = 1e-3
"""The projection risk inverts Φ through Φᵀ(ΦΦᵀ + τ)⁻¹, with τ this share of ‖Φ‖². Undamped, the estimate
would be all noise from the modes that Φ nearly erases."""


class Sure:
    """The risk ‖A(Φx − Φx₀)‖² of a fixed number of iterations, for data whose noise has variance 1.

    `weigh` applies AᵀA. The probe is ±1 on each observation, which has less variance than a Gaussian one.
    """

    def __init__(
        self,
        data: np.ndarray,
        observed: np.ndarray,
        weigh: Callable[[np.ndarray], np.ndarray],
        random: np.random.Generator,
    ) -> None:
        self.data, self.count = data, int(np.count_nonzero(observed))
        self._observed, self._weigh = observed, weigh
        probe = random.choice(np.array([-1, 1], np.float32), data.shape) * observed
        self._nudge = 2 / self.count**0.3  # the paper's ε
        self._nudged = data + np.float32(self._nudge) * probe
        self._weighed_probe = weigh(probe)
        self._trace = _dot(probe, self._weighed_probe)

    def __call__(
        self, splitting: Splitting, iterations: int, values: Values, keys: Sequence[str]
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The risk, its gradient by the logarithms of these keys, and x."""
        plain, nudged = (
            next(islice(splitting.iterate(data, values, keys), iterations - 1, None))
            for data in (self.data, self._nudged)
        )
        predict = splitting.sensor.predict
        predictions = [predict(lane) for lane in plain]
        residual = (predictions[0] - self.data) * self._observed
        weighed = self._weigh(residual)
        freedom = np.array(
            [_dot(predict(b - a), self._weighed_probe) for a, b in zip(plain, nudged, strict=True)]
        )
        freedom /= self._nudge
        risk = _dot(residual, weighed) - self._trace + 2 * freedom[0]
        gradient = 2 * (np.array([_dot(slope, weighed) for slope in predictions[1:]]) + freedom[1:])
        if not (math.isfinite(risk) and np.isfinite(gradient).all()):
            raise DivergedError("SUGAR's solver diverged; check the units of sigma and theta")
        return float(risk), gradient, plain[0]


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.sum(first * second, dtype=float))
