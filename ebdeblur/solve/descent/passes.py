"""The passes of scaled gradient descent over a volume or a plane's colours, each fused into one loop.

The scene is one flat array, in which a row runs on into the next and a plane into the next. Those joins lie in
the unobserved rim, so the stencils need no edge cases. `row` and `plane` are the strides, `gains` holds
1/spacing² for z, y and x, and each kernel covers the indices from `first` up to `last`. Indices are unsigned,
or Numba's test for negative ones would keep the loops from vectorising.

For a penalty Σ√(θ²|Dx|² + e²), the stiffness is w = θ²/√(θ²|Dx|² + e²). The gradient is then Dᵀ(w·Dx), and the
absolute row sums of DᵀwD bound the curvature. The steps take the penalty on u, which is x, or `bend` of x.
"""

import numpy as np
from numpy import float32, uint64

from ebdeblur.numerics.jit import inline, kernel

Gains = tuple[np.float32, np.float32, np.float32]


@inline
def _bend(x: np.ndarray, i: uint64, a: uint64) -> float32:
    return (x[i - a] - x[i]) + (x[i + a] - x[i])


@inline
def _twist(x: np.ndarray, i: uint64, a: uint64, b: uint64) -> float32:
    return (x[i + a + b] - x[i + a]) - (x[i + b] - x[i])


@inline
def _bend_back(x: np.ndarray, w: np.ndarray, i: uint64, a: uint64) -> float32:
    ends = w[i - a] * _bend(x, i - a, a) + w[i + a] * _bend(x, i + a, a)
    return ends - float32(2) * w[i] * _bend(x, i, a)


@inline
def _twist_back(x: np.ndarray, w: np.ndarray, i: uint64, a: uint64, b: uint64) -> float32:
    even = w[i] * _twist(x, i, a, b) + w[i - a - b] * _twist(x, i - a - b, a, b)
    return even - w[i - a] * _twist(x, i - a, a, b) - w[i - b] * _twist(x, i - b, a, b)


@inline
def _slope_back(x: np.ndarray, w: np.ndarray, i: uint64, a: uint64) -> float32:
    return w[i - a] * (x[i] - x[i - a]) + w[i] * (x[i] - x[i + a])


@inline
def _rise(u: float32, knee: float32) -> float32:
    """du/dx."""
    return float32(2) * knee / u if knee > 0 else float32(1)


@kernel
def bend(x: np.ndarray, knee: float32, u: np.ndarray) -> None:
    for i in range(x.size):
        u[i] = float32(2) * np.sqrt(knee * (x[i] + knee))


@inline
def _descended(x: float32, shift: float32, slope: float32, seen: float32, curvature: float32) -> float32:
    # The data curve most at low frequencies and the prior at high ones, so their bounds need not add up.
    stiffness = curvature * (x + shift)
    return max(x - (x + shift) * slope / np.sqrt(seen * seen + stiffness * stiffness), float32(0))


@kernel
def gradient_stiffness(
    x: np.ndarray,
    theta: float32,
    e: float32,
    gains: Gains,
    row: int,
    plane: int,
    first: int,
    last: int,
    w: np.ndarray,
) -> float:
    """Returns the penalty."""
    (gz, gy, gx), dz, dy, dx, total = gains, uint64(plane), uint64(row), uint64(1), float32(0)
    for j in range(last - first):
        i = uint64(first + j)
        z, y, a = x[i + dz] - x[i], x[i + dy] - x[i], x[i + dx] - x[i]
        length = np.sqrt(theta * theta * (gz * z * z + gy * y * y + gx * a * a) + e * e)
        w[i] = theta * theta / length
        total += length - e
    return float(total)


@kernel
def shared_stiffness(u: np.ndarray, theta: float32, rounding: float32, w: np.ndarray) -> float:
    """The same for every colour of (colours, rows, columns), with e = θ·rounding. The last row and column stay 0."""
    colours, rows, columns = u.shape
    total = 0.0
    for row in range(rows - 1):
        line, lengths = w[0, row], float32(0)
        for j in range(columns - 1):
            line[j] = rounding * rounding
        for colour in range(colours):
            here, below = u[colour, row], u[colour, row + 1]
            for j in range(columns - 1):
                across, down = here[j + 1] - here[j], below[j] - here[j]
                line[j] += across * across + down * down
        for j in range(columns - 1):
            length = np.sqrt(line[j])
            line[j] = theta / length
            lengths += length - rounding
        for colour in range(1, colours):
            other = w[colour, row]
            for j in range(columns - 1):
                other[j] = line[j]
        total += float(lengths)
    return float(theta) * total


