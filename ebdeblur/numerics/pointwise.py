"""Element-by-element kernels for any rank: likelihoods, shrinkage and the solvers' Fourier step."""

import numpy as np
from numpy import complex64, float32

from ebdeblur.numerics.jit import inline, kernel, rowwise

_TINY = float32(1e-30)


@inline
def _binding(weight: float32, clipped: bool, prediction: float32, datum: float32) -> float32:
    """A clipped pixel has no say once the prediction is as bright."""
    return float32(0) if clipped & (prediction >= datum) else weight


@rowwise
def complete(prediction: np.ndarray, data: np.ndarray, weight: np.ndarray, clipped: np.ndarray) -> None:
    """Overwrite the prediction with the data wherever they bind it in full."""
    for i in range(data.shape[0]):
        p, y, w, c = prediction[i], data[i], weight[i], clipped[i]
        for j in range(y.size):
            p[j] = y[j] if _binding(w[j], c[j], p[j], y[j]) == 1 else p[j]


@rowwise
def power_cost(
    prediction: np.ndarray, data: np.ndarray, weight: np.ndarray, clipped: np.ndarray, squared: bool
) -> float:
    """Σ weight·|prediction − data|, or the same of the squares."""
    total = 0.0
    for i in range(data.shape[0]):
        p, y, w, c = prediction[i], data[i], weight[i], clipped[i]
        row = float32(0)
        for j in range(y.size):
            error = abs(p[j] - y[j])
            row += _binding(w[j], c[j], p[j], y[j]) * (error * error if squared else error)
        total += float(row)
    return total


@rowwise
def poisson_cost(
    prediction: np.ndarray, data: np.ndarray, weight: np.ndarray, clipped: np.ndarray, zero: float
) -> float:
    """The weighted Kullback-Leibler divergence between data and prediction, both measured from `zero`."""
    total = 0.0
    for i in range(data.shape[0]):
        for j in range(data.shape[1]):
            share = _binding(weight[i, j], clipped[i, j], prediction[i, j], data[i, j])
            if share > 0:
                count = max(data[i, j] - zero, 0.0)
                mean = max(prediction[i, j] - zero, 1e-3 * count + _TINY)
                total += share * (mean - count + count * np.log(count / mean + _TINY))
    return total


@rowwise
def gaussian_prox(
    point: np.ndarray, data: np.ndarray, weight: np.ndarray, step: float, out: np.ndarray
) -> None:
    """The prox of step·weight·(v − data)²/2."""
    gain, full = float32(step), float32(step / (step + 1))
    for i in range(data.shape[0]):
        p, y, w, z = point[i], data[i], weight[i], out[i]
        for j in range(y.size):
            share = full if w[j] == 1 else gain * w[j] / (gain * w[j] + float32(1))
            z[j] = p[j] + share * (y[j] - p[j])


@rowwise
def laplace_prox(
    point: np.ndarray, data: np.ndarray, weight: np.ndarray, step: float, out: np.ndarray
) -> None:
    """Move towards the data by at most step·weight."""
    reach = float32(step)
    for i in range(data.shape[0]):
        p, y, w, z = point[i], data[i], weight[i], out[i]
        for j in range(y.size):
            z[j] = p[j] + min(max(y[j] - p[j], -reach * w[j]), reach * w[j])


@rowwise
def poisson_prox(
    point: np.ndarray, data: np.ndarray, weight: np.ndarray, zero: float, step: float, out: np.ndarray
) -> None:
    """The prox of `step` times `poisson_cost`: the positive root of a quadratic."""
    origin, gain = float32(zero), float32(step)
    for i in range(data.shape[0]):
        p, y, w, z = point[i], data[i], weight[i], out[i]
        for j in range(y.size):
            pull = gain * w[j]
            half = float32(0.5) * (p[j] - origin - pull)
            root = origin + half + np.sqrt(half * half + pull * max(y[j] - origin, float32(0)))
            z[j] = root if pull > 0 else p[j]


@rowwise
def relax(state: np.ndarray, previous: np.ndarray, image: np.ndarray, relaxation: float) -> float:
    """The Douglas-Rachford move, state += relaxation·(image − previous). Returns ‖image − previous‖²."""
    factor, total = float32(relaxation), 0.0
    for i in range(state.shape[0]):
        s, z, v = state[i], previous[i], image[i]
        row = float32(0)
        for j in range(s.size):
            gap = v[j] - z[j]
            s[j] += factor * gap
            row += gap * gap
        total += float(row)
    return total


