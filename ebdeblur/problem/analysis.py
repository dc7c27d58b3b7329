"""A penalty as norms of the coefficients Kx, each with a proximal step that can be differentiated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ebdeblur.numerics import duals

Values = Mapping[str, float]
Law = Callable[[Values], tuple[float, float]]
"""A norm's weight and its Huber knee, each a product of powers of the parameters."""


def weighted_by(key: str, factor: float = 1.0) -> Law:
    return lambda values: (factor * values[key], 0.0)


class Norm(Protocol):
    """Both steps work in place. `step` is the dual step size."""

    def ascend(self, dual: np.ndarray, coefficients: np.ndarray, step: float, values: Values) -> None:
        """dual = the prox of the conjugate, at dual + step·coefficients."""

    def derive(self, tangent: np.ndarray, coefficients: np.ndarray, step: float, key: str) -> None:
        """The derivative of the last `ascend` by log(key), from those of its two arrays."""


@dataclass(frozen=True)
class Term:
    norm: Norm
    span: slice  # of the flat coefficients
    step: float


@dataclass(frozen=True)
class Analysis:
    """K and its adjoint each write into their second argument. Coefficients are a flat vector."""

    size: int
    forward: Callable[[np.ndarray, np.ndarray], None]
    adjoint: Callable[[np.ndarray, np.ndarray], None]
    terms: list[Term]
    curvature: np.ndarray | float  # Σ step·KᵀK on the half spectrum, or a bound on it


class Lengths:
    """weight·Σ huber_knee(|column|), with the coefficients in `parts` rows. One row and no knee is ℓ1."""

    def __init__(self, law: Law, parts: int = 1) -> None:
        self._law, self._parts = law, parts
        self._values: Values = {}
        self._powers: dict[str, tuple[float, float]] = {}

    def ascend(self, dual: np.ndarray, coefficients: np.ndarray, step: float, values: Values) -> None:
        if values != self._values:
            self._values, self._factors = values, np.empty(dual.size // self._parts, np.float32)
            self._weight, knee = self._law(values)
            self._decay = 1 / (1 + step * knee / self._weight)
            for key in values:
                weight, wider = self._law({**values, key: values[key] * math.e})
                by_weight, by_knee = math.log(weight / self._weight), math.log(wider / knee) if knee else 0.0
                self._powers[key] = by_weight, (1 - self._decay) * (by_weight - by_knee)
        self._dual = self._rows(dual)
        duals.ascend(self._dual, self._rows(coefficients), step, self._weight, self._decay, self._factors)

    def derive(self, tangent: np.ndarray, coefficients: np.ndarray, step: float, key: str) -> None:
        ball = self._weight, self._decay, self._factors, self._dual
        duals.ascend_derivative(
            self._rows(tangent), self._rows(coefficients), step, *ball, *self._powers[key]
        )

    def _rows(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self._parts, -1)


class Nuclear:
    """The sum of the singular values of a matrix of `rows` rows, weighted by one key (SUGAR section 5.2).

    The dual step caps the singular values of a wide matrix Q. That is φ(QQᵀ)·Q with φ(s²) = min(1, weight/s),
    so it takes only the small eigenproblem, and its derivative the divided differences of φ.
    """

    def __init__(self, key: str, rows: int) -> None:
        self._key, self._rows = key, rows

    def ascend(self, dual: np.ndarray, coefficients: np.ndarray, step: float, values: Values) -> None:
        weight, point = values[self._key], self._wide(dual + step * coefficients).astype(float)
        squares, self._basis = np.linalg.eigh(point @ point.T)
        self._rotated = self._basis.T @ point
        self._capped = squares > weight**2
        self._factors = weight / np.sqrt(np.maximum(squares, weight**2))
        gaps = squares[:, None] - squares
        tied = np.abs(gaps) <= 1e-9 * np.maximum(squares, weight**2)
        slopes = -0.5 * self._capped * self._factors**3 / weight**2
        self._quotients = np.where(
            tied, slopes, (self._factors[:, None] - self._factors) / np.where(tied, 1, gaps)
        )
        self._wide(dual)[:] = (self._basis * self._factors) @ self._rotated

    def derive(self, tangent: np.ndarray, coefficients: np.ndarray, step: float, key: str) -> None:
        moved = self._basis.T @ self._wide(tangent + step * coefficients)
        overlap = moved @ self._rotated.T
        change = self._quotients * (overlap + overlap.T)
        if key == self._key:
            change += np.diag(self._capped * self._factors)
        self._wide(tangent)[:] = self._basis @ (change @ self._rotated + self._factors[:, None] * moved)

    def _wide(self, flat: np.ndarray) -> np.ndarray:
        matrix = flat.reshape(self._rows, -1)
        return matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T


class Floor:
    """The constraint that no coefficient is below a level."""

    def __init__(self, level: float) -> None:
        self._level = level

    def ascend(self, dual: np.ndarray, coefficients: np.ndarray, step: float, values: Values) -> None:
        dual += step * (coefficients - self._level)
        self._binding = dual < 0
        dual *= self._binding

    def derive(self, tangent: np.ndarray, coefficients: np.ndarray, step: float, key: str) -> None:
        tangent += step * coefficients
        tangent *= self._binding