@kernel
def hessian_stiffness(
    x: np.ndarray,
    theta: float32,
    e: float32,
    gains: Gains,
    row: int,
    plane: int,
    first: int,
    last: int,
    w: np.ndarray,
) -> float:
    """Returns the penalty."""
    (gz, gy, gx), dz, dy, dx, total = gains, uint64(plane), uint64(row), uint64(1), float32(0)
    for j in range(last - first):
        i = uint64(first + j)
        zz, yy, xx = gz * _bend(x, i, dz), gy * _bend(x, i, dy), gx * _bend(x, i, dx)
        zy, zx, yx = _twist(x, i, dz, dy), _twist(x, i, dz, dx), _twist(x, i, dy, dx)
        mixed = gz * gy * zy * zy + gz * gx * zx * zx + gy * gx * yx * yx
        length = np.sqrt(theta * theta * (zz * zz + yy * yy + xx * xx + float32(2) * mixed) + e * e)
        w[i] = theta * theta / length
        total += length - e
    return float(total)


@kernel
def gradient_step(
    x: np.ndarray,
    u: np.ndarray,
    knee: float32,
    w: np.ndarray,
    seen: np.ndarray,
    shift: float32,
    gains: Gains,
    row: int,
    plane: int,
    first: int,
    last: int,
    slope: np.ndarray,
) -> None:
    """Replace the data's `slope` by the next x."""
    (gz, gy, gx), dz, dy, dx = gains, uint64(plane), uint64(row), uint64(1)
    for j in range(last - first):
        i = uint64(first + j)
        pull = gz * _slope_back(u, w, i, dz) + gy * _slope_back(u, w, i, dy) + gx * _slope_back(u, w, i, dx)
        rise = _rise(u[i], knee)
        bound = (gz + gy + gx) * w[i] + gz * w[i - dz] + gy * w[i - dy] + gx * w[i - dx]
        slope[i] = _descended(x[i], shift, slope[i] + rise * pull, seen[i], float32(2) * rise * rise * bound)


@kernel
def hessian_step(
    x: np.ndarray,
    u: np.ndarray,
    knee: float32,
    w: np.ndarray,
    seen: np.ndarray,
    shift: float32,
    gains: Gains,
    row: int,
    plane: int,
    first: int,
    last: int,
    slope: np.ndarray,
) -> None:
    """Replace the data's `slope` by the next x."""
    (gz, gy, gx), dz, dy, dx, two = gains, uint64(plane), uint64(row), uint64(1), float32(2)
    zz, yy, xx, zy, zx, yx = gz * gz, gy * gy, gx * gx, two * gz * gy, two * gz * gx, two * gy * gx
    for j in range(last - first):
        i = uint64(first + j)
        pull = zz * _bend_back(u, w, i, dz) + yy * _bend_back(u, w, i, dy) + xx * _bend_back(u, w, i, dx)
        slope[i] += _rise(u[i], knee) * pull
    for j in range(last - first):
        i = uint64(first + j)
        slope[i] += _rise(u[i], knee) * (
            zy * _twist_back(u, w, i, dz, dy)
            + zx * _twist_back(u, w, i, dz, dx)
            + yx * _twist_back(u, w, i, dy, dx)
        )
    for j in range(last - first):
        i = uint64(first + j)
        bound = (two * (zz + yy + xx) + zy + zx + yx) * w[i]
        bound += (zz + zy + zx) * w[i - dz] + (yy + zy + yx) * w[i - dy] + (xx + zx + yx) * w[i - dx]
        bound += zz * w[i + dz] + yy * w[i + dy] + xx * w[i + dx]
        bound += zy * w[i - dz - dy] + zx * w[i - dz - dx] + yx * w[i - dy - dx]
        slope[i] = _descended(x[i], shift, slope[i], seen[i], float32(4) * _rise(u[i], knee) ** 2 * bound)


@kernel
def extrapolate(new: np.ndarray, momentum: float32, shift: float32, x: np.ndarray, ahead: np.ndarray) -> None:
    """Nesterov's step, which may at most halve x + shift."""
    for i in range(new.size):
        ahead[i] = max(new[i] + momentum * (new[i] - x[i]), float32(0.5) * (new[i] - shift), float32(0))
        x[i] = new[i]


@kernel
def poisson_slope(blurred: np.ndarray, counts: np.ndarray, weight: np.ndarray, shift: float32) -> float:
    """Replace `blurred` by the slope of the likelihood, and return half of χ².

    A negative weight marks a clipped voxel, which can only ask for more light.
    """
    total = float32(0)
    for i in range(blurred.size):
        mean = max(blurred[i], float32(0)) + shift
        slope = float32(1) - counts[i] / mean
        slope = min(slope, float32(0)) if weight[i] < 0 else slope
        blurred[i] = abs(weight[i]) * slope
        total += blurred[i] * slope * mean
    return float(total) / 2
