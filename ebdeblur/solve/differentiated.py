"""Proximal splitting that carries the derivatives of its iterates by log θ (SUGAR sections 4.3 to 4.5).

Both schemes minimise F(x) + Σ Gₖ(Kₖx), F = ‖Φx − y‖²/2, keep a dual variable pₖ for each term, and move by
x ← x − A⁻¹(∇F(x) + Σ Kₖᵀpₖ).

In generalised forward-backward the metric A is a number, or for a picture diagonal in Fourier, and the duals
are fed the last change of the forward step x − A⁻¹∇F(x). With every Kₖ the identity, that is the paper's scheme
with its zₖ written as duals; otherwise it is that scheme on the pairs (x, Kx).

In primal-dual A is ΦᵀΦ + 1/ξ, which makes the move the paper's proximal step on F, and the duals are fed the
last change of x.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ebdeblur.problem.analysis import Analysis, Values

DATA_SHARE = 0.6  # the metric must exceed half of ΦᵀΦ; at a half the stiffest mode would never decay

Step = Callable[[np.ndarray], np.ndarray]
"""Applies 1/A, and may overwrite its argument."""


class Sensor(Protocol):
    """Φ, scaled so that the noise is white with variance 1. It holds x in coordinates of its own choice."""

    curvature: np.ndarray | float  # ΦᵀΦ in those coordinates, or a bound on it

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Linear in the data."""

    def field(self, x: np.ndarray) -> np.ndarray: ...

    def coordinates(self, field: np.ndarray) -> np.ndarray: ...

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Φx."""

    def back(self, data: np.ndarray) -> np.ndarray:
        """Φᵀdata."""

    def normal(self, x: np.ndarray) -> np.ndarray:
        """ΦᵀΦx, as a new array."""

    def resolvent(self, shift: float) -> Step:
        """Apply (ΦᵀΦ + shift)⁻¹, or the inverse of a bound on that."""


def divided_by(metric: np.ndarray | float) -> Step:
    inverse = 1 / np.asarray(metric, np.float32)
    return lambda force: np.multiply(force, inverse, out=force)


@dataclass
class _Lane:
    """The iterates themselves, or their derivatives by the logarithm of one key."""

    key: str | None
    x: np.ndarray
    anchor: np.ndarray | None  # what the extrapolation last saw
    duals: list[np.ndarray]


class Splitting:
    def __init__(self, sensor: Sensor, analyses: Sequence[Analysis], primal_dual: bool) -> None:
        self.sensor, self._analyses, self._primal_dual = sensor, analyses, primal_dual
        penalty = sum(analysis.curvature for analysis in analyses)
        if primal_dual:
            self._step = sensor.resolvent(float(np.max(penalty)))
        else:
            self._step = divided_by(np.maximum(DATA_SHARE * sensor.curvature, penalty))
        self._coefficients = [np.empty(analysis.size, np.float32) for analysis in analyses]

    def iterate(
        self, data: np.ndarray, values: Values, keys: Sequence[str] = ()
    ) -> Iterator[list[np.ndarray]]:
        """Yield, after each iteration, x and then its derivative by the logarithm of each key."""
        start, pull = self.sensor.first_guess(data), self.sensor.back(data)
        lanes = [
            _Lane(
                key,
                np.zeros_like(start) if key else start,
                None,
                [np.zeros_like(c) for c in self._coefficients],
            )
            for key in (None, *keys)
        ]
        while True:
            for lane in lanes:  # the derivatives rely on the norms' memory of the first lane
                gradient = self.sensor.normal(lane.x)
                if lane.key is None:
                    gradient -= pull
                if self._primal_dual:
                    gradient += self._dual_force(lane, lane.x, values)
                    lane.x = lane.x - self._step(gradient)
                else:
                    forward = lane.x - self._step(gradient)
                    lane.x = forward - self._step(self._dual_force(lane, forward, values))
            yield [lane.x for lane in lanes]

    def _dual_force(self, lane: _Lane, anchor: np.ndarray, values: Values) -> np.ndarray:
        """Step the duals at x plus the last change of the anchor, and return Σ Kᵀp."""
        extrapolated = lane.x + anchor
        extrapolated -= lane.x if lane.anchor is None else lane.anchor
        lane.anchor, field, forces = anchor, self.sensor.field(extrapolated), []
        for analysis, coefficients, dual in zip(self._analyses, self._coefficients, lane.duals, strict=True):
            analysis.forward(field, coefficients)
            for term in analysis.terms:
                if lane.key is None:
                    term.norm.ascend(dual[term.span], coefficients[term.span], term.step, values)
                else:
                    term.norm.derive(dual[term.span], coefficients[term.span], term.step, lane.key)
            forces.append(np.empty_like(field))
            analysis.adjoint(dual, forces[-1])
        return self.sensor.coordinates(sum(forces[1:], forces[0]))
