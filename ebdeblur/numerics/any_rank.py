"""The functions of `stencils` for any rank and spacing, and for second differences, in plain NumPy."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ebdeblur.numerics import stencils
from ebdeblur.numerics.fourier import Grid


def stencils_for(grid: Grid, order: int = 1) -> Any:
    """First differences on a plane of square pixels have fused kernels."""
    if order == 2:
        return SecondDifferences(grid.spacing)
    return stencils if grid.spacing == (1, 1) else Stencils(grid.spacing)


def field_shape(grid: Grid, order: int = 1) -> tuple[int, ...]:
    """Of the array that holds all the differences of that order."""
    return grid.rank if order == 1 else grid.rank * (grid.rank + 1) // 2, *grid.shape


class Stencils:
    """A vector field has a part for each axis, the last axis first."""

    ORDER = 1

    def __init__(self, spacing: tuple[float, ...]) -> None:
        self._axes = [(axis, np.float32(1 / step)) for axis, step in enumerate(spacing)][::-1]

    def gradient(self, x: np.ndarray, out: np.ndarray) -> None:
        for part, (axis, gain) in zip(out, self._axes, strict=True):
            np.multiply(np.roll(x, -1, axis) - x, gain, out=part)

    def gradient_adjoint(self, field: np.ndarray, scale: float, out: np.ndarray) -> None:
        out[:] = 0
        for part, (axis, gain) in zip(field, self._axes, strict=True):
            out += (np.roll(part, 1, axis) - part) * np.float32(scale * gain)

    def smooth_tv(
        self, x: np.ndarray, theta: float, smoothing: float, flux: np.ndarray
    ) -> tuple[float, float]:
        self.gradient(x, flux)
        square = (theta * _length(flux)) ** 2
        length = np.sqrt(square + smoothing**2)
        flux *= theta**2 / length
        return _sum(length), _sum(square / length)

    def huber(self, x: np.ndarray, theta: float, delta: float, flux: np.ndarray) -> tuple[float, float]:
        self.gradient(x, flux)
        length = _length(flux)
        flux *= theta / np.maximum(length, delta)
        capped = np.minimum(length, delta)
        return theta * _sum(capped * (length - capped / 2)) / delta, -theta * _sum(capped**2) / (2 * delta)

    def huber_split(
        self,
        x: np.ndarray,
        state: np.ndarray,
        threshold: float,
        delta: float,
        relaxation: float,
        target: np.ndarray,
    ) -> tuple[float, float]:
        def shrunk() -> np.ndarray:
            return state * (1 - threshold / np.maximum(_length(state), delta + threshold))

        value, _ = self.huber(x, 1.0, delta, target)
        self.gradient(x, target)
        gap = target - shrunk()
        state += relaxation * gap
        target[:] = 2 * shrunk() - state
        return value, _sum(gap**2)

    def huber_prox(
        self, x: np.ndarray, weight: float, delta: float, iterations: int, dual: np.ndarray, out: np.ndarray
    ) -> None:
        stiffness, slopes = delta / weight, np.empty_like(dual)
        norm = (4.025 * sum(float(gain) ** 2 for _, gain in self._axes)) ** self.ORDER  # over ‖∇‖²
        step = 2 / (norm + 2 * stiffness)
        dual[:], out[:] = 0, x
        for _ in range(iterations):
            self.gradient(out, slopes)
            dual += step * (slopes - stiffness * dual)
            dual *= weight / np.maximum(_length(dual), weight)
            self.gradient_adjoint(dual, -1.0, out)
            out += x


class SecondDifferences(Stencils):
    """The Hessian stands where the gradient did. A mixed part counts twice, so its length is Frobenius's norm."""

    ORDER = 2

    def __init__(self, spacing: tuple[float, ...]) -> None:
        super().__init__(spacing)
        self._pairs = [
            (first, second, np.float32(one * other * (1 if first == second else 2**0.5)))
            for (first, one), (second, other) in combinations_with_replacement(self._axes, 2)
        ]

    def gradient(self, x: np.ndarray, out: np.ndarray) -> None:
        slopes = [_difference(x, axis, -1) for axis in range(x.ndim)]
        for part, (first, second, gain) in zip(out, self._pairs, strict=True):
            np.multiply(_difference(slopes[first], second, 1 if first == second else -1), gain, out=part)

    def gradient_adjoint(self, field: np.ndarray, scale: float, out: np.ndarray) -> None:
        slopes = np.zeros((out.ndim, *out.shape), out.dtype)
        for part, (first, second, gain) in zip(field, self._pairs, strict=True):
            slopes[first] += _difference(part, second, -1 if first == second else 1) * np.float32(
                scale * gain
            )
        out[:] = sum(_difference(slope, axis, 1) for axis, slope in enumerate(slopes))


def _difference(x: np.ndarray, axis: int, shift: int) -> np.ndarray:
    """The forward difference for a shift of −1, and its adjoint for 1."""
    moved = np.roll(x, shift, axis)
    moved -= x
    return moved


def _length(field: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("i...,i...->...", field, field))


def _sum(values: np.ndarray) -> float:
    return float(values.sum(dtype=float))
