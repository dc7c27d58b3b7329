"""Loops, branches and calls in emitted code, and the way into it from a kernel."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ebdeblur.numerics.simd.values import FLOAT, INDEX, LANES, Memory, Value, in_every_lane


def loop(start: Value | int, stop: Value, step: Value | int = 1) -> Iterator[Value]:
    with cgutils.for_range_slice(stop.builder, stop.like(start).code, stop.code, stop.like(step).code) as (
        index,
        _,
    ):
        yield Value(stop.builder, index)


def sums(
    start: Value | int, stop: Value, terms: Callable[[Value], Sequence[Value]], count: int
) -> list[Value]:
    """The sum of each of `count` vectors over a loop. They stay in registers, and several hide each other's delay."""
    builder, zero = stop.builder, ir.Constant(ir.VectorType(FLOAT, LANES), 0.0)
    places = [cgutils.alloca_once_value(builder, zero) for _ in range(count)]
    for index in loop(start, stop):
        for place, term in zip(places, terms(index), strict=True):
            builder.store((Value(builder, builder.load(place)) + term).code, place)
    return [Value(builder, builder.load(place)) for place in places]


def when(index: Value, equals: int) -> AbstractContextManager[Any]:
    return index.builder.if_then(index.builder.icmp_signed("==", index.code, INDEX(equals)))  # type: ignore[no-any-return]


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
                return in_every_lane(Value(builder, builder.bitcast(one, ir.VectorType(FLOAT, 1))))
            if not isinstance(kind, types.Array):
                return Value(builder, context.cast(builder, code, kind, types.int64))
            if kind.layout != "C" or kind.dtype not in (types.float32, types.complex64, types.int64):
                raise TypeError(f"{function.__name__} would misread {kind}")
            array = context.make_array(kind)(context, builder, code)
            start = builder.bitcast(array.data, (INDEX if kind.dtype == types.int64 else FLOAT).as_pointer())
            return Memory(
                builder, start, [Value(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)]
            )

        function(*map(wrapped, signature.args[0], cgutils.unpack_tuple(builder, arguments[0])))
        return context.get_dummy_value()

    return intrinsic(lambda context, kinds: (types.void(kinds), write))