@rowwise
def reflect(
    state: np.ndarray,
    proximal: np.ndarray,
    data: np.ndarray,
    clipped: np.ndarray,
    out: np.ndarray,
) -> None:
    """Undo the prox where a clipped pixel does not bind, then out = 2·proximal − state."""
    for i in range(data.shape[0]):
        s, z, y, c, t = state[i], proximal[i], data[i], clipped[i], out[i]
        for j in range(y.size):
            z[j] = s[j] if c[j] & (s[j] >= y[j]) else z[j]
            t[j] = float32(2) * z[j] - s[j]


@rowwise
def gaussian_split(
    prediction: np.ndarray,
    state: np.ndarray,
    proximal: np.ndarray,
    data: np.ndarray,
    weight: np.ndarray,
    clipped: np.ndarray,
    step: float,
    relaxation: float,
) -> tuple[float, float]:
    """`power_cost` of the squares, `relax`, `gaussian_prox` and `reflect` into the prediction, in one pass."""
    gain, factor, cost, residual = float32(step), float32(relaxation), 0.0, 0.0
    for i in range(data.shape[0]):
        p, s, z, y, w, c = prediction[i], state[i], proximal[i], data[i], weight[i], clipped[i]
        row_cost = row_residual = float32(0)
        for j in range(y.size):
            value, datum, share, bound = p[j], y[j], w[j], c[j]
            row_cost += _binding(share, bound, value, datum) * (value - datum) * (value - datum)
            gap = value - z[j]
            row_residual += gap * gap
            moved = s[j] + factor * gap
            pull = gain * _binding(share, bound, moved, datum)
            change = pull / (pull + float32(1)) * (datum - moved)
            s[j], z[j], p[j] = moved, moved + change, moved + change + change
        cost += float(row_cost)
        residual += float(row_residual)
    return cost, residual


@rowwise
def absolute_split(
    image: np.ndarray, state: np.ndarray, threshold: float, relaxation: float
) -> tuple[float, float]:
    """One Douglas-Rachford step for an ℓ1 norm. `image` becomes the next target; returns ‖z‖₁ and the residual."""
    cut, factor = float32(threshold), float32(relaxation)
    value = residual = 0.0
    for i in range(state.shape[0]):
        v, s = image[i], state[i]
        row_value = row_residual = float32(0)
        for j in range(s.size):
            gap = v[j] - s[j] + min(max(s[j], -cut), cut)
            moved = s[j] + factor * gap
            multiplier = min(max(moved, -cut), cut)
            s[j], v[j] = moved, moved - float32(2) * multiplier
            row_value += abs(moved - multiplier)
            row_residual += gap * gap
        value += float(row_value)
        residual += float(row_residual)
    return value, residual


@kernel
def group_split(
    image: np.ndarray, state: np.ndarray, threshold: float, relaxation: float, delta: float = 1e-12
) -> tuple[float, float]:
    """`absolute_split` for Σ huber_δ of the Euclidean norms along the first of three axes, valued at `image`."""
    cut, factor, knee = float32(threshold), float32(relaxation), float32(delta)
    least = float32(delta / (delta + threshold))
    parts, rows, columns = state.shape
    squares = np.empty(columns, float32)
    value = residual = 0.0
    for i in range(rows):
        _squared_lengths(image, i, squares)
        row = float32(0)
        for j in range(columns):
            length = np.sqrt(squares[j])
            capped = min(length, knee)
            row += capped * (length - float32(0.5) * capped)
        value += float(row)
        kept = _kept_share(state, i, cut, least, squares)
        for k in range(parts):
            v, s = image[k, i], state[k, i]
            row = float32(0)
            for j in range(columns):
                gap = v[j] - kept[j] * s[j]
                s[j] += factor * gap
                row += gap * gap
            residual += float(row)
        kept = _kept_share(state, i, cut, least, squares)
        for k in range(parts):
            v, s = image[k, i], state[k, i]
            for j in range(columns):
                v[j] = (float32(2) * kept[j] - float32(1)) * s[j]
    return value / delta, residual


