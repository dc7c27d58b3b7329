"""What an emitted function computes with: indices, vectors, and the arrays that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ebdeblur.numerics.simd import LANES

INDEX, FLOAT = ir.IntType(64), ir.FloatType()


@dataclass(frozen=True)
class Value:
    """An index, or a vector."""

    builder: Any
    code: Any

    def __add__(self, other: "Value | float") -> "Value":
        return self._joined("add", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self._joined("sub", other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self._joined("mul", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self._joined("div", other)

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.code))

    def root(self) -> "Value":
        kind = ir.FunctionType(self.code.type, [self.code.type])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return Value(self.builder, self.builder.call(function, [self.code]))

    def at_most(self, limit: "Value") -> "Value":
        less = self.builder.icmp_signed("<", self.code, limit.code)
        return Value(self.builder, self.builder.select(less, self.code, limit.code))

    def like(self, other: "Value | float") -> "Value":
        """A number as a constant of its own type."""
        return other if isinstance(other, Value) else Value(self.builder, ir.Constant(self.code.type, other))

    def shuffled(self, other: "Value", picks: Sequence[int]) -> "Value":
        """These elements of the two vectors, laid end to end."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
        return Value(self.builder, self.builder.shuffle_vector(self.code, other.code, mask))

    def _joined(self, operation: str, other: "Value | float") -> "Value":
        operands = self.code, self.like(other).code
        if self.code.type == INDEX:
            return Value(self.builder, getattr(self.builder, operation)(*operands))
        return Value(self.builder, getattr(self.builder, f"f{operation}")(*operands, flags=["contract"]))


@dataclass(frozen=True)
class Memory:
    """A contiguous array of int64 or of floats, by flat indices that nothing checks. A complex one has pairs."""

    builder: Any
    code: Any
    shape: Sequence[Value] = ()

    def __add__(self, offset: Value | int) -> "Memory":
        index = offset.code if isinstance(offset, Value) else INDEX(offset)
        return Memory(self.builder, self.builder.gep(self.code, [index]))

    def __getitem__(self, at: Value | int) -> Value:
        """An index as it is, or a float in every lane."""
        if self.code.type.pointee == INDEX:
            return Value(self.builder, self.builder.load((self + at).code))
        return in_every_lane((self + at).load(1))

    def aligned(self) -> "Memory":
        """From the next address at which no vector straddles two cache lines."""
        address = self.builder.add(self.builder.ptrtoint(self.code, INDEX), INDEX(4 * LANES - 1))
        return Memory(
            self.builder,
            self.builder.inttoptr(self.builder.and_(address, INDEX(-4 * LANES)), self.code.type),
        )

    def load(self, count: int = LANES) -> Value:
        pointer = self.builder.bitcast(self.code, ir.VectorType(FLOAT, count).as_pointer())
        return Value(self.builder, self.builder.load(pointer, align=4))

    def store(self, vector: Value) -> None:
        self.builder.store(
            vector.code, self.builder.bitcast(self.code, vector.code.type.as_pointer()), align=4
        )


@dataclass(frozen=True)
class Matrices:
    """One matrix in each lane, from an array of (rows, columns, LANES)."""

    memory: Memory
    transposed: bool = False

    @property
    def rows(self) -> Value:
        return self.memory.shape[self.transposed]

    @property
    def columns(self) -> Value:
        return self.memory.shape[not self.transposed]

    def __getitem__(self, place: tuple[Value, Value]) -> Value:
        return self._entry(*place).load()

    def __setitem__(self, place: tuple[Value, Value], vector: Value) -> None:
        self._entry(*place).store(vector)

    def _entry(self, row: Value, column: Value) -> Memory:
        outer, inner = (column, row) if self.transposed else (row, column)
        return self.memory + (outer * self.memory.shape[1] + inner) * LANES


def in_every_lane(one: Value) -> Value:
    return one.shuffled(one, [0] * LANES)
