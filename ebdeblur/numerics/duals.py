"""The dual step for a sum of lengths, and its derivative. Each column of a (parts, count) array is a vector."""

import numpy as np
from numpy import float32

from ebdeblur.numerics.jit import kernel

_CHUNK = 1024  # columns at a time, so that the passes over their parts stay in the cache
_TINY = float32(1e-30)


@kernel
def ascend(
    dual: np.ndarray, coefficients: np.ndarray, step: float, radius: float, decay: float, factors: np.ndarray
) -> None:
    """dual = factors·(dual + step·coefficients), each factor the largest up to `decay` within the radius."""
    rho, ball, most = float32(step), float32(radius), float32(decay)
    for first in range(0, factors.size, _CHUNK):
        factor = factors[first : first + _CHUNK]
        factor[:] = _TINY
        for k in range(dual.shape[0]):
            p, c = dual[k, first : first + _CHUNK], coefficients[k, first : first + _CHUNK]
            for j in range(factor.size):
                p[j] += rho * c[j]
                factor[j] += p[j] * p[j]
        for j in range(factor.size):
            factor[j] = min(ball / np.sqrt(factor[j]), most)
        for k in range(dual.shape[0]):
            p = dual[k, first : first + _CHUNK]
            for j in range(factor.size):
                p[j] *= factor[j]


@kernel
def ascend_derivative(
    tangent: np.ndarray,
    coefficients: np.ndarray,
    step: float,
    radius: float,
    decay: float,
    factors: np.ndarray,
    dual: np.ndarray,
    by_radius: float,
    by_decay: float,
) -> None:
    """The same step on derivatives, given what `ascend` left and the derivatives of log radius and log decay."""
    rho, inverse, most = float32(step), float32(1 / radius), float32(decay)
    on_sphere, within = float32(by_radius), float32(by_decay)
    scratch = np.empty(_CHUNK, float32)
    for first in range(0, factors.size, _CHUNK):
        factor = factors[first : first + _CHUNK]
        radial = scratch[: factor.size]
        radial[:] = 0
        for k in range(dual.shape[0]):
            t, c = tangent[k, first : first + _CHUNK], coefficients[k, first : first + _CHUNK]
            p = dual[k, first : first + _CHUNK]
            for j in range(factor.size):
                t[j] = factor[j] * (t[j] + rho * c[j])
                radial[j] += t[j] * (inverse * p[j])
        for j in range(factor.size):
            radial[j] = on_sphere - inverse * radial[j] if factor[j] < most else within
        for k in range(dual.shape[0]):
            t, p = tangent[k, first : first + _CHUNK], dual[k, first : first + _CHUNK]
            for j in range(factor.size):
                t[j] += radial[j] * p[j]
