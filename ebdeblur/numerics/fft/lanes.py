"""Vectors of eight floats, for a kernel whose loops LLVM would not vectorise by itself.

An `emitted` function runs once, while its kernel is compiled, and each operator in it writes one instruction.
Its own loops are thus unrolled; `loop` and `when` write those that the kernel runs. LLVM fits the vectors to
any processor.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_INDEX, _FLOAT = ir.IntType(64), ir.FloatType()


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

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.code))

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
        if self.code.type == _INDEX:
            return Value(self.builder, getattr(self.builder, operation)(*operands))
        return Value(self.builder, getattr(self.builder, f"f{operation}")(*operands, flags=["contract"]))


@dataclass(frozen=True)
class Memory:
    """A contiguous array of int64 or of floats, by flat indices that nothing checks. A complex one has pairs."""

    builder: Any
    code: Any
    shape: Sequence[Value] = ()

    def __add__(self, offset: Value | int) -> "Memory":
        index = offset.code if isinstance(offset, Value) else _INDEX(offset)
        return Memory(self.builder, self.builder.gep(self.code, [index]))

    def __getitem__(self, at: Value | int) -> Value:
        """An index as it is, or a float in every lane."""
        if self.code.type.pointee == _INDEX:
            return Value(self.builder, self.builder.load((self + at).code))
        return _in_every_lane((self + at).load(1))

    def aligned(self) -> "Memory":
        """From the next address at which no vector straddles two cache lines."""
        address = self.builder.add(self.builder.ptrtoint(self.code, _INDEX), _INDEX(4 * LANES - 1))
        return Memory(
            self.builder,
            self.builder.inttoptr(self.builder.and_(address, _INDEX(-4 * LANES)), self.code.type),
        )

    def load(self, count: int = LANES) -> Value:
        pointer = self.builder.bitcast(self.code, ir.VectorType(_FLOAT, count).as_pointer())
        return Value(self.builder, self.builder.load(pointer, align=4))

    def store(self, vector: Value) -> None:
        self.builder.store(
            vector.code, self.builder.bitcast(self.code, vector.code.type.as_pointer()), align=4
        )


def _in_every_lane(one: Value) -> Value:
    return one.shuffled(one, [0] * LANES)


def loop(start: Value | int, stop: Value, step: Value | int = 1) -> Iterator[Value]:
    with cgutils.for_range_slice(stop.builder, stop.like(start).code, stop.code, stop.like(step).code) as (
        index,
        _,
    ):
        yield Value(stop.builder, index)


def when(index: Value, equals: int) -> AbstractContextManager[Any]:
    return index.builder.if_then(index.builder.icmp_signed("==", index.code, _INDEX(equals)))  # type: ignore[no-any-return]


def subroutine(function: Callable[..., None]) -> Callable[..., None]:
    """Written once however often it is called, which saves compiling. Its arrays lose their shapes."""

    def call(*arguments: Value | Memory) -> None:
        builder, codes = arguments[0].builder, [each.code for each in arguments]
        if function.__name__ not in builder.module.globals:
            kind = ir.FunctionType(ir.VoidType(), [code.type for code in codes])
            routine = ir.Function(builder.module, kind, function.__name__)
            routine.linkage, inner = "internal", ir.IRBuilder(routine.append_basic_block())
            routine.attributes.add("noinline")
            function(*(type(each)(inner, code) for each, code in zip(arguments, routine.args, strict=True)))
            inner.ret_void()
        builder.call(builder.module.globals[function.__name__], codes)

    return call


def emitted(function: Callable[..., None]) -> Any:
    """A kernel calls it with one tuple of arrays and numbers, and it gets each as a Memory or a Value."""

    def write(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        def wrapped(kind: Any, code: Any) -> Memory | Value:
            if isinstance(kind, types.Float):
                one = context.cast(builder, code, kind, types.float32)
                return _in_every_lane(Value(builder, builder.bitcast(one, ir.VectorType(_FLOAT, 1))))
            if not isinstance(kind, types.Array):
                return Value(builder, context.cast(builder, code, kind, types.int64))
            array = context.make_array(kind)(context, builder, code)
            start = builder.bitcast(
                array.data, (_INDEX if kind.dtype == types.int64 else _FLOAT).as_pointer()
            )
            return Memory(
                builder, start, [Value(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)]
            )

        function(*map(wrapped, signature.args[0], cgutils.unpack_tuple(builder, arguments[0])))
        return context.get_dummy_value()

    return intrinsic(lambda context, kinds: (types.void(kinds), write))


def zipped(a: Value, b: Value) -> tuple[Value, Value]:
    """Their elements in turn, within each half of the vectors: that is what processors do fastest."""
    return a.shuffled(b, [0, 8, 1, 9, 4, 12, 5, 13]), a.shuffled(b, [2, 10, 3, 11, 6, 14, 7, 15])


def unzipped(a: Value, b: Value) -> tuple[Value, Value]:
    return a.shuffled(b, [0, 2, 8, 10, 4, 6, 12, 14]), a.shuffled(b, [1, 3, 9, 11, 5, 7, 13, 15])


def load_columns(corner: Memory, stride: Value) -> list[Value]:
    """Four neighbouring columns of eight rows."""
    rows = [(corner + stride * row).load(4) for row in range(LANES)]
    return _transposed([rows[row].shuffled(rows[row + 4], range(LANES)) for row in range(4)])


def store_columns(corner: Memory, stride: Value, columns: Sequence[Value]) -> None:
    for row, both in enumerate(_transposed(columns)):
        (corner + stride * row).store(both.shuffled(both, range(4)))
        (corner + stride * (row + 4)).store(both.shuffled(both, range(4, LANES)))


def _transposed(vectors: Sequence[Value]) -> list[Value]:
    """The 4×4 block in each half."""
    (a, b), (c, d) = zipped(vectors[0], vectors[2]), zipped(vectors[1], vectors[3])
    return [*zipped(a, c), *zipped(b, d)]
