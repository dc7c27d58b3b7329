"""The passes of a 2-D FFT: lines are copied into a buffer, transformed there, and copied out.

Two real rows a and b go through as one complex row z = a + ib, whose spectrum gives theirs:

    2·A[k] = Z[k] + Z̄[n − k],   2i·B[k] = Z[k] − Z̄[n − k]

Where a side is no multiple of what is copied at once, the last copy overlaps the one before.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ebdeblur.numerics.fft.butterflies import Complex, transform
from ebdeblur.numerics.fft.plans import SLOT
from ebdeblur.numerics.jit import kernel
from ebdeblur.numerics.simd.control import emitted, loop, when
from ebdeblur.numerics.simd.shuffles import load_columns, store_columns, unzipped, zipped
from ebdeblur.numerics.simd.values import LANES, Memory, Value


@dataclass(frozen=True)
class _Plane:
    start: Memory
    rows: Value
    width: Value  # in floats

    @classmethod
    def of(cls, array: Memory, number: Value, parts: int) -> "_Plane":
        _, rows, columns = array.shape
        return cls(array + number * rows * columns * parts, rows, columns * parts)

    def at(self, row: Value, column: Value) -> Memory:
        return self.start + row * self.width + column


@dataclass(frozen=True)
class _Buffer:
    """With the arrays of a Plan."""

    memory: Memory
    stages: Memory
    twiddles: Memory
    slots: Memory

    @property
    def length(self) -> Value:
        return self.slots.shape[0] - 1

    def __setitem__(self, sample: Value, value: Complex) -> None:
        value.put(self.memory + self.slots[sample])

    def __getitem__(self, frequency: Value) -> Complex:
        return Complex.at(self.memory + frequency * SLOT)

    def transform(self, taken: Value) -> None:
        """The samples from `taken` on are zeros."""
        zero = self.memory.load().like(0.0)
        for sample in loop(taken, self.length):
            self[sample] = Complex(zero, zero)
        transform(self.memory, self.length, self.stages, self.stages.shape[0], self.twiddles)


def _groups(count: Value, size: int) -> Iterator[Value]:
    for first in loop(0, count, size):
        yield first.at_most(count - size)


def _row_pairs(rows: Value) -> Iterator[list[Value]]:
    """The first of the eight rows a, and of the eight rows b."""
    for first in loop(0, rows, SLOT):
        yield [(first + offset).at_most(rows - LANES) for offset in (0, LANES)]


def _columns(source: _Plane, buffer: _Buffer, out: _Plane, taken: Value, given: Value) -> None:
    """It may work in place, so the last group writes only the columns that no other has."""
    for due in loop(0, source.width, SLOT):
        first = due.at_most(source.width - SLOT)
        for j in loop(0, taken):
            buffer[j] = Complex(*unzipped(source.at(j, first).load(), source.at(j, first + LANES).load()))
        buffer.transform(taken)
        overlap = (due - first).at_most(due.like(1))
        with when(overlap, 0):
            for j in loop(0, given):
                Complex(*zipped(buffer[j].real, buffer[j].imag)).put(out.at(j, first))
        with when(overlap, 1):
            for j in loop(0, given):
                Complex(*zipped(buffer[j].real, buffer[j].imag)).put(buffer.memory)
                for column in loop(due, out.width, 2):
                    out.at(j, column).store((buffer.memory + (column - first)).load(2))


def _from_real_rows(field: _Plane, buffer: _Buffer, scale: Value, out: _Plane, half: Value) -> None:
    for pair in _row_pairs(field.rows):
        for j in _groups(field.width, 4):
            a, b = (load_columns(field.at(row, j), field.width) for row in pair)
            for step in range(4):
                buffer[j + step] = Complex(a[step], b[step])
        buffer.transform(field.width)
        Complex.at(buffer.memory).put(buffer.memory + buffer.length * SLOT)  # Z[n] = Z[0]
        for k in _groups(half, 2):
            both = [(buffer[k + step], buffer[buffer.length - k - step].conjugate()) for step in range(2)]
            spectra = (
                [z + mirrored for z, mirrored in both],
                [(z - mirrored).over_i() for z, mirrored in both],
            )
            for row, values in zip(pair, spectra, strict=True):
                parts = [part * (scale * 0.5) for z in values for part in (z.real, z.imag)]
                store_columns(out.at(row, k * 2), out.width, parts)


def _to_real_rows(spectrum: _Plane, buffer: _Buffer, scale: Value, out: _Plane, half: Value) -> None:
    # A column that is its own mirror image has no imaginary part, and any would leak into another row.
    for k in loop(0, half, buffer.length - half + 1):
        for j in loop(0, out.rows):
            spectrum.at(j, k * 2 + 1).store(spectrum.start.load(1).like(0.0))
    for pair in _row_pairs(out.rows):
        for k in _groups(half, 2):
            both = [load_columns(spectrum.at(row, k * 2), spectrum.width) for row in pair]
            for step in range(2):
                a, b = (Complex(*parts[2 * step : 2 * step + 2]) for parts in both)
                buffer[k + step] = a - b.over_i()
                buffer[buffer.length - k - step] = (a + b.over_i()).conjugate()
        buffer.transform(buffer.length)
        for j in _groups(out.width, 4):
            values = [buffer[j + step] * scale for step in range(4)]
            store_columns(out.at(pair[0], j), out.width, [value.real for value in values])
            store_columns(out.at(pair[1], j), out.width, [value.imag for value in values])


@emitted
def _transform(
    inverse: Value,
    fields: Memory,
    spectra: Memory,
    halfway: Memory,
    scale: Value,
    memory: Memory,
    *plans: Memory,
) -> None:
    down, across = _Buffer(memory.aligned(), *plans[:3]), _Buffer(memory.aligned(), *plans[3:])
    for number in loop(0, fields.shape[0]):
        field, spectrum, between = (
            _Plane.of(fields, number, 1),
            _Plane.of(spectra, number, 2),
            _Plane.of(halfway, number, 2),
        )
        with when(inverse, 0):
            _from_real_rows(field, across, scale, between, spectra.shape[2])
            _columns(between, down, spectrum, field.rows, spectrum.rows)
        with when(inverse, 1):
            _columns(spectrum, down, between, spectrum.rows, field.rows)
            _to_real_rows(between, across, scale, field, spectra.shape[2])


@kernel
def transform_planes(*arguments: Any) -> None:
    _transform(arguments)
