"""Cooley and Tukey's FFT of eight lines side by side, in place, from digit-reversed order.

A buffer has a slot for each sample, which holds eight real and then eight imaginary parts.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ebdeblur.numerics.simd.control import loop, subroutine, when
from ebdeblur.numerics.simd.values import LANES, Memory, Value

SLOT = 2 * LANES
_RADICES = (5, 4, 3, 2)  # larger ones measured no faster


class Plan(NamedTuple):
    stages: np.ndarray  # a row for each: the radix, and the length of the spectra that it joins
    twiddles: np.ndarray  # cosines and sines; a stage's start at that length
    slots: np.ndarray  # where each sample goes, and the first once more


@cache
def plan(length: int, inverse: bool) -> Plan | None:
    """None if the length has a prime factor above 5. The inverse is the same transform of the samples, turned back."""
    stages, angles, span = [], [np.zeros(1)], 1
    for radix in _RADICES:
        while length % (span * radix) == 0:
            stages.append((radix, span))
            angles.append(np.outer(range(span), range(1, radix)).ravel() / (span * radix))
            span *= radix
    if span < length:
        return None
    slots = SLOT * np.arange(length, dtype=np.int64).reshape([radix for radix, _ in stages[::-1]]).T.ravel()
    twiddles = np.exp(2j * np.pi * np.concatenate(angles)).astype(np.complex64).view(np.float32)
    return Plan(np.array(stages, np.int64), twiddles, np.append(slots, 0)[:: -1 if inverse else 1].copy())


@dataclass(frozen=True)
class Complex:
    real: Value
    imag: Value

    @classmethod
    def at(cls, slot: Memory) -> "Complex":
        return cls(slot.load(), (slot + LANES).load())

    def put(self, slot: Memory) -> None:
        slot.store(self.real)
        (slot + LANES).store(self.imag)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, factor: Value | float) -> "Complex":
        return Complex(self.real * factor, self.imag * factor)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def over_i(self) -> "Complex":
        return Complex(self.imag, -self.real)

    def turned(self, cosine: Value | float, sine: Value | float) -> "Complex":
        """Clockwise."""
        return self * cosine + self.over_i() * sine


def _dft(x: list[Complex]) -> list[Complex]:
    """An even length is halved. In an odd one, the terms k and n − k share a cosine and a sine."""
    n, angle = len(x), 2 * math.pi / len(x)
    if n % 2 == 0:
        even, odd = _dft(x[::2]), _dft(x[1::2])
        for k in range(1, n // 2):
            odd[k] = (
                odd[k].over_i() if 4 * k == n else odd[k].turned(math.cos(angle * k), math.sin(angle * k))
            )
        return [a + b for a, b in zip(even, odd, strict=True)] + [
            a - b for a, b in zip(even, odd, strict=True)
        ]
    half = range(1, n // 2 + 1)
    sums, differences = {k: x[k] + x[-k] for k in half}, {k: (x[k] - x[-k]).over_i() for k in half}
    result = [sum(sums.values(), x[0])] * n
    for j in half:
        cosines = sum((sums[k] * math.cos(angle * j * k) for k in half), x[0])
        first, *others = (differences[k] * math.sin(angle * j * k) for k in half)
        sines = sum(others, first)
        result[j], result[-j] = cosines + sines, cosines - sines
    return result


@subroutine
def transform(buffer: Memory, length: Value, stages: Memory, count: Value, twiddles: Memory) -> None:
    for stage in loop(0, count * 2, 2):
        span = stages[stage + 1]
        for radix in _RADICES:
            with when(stages[stage], radix):
                for start in loop(0, length, span * radix):
                    _butterfly(radix, buffer + start * SLOT, span, None)
                    for j in loop(1, span):
                        _butterfly(
                            radix, buffer + (start + j) * SLOT, span, twiddles + (span + j * (radix - 1)) * 2
                        )


def _butterfly(radix: int, first: Memory, span: Value, twiddles: Memory | None) -> None:
    slots = [first + span * (k * SLOT) for k in range(radix)]
    values = list(map(Complex.at, slots))
    if twiddles:
        values[1:] = [z.turned(twiddles[2 * k], twiddles[2 * k + 1]) for k, z in enumerate(values[1:])]
    for slot, value in zip(slots, _dft(values), strict=True):
        value.put(slot)
