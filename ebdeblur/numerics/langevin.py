"""Fused kernels of the preconditioned sampler, and the noise that drives them.

The chain is stored whitened, ξ = (X − m)·√Q, with Q = W|H|² + C and m = W·H̄·T/Q: W is the noise's precision,
H the transfer function, C the precision of the prior's Gaussian approximation, and T the data. W and C come as
a number times an array, so that a new σ or θ costs nothing.

Noise is read from a table, in runs that start where a hash of a key and the index says. So it costs next to nothing,
and a step can draw the previous step's noise again instead of storing it. The table's spectrum is exactly flat, so
the draws have mean 0, variance 1 and no correlation, and a Langevin scheme needs only those moments.
"""

from functools import cache

import numpy as np
from numpy import complex64, float32, uint32, uint64

from ebdeblur.numerics.jit import inline, kernel, rowwise

_TABLE, _RUN = 1 << 16, 512  # the table stays in the cache


def new_key(random: np.random.Generator) -> int:
    return int(random.integers(2**32))


@cache
def _normals() -> np.ndarray:
    """Waves of one height and random phases, which add up to Gaussian values; and the first run once more."""
    spectrum = np.exp(2j * np.pi * np.random.default_rng(0).random(_TABLE // 2 + 1))
    spectrum[0], spectrum[-1] = 0, 1
    return np.resize(np.fft.irfft(spectrum, norm="ortho").astype(float32), _TABLE + _RUN)


@inline
def _start(key: int, index: int) -> uint64:
    # The multipliers are those of MurmurHash3's finaliser.
    bits = uint32(uint32(uint32(index) * uint32(0x9E3779B1)) + uint32(key))
    bits = uint32(uint32(bits ^ uint32(bits >> uint32(16))) * uint32(0x85EBCA6B))
    bits = uint32(uint32(bits ^ uint32(bits >> uint32(13))) * uint32(0xC2B2AE35))
    return uint64(bits) >> uint64(16)


@inline
def _power(z: complex64) -> float32:
    return z.real * z.real + z.imag * z.imag


@inline
def _times(factor: float32, z: complex64) -> complex64:
    return complex64(complex(factor * z.real, factor * z.imag))


@inline
def _product(a: complex64, b: complex64) -> complex64:
    """Numba's own looks after infinities, and takes a second to compile."""
    return complex64(complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real))


def white_spectrum(key: int, multiplicity: np.ndarray, mirror: np.ndarray, out: np.ndarray) -> None:
    """The orthonormal half spectrum of white noise of unit variance."""
    out[:] = 0
    add_white(out, multiplicity, mirror, 0.5, key, key)


def add_white(
    spectrum: np.ndarray,
    multiplicity: np.ndarray,
    mirror: np.ndarray,
    amplitude: float,
    old_key: int,
    key: int,
) -> None:
    """Add amplitude·(Zₙ + Zₙ₊₁), and make the self-mirrored columns Hermitian, which takes half of their noise."""
    lines = spectrum.reshape(-1, len(multiplicity))
    amplitudes = (float32(amplitude) / np.sqrt(multiplicity)).repeat(2)
    _add_noise(lines.view(float32), amplitudes, old_key, key, _normals())
    own = np.flatnonzero(multiplicity == 1)
    lines[:, own] = (lines[:, own] + lines[mirror[:, None], own].conj()) / 2


@kernel
def _add_noise(values: np.ndarray, amplitudes: np.ndarray, old_key: int, key: int, table: np.ndarray) -> None:
    rows, columns = values.shape
    for i in range(rows):
        for first in range(0, columns, _RUN):
            old, new = _start(old_key, i * columns + first), _start(key, i * columns + first)
            for j in range(_RUN if first + _RUN < columns else columns - first):
                at, step = uint64(first + j), uint64(j)
                values[i, at] += amplitudes[at] * (table[old + step] + table[new + step])


@rowwise
def unwhiten(
    whitened: np.ndarray,
    transfer: np.ndarray,
    data: np.ndarray,
    weight: float,
    weights: np.ndarray,
    stiffness: float,
    stiffnesses: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = X."""
    w0, c0 = float32(weight), float32(stiffness)
    for i in range(out.shape[0]):
        xi, h, t, ws, cs, x = whitened[i], transfer[i], data[i], weights[i], stiffnesses[i], out[i]
        for j in range(x.size):
            w = w0 * ws[j]
            spread = float32(1) / np.sqrt(w * _power(h[j]) + c0 * cs[j])
            x[j] = _times(spread, xi[j] + _times(w * spread, _product(h[j].conjugate(), t[j])))


@rowwise
def swap_data(
    whitened: np.ndarray,
    transfer: np.ndarray,
    data: np.ndarray,
    weight: float,
    weights: np.ndarray,
    stiffness: float,
    stiffnesses: np.ndarray,
    new_data: np.ndarray,
) -> None:
    """Replace T, and change ξ so that X stays where it is. That change is left in `new_data`."""
    w0, c0 = float32(weight), float32(stiffness)
    for i in range(data.shape[0]):
        xi, h, t, ws, cs, new = whitened[i], transfer[i], data[i], weights[i], stiffnesses[i], new_data[i]
        for j in range(t.size):
            w = w0 * ws[j]
            gain = w / np.sqrt(w * _power(h[j]) + c0 * cs[j])
            change = _times(gain, _product(h[j].conjugate(), t[j] - new[j]))
            xi[j] += change
            t[j], new[j] = new[j], change


@rowwise
def drift(
    whitened: np.ndarray,
    transfer: np.ndarray,
    data: np.ndarray,
    weight: float,
    weights: np.ndarray,
    stiffness: float,
    stiffnesses: np.ndarray,
    force: np.ndarray,
    multiplicity: np.ndarray,
    step: float,
) -> float:
    """X ← X − h·∇U/Q, with the prior's gradient in `force`.

    Of the state before the move, it returns Σ W|T − HX|² and leaves W·(T − HX)·X̄ in `force`.
    """
    w0, c0, h = float32(weight), float32(stiffness), float32(step)
    rows, columns = force.shape
    misfit = 0.0
    for i in range(rows):
        xi, blur, t, ws, cs, g = whitened[i], transfer[i], data[i], weights[i], stiffnesses[i], force[i]
        row_misfit = float32(0)
        for j in range(columns):
            w, c = w0 * ws[j], c0 * cs[j]
            spread = float32(1) / np.sqrt(w * _power(blur[j]) + c)
            x = _times(spread, xi[j] + _times(w * spread, _product(blur[j].conjugate(), t[j])))
            residual = t[j] - _product(blur[j], x)
            row_misfit += multiplicity[j] * w * _power(residual)
            xi[j] -= _times(h, xi[j] + _times(spread, g[j] - _times(c, x)))
            g[j] = _times(w, _product(residual, x.conjugate()))
        misfit += float(row_misfit)
    return misfit


def drift_and_diffuse(values: np.ndarray, force: np.ndarray, step: float, old_key: int, key: int) -> None:
    """The same step without a preconditioner, on flat real arrays."""
    values -= float32(step) * force
    _add_noise(values[None], np.full(values.size, np.sqrt(step / 2), float32), old_key, key, _normals())
