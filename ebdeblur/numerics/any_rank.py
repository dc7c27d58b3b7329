"""The functions of `stencils` for any rank and spacing, and for second differences, in a pass for each difference."""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ebdeblur.numerics import pointwise, stencils
from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.jit import kernel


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
        self._axes = [(axis, 1 / step) for axis, step in enumerate(spacing)][::-1]

    def gradient(self, x: np.ndarray, out: np.ndarray) -> None:
        for part, (axis, gain) in zip(out, self._axes, strict=True):
            _difference(x, axis, 1, gain, part)

    def gradient_adjoint(self, field: np.ndarray, scale: float, out: np.ndarray) -> None:
        for part, (axis, gain) in zip(field, self._axes, strict=True):
            _difference(part, axis, -1, scale * gain, out, add=axis < out.ndim - 1)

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
        self.gradient(x, target)
        rows = len(state), -1, x.shape[-1]
        return pointwise.group_split(target.reshape(rows), state.reshape(rows), threshold, relaxation, delta)

    def huber_prox(
        self, x: np.ndarray, weight: float, delta: float, iterations: int, dual: np.ndarray, out: np.ndarray
    ) -> None:
        stiffness, slopes = delta / weight, np.empty_like(dual)
        norm = (4.025 * sum(gain**2 for _, gain in self._axes)) ** self.ORDER  # over ‖∇‖²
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
            (first, second, one * other * (1 if first == second else 2**0.5))
            for (first, one), (second, other) in combinations_with_replacement(self._axes, 2)
        ]

    def gradient(self, x: np.ndarray, out: np.ndarray) -> None:
        slope = np.empty_like(out[0])
        for part, (first, second, gain) in zip(out, self._pairs, strict=True):
            if first == second:  # the first of the pairs that share this slope
                _difference(x, first, 1, 1.0, slope)
            _difference(slope, second, -1 if first == second else 1, gain, part)

    def gradient_adjoint(self, field: np.ndarray, scale: float, out: np.ndarray) -> None:
        slope = np.empty_like(out)
        for part, (first, second, gain) in zip(field, self._pairs, strict=True):
            _difference(part, second, 1 if first == second else -1, gain, slope, add=first != second)
            if second == 0:  # the last of them
                _difference(slope, first, -1, scale, out, add=first < out.ndim - 1)


def _difference(x: np.ndarray, axis: int, way: int, gain: float, out: np.ndarray, add: bool = False) -> None:
    """gain times the forward difference for a way of 1, and its adjoint for −1."""
    period = math.prod(x.shape[axis:])
    shift = way * (period // x.shape[axis]) % period
    _shifted_difference(np.ascontiguousarray(x), period, shift, float(gain), out, add)


@kernel
def _shifted_difference(
    x: np.ndarray, period: int, shift: int, gain: float, out: np.ndarray, add: bool
) -> None:
    """In flat memory, a periodic step along any axis turns each run of `period` values round by `shift`."""
    values, results, factor = x.reshape(-1), out.reshape(-1), np.float32(gain)
    for run in range(0, values.size, period):
        for start, source, count in ((0, shift, period - shift), (period - shift, 0, shift)):
            for j in range(count):
                here, there = np.uint64(run + start + j), np.uint64(run + source + j)
                change = factor * (values[there] - values[here])
                results[here] = results[here] + change if add else change


def _length(field: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("i...,i...->...", field, field))


def _sum(values: np.ndarray) -> float:
    return float(values.sum(dtype=float))
