"""Moving floats between lanes, and between the rows of an array and its columns."""

from collections.abc import Sequence

from ebdeblur.numerics.simd.values import LANES, Memory, Value


def zipped(a: Value, b: Value) -> tuple[Value, Value]:
    """Their elements in turn, within each half of the vectors: that is what processors do fastest."""
    return a.shuffled(b, [0, 8, 1, 9, 4, 12, 5, 13]), a.shuffled(b, [2, 10, 3, 11, 6, 14, 7, 15])


def unzipped(a: Value, b: Value) -> tuple[Value, Value]:
    return a.shuffled(b, [0, 2, 8, 10, 4, 6, 12, 14]), a.shuffled(b, [1, 3, 9, 11, 5, 7, 13, 15])


def load_columns(corner: Memory, stride: Value) -> list[Value]:
    """Four neighbouring columns of eight rows."""
    return gather_columns([corner + stride * row for row in range(LANES)])


def gather_columns(starts: Sequence[Memory]) -> list[Value]:
    """The same of eight rows that lie anywhere."""
    rows = [start.load(4) for start in starts]
    return _transposed([rows[row].shuffled(rows[row + 4], range(LANES)) for row in range(4)])


def store_columns(corner: Memory, stride: Value, columns: Sequence[Value]) -> None:
    for row, both in enumerate(_transposed(columns)):
        (corner + stride * row).store(both.shuffled(both, range(4)))
        (corner + stride * (row + 4)).store(both.shuffled(both, range(4, LANES)))


def _transposed(vectors: Sequence[Value]) -> list[Value]:
    """The 4×4 block in each half."""
    (a, b), (c, d) = zipped(vectors[0], vectors[2]), zipped(vectors[1], vectors[3])
    return [*zipped(a, c), *zipped(b, d)]