@inline
def _squared_lengths(field: np.ndarray, i: int, out: np.ndarray) -> None:
    out[:] = _TINY
    for k in range(field.shape[0]):
        part = field[k, i]
        for j in range(out.size):
            out[j] += part[j] * part[j]


@inline
def _kept_share(state: np.ndarray, i: int, cut: float32, least: float32, out: np.ndarray) -> np.ndarray:
    _squared_lengths(state, i, out)
    for j in range(out.size):
        out[j] = max(float32(1) - cut / np.sqrt(out[j]), least)
    return out


@rowwise
def smooth_absolute(
    values: np.ndarray, theta: float, smoothing: float, slope: np.ndarray
) -> tuple[float, float]:
    """For U = Σ√(θ²v² + e²): fill `slope` with ∇U, and return U and ∂U/∂log θ."""
    weight, floor = float32(theta * theta), float32(smoothing * smoothing)
    energy = statistic = 0.0
    for i in range(values.shape[0]):
        v, g = values[i], slope[i]
        row_energy = row_statistic = float32(0)
        for j in range(v.size):
            value = v[j]
            length = np.sqrt(weight * value * value + floor)
            g[j] = weight * value / length
            row_energy += length
            row_statistic += weight * value * value / length
        energy += float(row_energy)
        statistic += float(row_statistic)
    return energy, statistic


@rowwise
def nesterov(
    ahead: np.ndarray, last: np.ndarray, plus: np.ndarray, minus: np.ndarray, step: float, momentum: float
) -> None:
    """An accelerated descent step along the gradient plus − minus."""
    h, beta = float32(step), float32(momentum)
    for i in range(ahead.shape[0]):
        y, x, a, b = ahead[i], last[i], plus[i], minus[i]
        for j in range(y.size):
            moved = y[j] - h * (a[j] - b[j])
            y[j], x[j] = moved + beta * (moved - x[j]), moved


@inline
def _times(factor: float32, z: complex64) -> complex64:
    return complex64(complex(factor * z.real, factor * z.imag))


@inline
def _product(a: complex64, b: complex64) -> complex64:
    """Numba's own looks after infinities, and takes a second to compile."""
    return complex64(complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real))


@rowwise
def fourier_step(
    pull: np.ndarray,
    target: np.ndarray,
    transfer: np.ndarray,
    weights: np.ndarray,
    inverse_precision: np.ndarray,
    slack: float,
    multiplicity: np.ndarray,
    prediction: np.ndarray,
) -> float:
    """The x-step: `pull` becomes X = (W·H̄·T + pull)/Q.

    Of the variance 1/W, `slack` belongs to the split of the data term and the rest is Gaussian noise.
    `prediction` becomes HX plus the best guess of that noise, whose cost is returned.
    """
    share, cost = float32(slack), 0.0
    for i in range(pull.shape[0]):
        x, t, h, w, q, v = pull[i], target[i], transfer[i], weights[i], inverse_precision[i], prediction[i]
        row = float32(0)
        for j in range(x.size):
            datum = t[j]
            solved = _times(q[j], x[j] + _times(w[j], _product(h[j].conjugate(), datum)))
            residual = datum - _product(h[j], solved)
            x[j], v[j] = solved, datum - _times(share * w[j], residual)
            square = residual.real * residual.real + residual.imag * residual.imag
            row += multiplicity[j] * w[j] * (float32(1) - share * w[j]) * square
        cost += float(row)
    return cost / 2


@rowwise
def add_product(total: np.ndarray, factor: np.ndarray, spectrum: np.ndarray) -> None:
    """total += factor·spectrum, for a real factor."""
    for i in range(total.shape[0]):
        t, f, s = total[i], factor[i], spectrum[i]
        for j in range(t.size):
            t[j] += _times(f[j], s[j])


@rowwise
def remember(last: np.ndarray, new: np.ndarray, weights: np.ndarray, multiplicity: np.ndarray) -> float:
    """Copy `new` over `last`, and return the weighted squared distance between them."""
    total = 0.0
    for i in range(last.shape[0]):
        a, b, w = last[i], new[i], weights[i]
        row = float32(0)
        for j in range(a.size):
            change = b[j] - a[j]
            row += multiplicity[j] * w[j] * (change.real * change.real + change.imag * change.imag)
            a[j] = b[j]
        total += float(row)
    return total
