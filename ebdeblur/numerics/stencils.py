"""Periodic forward differences, alone and fused with the functions of their length that priors need.

A vector field is an array of shape (2, rows, columns): differences along the rows, then down the columns.
Sums run in float32 within a row, where they vectorise, and in float64 across rows.
"""

import numpy as np
from numpy import float32

from ebdeblur.numerics.jit import inline, kernel

_TINY = float32(1e-30)


@inline
def _differences(x: np.ndarray, i: int, across: np.ndarray, down: np.ndarray) -> None:
    row, below = x[i], x[(i + 1) % x.shape[0]]
    right, last = row[1:], row.size - 1
    for j in range(last):
        across[j] = right[j] - row[j]
    across[last] = row[0] - row[last]
    for j in range(row.size):
        down[j] = below[j] - row[j]


@kernel
def gradient(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(x.shape[0]):
        _differences(x, i, out[0, i], out[1, i])


@kernel
def gradient_adjoint(field: np.ndarray, scale: float, out: np.ndarray) -> None:
    """out = scale·∇ᵀfield."""
    rows, columns = out.shape
    gain = float32(scale)
    for i in range(rows):
        across, down, above = field[0, i], field[1, i], field[1, (i + rows - 1) % rows]
        out[i, 0] = gain * (across[columns - 1] - across[0] + above[0] - down[0])
        here, down, above, result = across[1:], down[1:], above[1:], out[i, 1:]
        for j in range(columns - 1):
            result[j] = gain * (across[j] - here[j] + above[j] - down[j])


@kernel
def smooth_tv(x: np.ndarray, theta: float, smoothing: float, flux: np.ndarray) -> tuple[float, float]:
    """For U = Σ√(θ²|∇x|² + e²): fill `flux` so that ∇U = ∇ᵀflux, and return U and ∂U/∂log θ."""
    weight, floor = float32(theta * theta), float32(smoothing * smoothing)
    energy = statistic = 0.0
    for i in range(x.shape[0]):
        across, down = flux[0, i], flux[1, i]
        _differences(x, i, across, down)
        row_energy = row_statistic = float32(0)
        for j in range(across.size):
            square = weight * (across[j] * across[j] + down[j] * down[j])
            length = np.sqrt(square + floor)
            inverse = float32(1) / length
            across[j] *= weight * inverse
            down[j] *= weight * inverse
            row_energy += length
            row_statistic += square * inverse
        energy += float(row_energy)
        statistic += float(row_statistic)
    return energy, statistic


@kernel
def huber(x: np.ndarray, theta: float, delta: float, flux: np.ndarray) -> tuple[float, float]:
    """For U = θ·Σ huber_δ(|∇x|): fill `flux` so that ∇U = ∇ᵀflux, and return U and ∂U/∂log δ."""
    weight, knee = float32(theta), float32(delta)
    energy = inner = 0.0
    for i in range(x.shape[0]):
        across, down = flux[0, i], flux[1, i]
        _differences(x, i, across, down)
        row_energy = row_inner = float32(0)
        for j in range(across.size):
            length = np.sqrt(across[j] * across[j] + down[j] * down[j])
            factor = weight / max(length, knee)
            across[j] *= factor
            down[j] *= factor
            capped = min(length, knee)
            row_energy += capped * (length - float32(0.5) * capped)
            row_inner += capped * capped
        energy += float(row_energy)
        inner += float(row_inner)
    return theta * energy / delta, -0.5 * theta * inner / delta


@inline
def _larger(a: float32, b: float32) -> float32:
    """`max` takes far longer to compile."""
    return a if a > b else b


@inline
def _shrinkage(a: float32, b: float32, threshold: float32, least: float32) -> float32:
    return _larger(float32(1) - threshold / np.sqrt(a * a + b * b + _TINY), least)


@kernel
def huber_split(
    x: np.ndarray, state: np.ndarray, threshold: float, delta: float, relaxation: float, target: np.ndarray
) -> tuple[float, float]:
    """One Douglas-Rachford step for z = ∇x, where `state` is z plus the scaled multiplier.

    `target` becomes what the next x-step should make ∇x. Returns Σ huber_δ(|∇x|) and the squared residual.
    """
    cut, knee, relax = float32(threshold), float32(delta), float32(relaxation)
    least = float32(delta / (delta + threshold))
    value = residual = 0.0
    for i in range(x.shape[0]):
        across, down, first, second = target[0, i], target[1, i], state[0, i], state[1, i]
        _differences(x, i, across, down)
        row_value = row_residual = float32(0)
        for j in range(across.size):
            dx, dy, a, b = across[j], down[j], first[j], second[j]
            length = np.sqrt(dx * dx + dy * dy)
            capped = length if length < knee else knee
            row_value += capped * (length - float32(0.5) * capped)
            kept = _shrinkage(a, b, cut, least)
            dx -= kept * a
            dy -= kept * b
            row_residual += dx * dx + dy * dy
            a += relax * dx
            b += relax * dy
            reflection = float32(2) * _shrinkage(a, b, cut, least) - float32(1)
            first[j], second[j], across[j], down[j] = a, b, reflection * a, reflection * b
        value += float(row_value)
        residual += float(row_residual)
    return value / delta, residual


@kernel
def huber_prox(
    x: np.ndarray, weight: float, delta: float, iterations: int, dual: np.ndarray, out: np.ndarray
) -> None:
    """out = argmin ‖u − x‖²/2 + weight·Σ huber_δ(|∇u|), by Chambolle's projected ascent on the dual."""
    across, down = np.empty(x.shape[1], float32), np.empty(x.shape[1], float32)
    stiffness = delta / weight
    step, radius = float32(2 / (8.05 + 2 * stiffness)), float32(weight)
    decay = float32(1 - step * stiffness)
    dual[:] = 0
    out[:] = x
    for _ in range(iterations):
        for i in range(x.shape[0]):
            _differences(out, i, across, down)
            first, second = dual[0, i], dual[1, i]
            for j in range(across.size):
                a, b = decay * first[j] + step * across[j], decay * second[j] + step * down[j]
                factor = radius / max(np.sqrt(a * a + b * b), radius)
                first[j], second[j] = factor * a, factor * b
        gradient_adjoint(dual, -1.0, out)
        out += x


@kernel
def smooth_tgv(
    slopes: np.ndarray,
    field: np.ndarray,
    theta1: float,
    theta2: float,
    smoothing: float,
    flux: np.ndarray,
    bending: np.ndarray,
) -> tuple[float, float, float]:
    """For U = Σ√(θ₁²|slopes − field|² + e²) + Σ√(θ₂²|∇field|² + e²), return U and ∂U/∂log θᵢ.

    Afterwards ∂U/∂slopes = flux, and ∂U/∂field[k] = ∇ᵀbending[k] − flux[k].
    """
    first, second, floor = float32(theta1**2), float32(theta2**2), float32(smoothing**2)
    energy = statistic1 = statistic2 = 0.0
    for i in range(field.shape[1]):
        a, b, c, d = bending[0, 0, i], bending[0, 1, i], bending[1, 0, i], bending[1, 1, i]
        _differences(field[0], i, a, b)
        _differences(field[1], i, c, d)
        row_energy = row1 = row2 = float32(0)
        for j in range(a.size):
            square = second * (a[j] * a[j] + b[j] * b[j] + c[j] * c[j] + d[j] * d[j])
            length = np.sqrt(square + floor)
            factor = second / length
            a[j], b[j], c[j], d[j] = factor * a[j], factor * b[j], factor * c[j], factor * d[j]
            row_energy += length
            row2 += square / length
        sx, sy, wx, wy, fx, fy = slopes[0, i], slopes[1, i], field[0, i], field[1, i], flux[0, i], flux[1, i]
        for j in range(a.size):
            rx, ry = sx[j] - wx[j], sy[j] - wy[j]
            square = first * (rx * rx + ry * ry)
            length = np.sqrt(square + floor)
            fx[j], fy[j] = first * rx / length, first * ry / length
            row_energy += length
            row1 += square / length
        energy += float(row_energy)
        statistic1 += float(row1)
        statistic2 += float(row2)
    return energy, statistic1, statistic2
