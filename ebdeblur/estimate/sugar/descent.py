"""BFGS in log θ for a costly and slightly rough risk (SUGAR section 5.1)."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # it loads `optimize` on first use

MOST_EVALUATIONS = 40
TOLERANCE = 0.02  # the paper's τ, on the gradient relative to its first value; here also on a step in log θ
_FIRST_STEP = math.log(1.9)  # the paper's α = 0.9
_REACH = math.log(5)  # of one leg: the risk levels off on both sides, where BFGS would leap
_STALL = 4  # evaluations that together add less than the tolerance to the fall of the risk
_FLATTEST = 0.02  # of the steepest first slope: a θ that starts near its best must not look weightless

Risk = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The value at θ, and the gradient by log θ."""


@dataclass(frozen=True)
class Descent:
    theta: np.ndarray
    converged: bool


def descend(
    risk_near: Callable[[np.ndarray], Risk],
    start: np.ndarray,
    bounds: np.ndarray,
    evaluations: int,
    tolerance: float,
) -> Descent:
    """Search in legs, each within reach of its own start. `risk_near` may tune a solver to that start."""
    point, limits = np.log(start), np.log(bounds)
    while True:
        box = np.clip(point[:, None] + [-_REACH, _REACH], limits[:, :1], limits[:, 1:])
        leg = _Leg(risk_near(np.exp(point)), point, evaluations, tolerance)
        leg.search(box)
        point, evaluations = leg.best, evaluations - len(leg.tried)
        held = (np.isclose(point[:, None], box) & (box != limits)).any()
        if not (held and evaluations):
            return Descent(np.exp(point), leg.converged and not held)


class _Stop(Exception):
    pass


class _Leg:
    def __init__(self, risk: Risk, origin: np.ndarray, evaluations: int, tolerance: float) -> None:
        self._risk, self._origin, self._evaluations, self._tolerance = risk, origin, evaluations, tolerance
        self._first_value, self._first_gradient = risk(np.exp(origin))
        self._steepest = float(np.max(np.abs(self._first_gradient)))
        self.tried = [(self._first_value, origin)]
        self.converged = self._steepest > 0  # no slope at all is a θ so large that it erased everything

    @property
    def best(self) -> np.ndarray:
        return min(self.tried, key=lambda trial: trial[0])[1]

    def search(self, box: np.ndarray) -> None:
        if not self.converged:
            return
        # BFGS first steps by minus the gradient. In these units that moves each θ by one factor (equation 22).
        units = np.sqrt(_FIRST_STEP / np.maximum(np.abs(self._first_gradient), _FLATTEST * self._steepest))

        def scaled(offset: np.ndarray) -> tuple[float, np.ndarray]:
            point = self._origin + units * offset
            value, gradient = self._try(point) if offset.any() else (self._first_value, self._first_gradient)
            return value - self._first_value, units * gradient

        bounds, options = (box - self._origin[:, None]) / units[:, None], {"gtol": 0, "ftol": 0}
        with contextlib.suppress(_Stop):
            scipy.optimize.minimize(
                scaled, 0 * units, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )

    def _try(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if np.max(np.abs(point - self.best)) <= self._tolerance:
            raise _Stop
        if len(self.tried) == self._evaluations:
            self.converged = False
            raise _Stop
        value, gradient = self._risk(np.exp(point))
        self.tried.append((value, point))
        falls = self._first_value - np.minimum.accumulate([trial[0] for trial in self.tried])
        stalled = len(falls) > _STALL and falls[-1] - falls[-1 - _STALL] < self._tolerance * falls[-1]
        if stalled or (self.best is point and np.max(np.abs(gradient)) <= self._tolerance * self._steepest):
            raise _Stop
        return value, gradient
