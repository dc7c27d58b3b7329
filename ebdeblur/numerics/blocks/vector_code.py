"""`blocks._add_corrections` in vector code.

Each lane of a vector has a group of its own, because one group's matrices are too small to vectorise well.
"""

from collections.abc import Iterator

import numpy as np
from numpy import float32

from ebdeblur.numerics.blocks import _AREA, _FLAT, _FRESH_MEAN, _JITTER, _LEAST_SPREAD, _MEMBERS, SIDE
from ebdeblur.numerics.jit import kernel
from ebdeblur.numerics.simd.control import emitted, loop, sums
from ebdeblur.numerics.simd.shuffles import gather_columns
from ebdeblur.numerics.simd.values import LANES, Matrices, Memory, Value

_STRIDE = 4  # entries of a row that are summed at once; it divides _AREA and _MEMBERS


@kernel
def add_corrections(
    noisy: np.ndarray,
    pilot: np.ndarray,
    groups: np.ndarray,
    noise: np.ndarray,
    loudness: np.ndarray,
    total: np.ndarray,
    starts: np.ndarray,
) -> None:
    width = noisy.shape[1]
    x, z = np.empty((_AREA, _MEMBERS, LANES), np.float32), np.empty((_AREA, _MEMBERS, LANES), np.float32)
    matrices, spread = np.empty((_AREA, _AREA, LANES), np.float32), np.empty(LANES, np.float32)
    for first in range(0, len(groups), LANES):
        lanes = np.minimum(np.arange(first, first + LANES), len(groups) - 1)
        batch, louder = groups[lanes].astype(np.int64), loudness[lanes]
        _gather((x, pilot, batch))
        _gather((z, noisy, batch))
        _weigh((z, spread, x, matrices, noise, louder))
        removed = z.reshape(_AREA, -1).T @ noise
        for g in range(min(LANES, len(groups) - first)):
            weight = 1 / (louder[g] * np.sqrt(spread[g] + float32(_LEAST_SPREAD)))
            for k in range(_MEMBERS):
                starts[batch[g, k]] += weight
                _add_block((total, batch[g, k], width, removed, k * LANES + g, -weight * louder[g]))


@emitted
def _gather(out: Memory, picture: Memory, batch: Memory) -> None:
    """The blocks of a batch of groups, as (pixel, member)."""
    blocks = Matrices(out)
    for k in loop(0, blocks.columns):
        corners = [picture + batch[k + g * _MEMBERS] for g in range(LANES)]
        for i in loop(0, k.like(SIDE)):
            for j in (0, SIDE - 4):
                columns = gather_columns([corner + i * picture.shape[1] + j for corner in corners])
                for step, column in enumerate(columns):
                    blocks[i * SIDE + j + step, k] = column


@emitted
def _add_block(
    picture: Memory, corner: Value, width: Value, blocks: Memory, row: Value, factor: Value
) -> None:
    for i in range(SIDE):
        line, added = picture + corner + width * i, (blocks + row * _AREA + i * SIDE).load(SIDE)
        line.store(line.load(SIDE) + factor.shuffled(factor, range(SIDE)) * added)


@emitted
def _weigh(
    noisy: Memory, spreads: Memory, pilot: Memory, room: Memory, noise: Memory, loudness: Memory
) -> None:
    """Turn the noisy blocks into (C + N)⁻¹(z − m), and give the trace of C over that of N."""
    z, x, matrix, louder = Matrices(noisy), Matrices(pilot), Matrices(room), loudness.load()
    for a in loop(0, x.rows):
        mean = _mean(x, a)
        for k in loop(0, x.columns):
            x[a, k] -= mean
            z[a, k] -= mean
    members = Matrices(pilot, transposed=True)
    for a in loop(0, x.rows):
        for b, product in _products(members, members, a, a, 0, members.rows):
            matrix[a, b] = product * (1 / _MEMBERS)
    trace, noise_trace = sums(0, x.rows, lambda a: [matrix[a, a], noise[a * (_AREA + 1)] * louder], 2)
    spreads.store(spread := trace / noise_trace)
    share = spread * _FRESH_MEAN / (spread + _FLAT)
    for a in loop(0, x.rows):
        drift = share * _mean(z, a)
        for k in loop(0, x.columns):
            z[a, k] -= drift
        matrix[a, a] += trace * _JITTER
        for b in loop(a, x.rows):
            matrix[a, b] += noise[a * _AREA + b] * louder
    _factorise(matrix)
    _solve(matrix, z)


def _mean(blocks: Matrices, pixel: Value) -> Value:
    return sums(0, blocks.columns, lambda k: [blocks[pixel, k]], 1)[0] * (1 / _MEMBERS)


def _factorise(matrix: Matrices) -> None:
    """Cholesky, from the upper triangle. The factor is mirrored below the diagonal, which is left inverted."""
    for a in loop(0, matrix.rows):
        for b, product in _products(matrix, matrix, a, a, 0, a):
            matrix[a, b] -= product
        root = matrix[a, a].root()
        matrix[a, a] = inverse = root.like(1.0) / root
        for b in loop(a + 1, matrix.rows):
            matrix[a, b] *= inverse
        for b in loop(0, a):
            matrix[a, b] = matrix[b, a]


def _solve(factor: Matrices, sides: Matrices) -> None:
    def substitute(a: Value, start: Value | int, stop: Value) -> None:
        for k, known in _products(factor, sides, a, 0, start, stop):
            sides[a, k] = (sides[a, k] - known) * factor[a, a]

    for a in loop(0, sides.rows):
        substitute(a, 0, a)
    for step in loop(0, sides.rows):
        a = sides.rows - step - 1
        substitute(a, a + 1, sides.rows)


def _products(
    u: Matrices, v: Matrices, a: Value, first: Value | int, start: Value | int, stop: Value
) -> Iterator[tuple[Value, Value]]:
    """Each column b of v, from `first` or a little before, with the sum of u[c, a]·v[c, b] from start to stop."""

    def summed(columns: list[Value]) -> Iterator[tuple[Value, Value]]:
        totals = sums(start, stop, lambda c: [u[c, a] * v[c, b] for b in columns], _STRIDE)
        return zip(columns, totals, strict=True)

    for back in loop(0, v.columns - first, _STRIDE):
        yield from summed([v.columns - back - _STRIDE + step for step in range(_STRIDE)])
