"""Cooley and Tukey's FFT of eight lines side by side, in place, from digit-reversed order.

A buffer has a slot for each sample, which holds eight real and then eight imaginary parts.
"""

import math
from dataclasses import dataclass

from ebdeblur.numerics.fft.plans import RADICES, SLOT
from ebdeblur.numerics.simd.control import loop, subroutine, when
from ebdeblur.numerics.simd.values import LANES, Memory, Value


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
        for radix in RADICES:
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
