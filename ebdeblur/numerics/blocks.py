"""Find groups of similar blocks, and denoise each with the Wiener filter of its own covariance.

A block is named by the flat index of its top left pixel. The innermost loops run across many groups at once,
because one group's matrices are too small to vectorise well.
"""

import numpy as np
from numba import float32, uint64

from ebdeblur.numerics.jit import inline, kernel

SIDE = 6  # 5 is worse, and 8 no better
REACH = 8  # how far a match may lie from its reference block; farther gained nothing
_AREA = SIDE * SIDE
_MEMBERS = 32  # 20 fit the noise; 48 cost half as much again for next to nothing
_LANES = 64  # groups filtered together; their matrices fit the second-level cache
_RANK_BITS = 9  # enough to number the (2·REACH + 1)² shifts
_JITTER = 1e-6  # of a covariance's trace, which keeps it positive in float32
# A group's mean moves this far from the pilot's towards the data's, and half as far where its spread is
# _FLAT times the noise's. Flat groups must not follow: they would show the ghosts of an inexact PSF.
_FRESH_MEAN = 0.6
_FLAT = 0.3
_LEAST_SPREAD = 0.1  # of the noise's, so that the weight of a flat group stays finite


def similar_blocks(pilot: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For the block at each row and column, itself and then its closest matches: (groups, members)."""
    down, across = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
    width = pilot.shape[1]
    shifts = (down * width + across)[np.argsort(down**2 + across**2, kind="stable")]
    groups = np.empty((len(rows), len(columns), _MEMBERS), np.int32)
    distances = np.empty((len(columns), len(shifts)), np.float32)
    mask = (1 << _RANK_BITS) - 1
    for found, row in zip(groups, rows, strict=True):
        _distances(pilot.ravel(), width, row, columns, shifts, distances)
        # Positive floats sort as their bits do. The shift's rank rides in the last bits, and breaks ties.
        keys = distances.view(np.int32) & ~mask | np.arange(len(shifts), dtype=np.int32)
        keys.sort()
        found[:] = (row * width + columns)[:, None] + shifts[keys[:, :_MEMBERS] & mask]
    return groups.reshape(-1, _MEMBERS)


@kernel
def _distances(
    pilot: np.ndarray, width: int, row: int, columns: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    squares = np.empty(columns[-1] + SIDE - columns[0], np.float32)
    first = row * width + columns[0]
    for s in range(shifts.size):
        here, there = pilot[first:], pilot[first + shifts[s] :]
        for j in range(squares.size):
            total = float32(0)
            for i in range(SIDE):
                total += (here[uint64(i * width + j)] - there[uint64(i * width + j)]) ** 2
            squares[j] = total
        for c in range(columns.size):
            total = float32(0)
            for j in range(SIDE):
                total += squares[uint64(columns[c] - columns[0] + j)]
            out[c, s] = total


@kernel
def filter_groups(
    noisy: np.ndarray, pilot: np.ndarray, groups: np.ndarray, noise: np.ndarray, loudness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sum, at each pixel, of the estimates z − N(C + N)⁻¹(z − m), and the sum of their weights.

    m and C are a group's mean and covariance in the pilot. N is `noise`, the covariance of the noise in a
    block, times the group's `loudness`.
    """
    width, shape = noisy.shape[1], noisy.shape
    z, x = noisy.ravel(), pilot.ravel()
    offsets = np.array([a // SIDE * width + a % SIDE for a in range(_AREA)])
    total, starts = np.zeros(z.size, np.float32), np.zeros(z.size, np.float32)
    for first in range(0, len(groups), _LANES):
        batch, louder = groups[first : first + _LANES].T.copy(), loudness[first : first + _LANES]
        centred, sides = _gather(z, x, batch, offsets)
        matrices, trace = _covariances(centred, noise, louder)
        _factorise(matrices)
        spread = trace / (louder * np.trace(noise))
        _recentre(sides, float32(_FRESH_MEAN) * spread / (spread + float32(_FLAT)))
        weights = 1 / (louder * np.sqrt(spread + float32(_LEAST_SPREAD)))
        for k in range(_MEMBERS):
            _solve(matrices, sides[k])
            removed = noise @ sides[k]
            for g in range(len(louder)):
                corner, weight, factor = batch[k, g], weights[g], weights[g] * louder[g]
                starts[corner] += weight
                for i in range(SIDE):
                    for j in range(SIDE):
                        total[uint64(corner + i * width + j)] -= factor * removed[i * SIDE + j, g]
    cover = np.zeros(z.size, np.float32)
    for offset in offsets:
        moved = cover[offset:]
        for p in range(moved.size):
            moved[p] += starts[p]
    return (total + cover * z).reshape(shape), cover.reshape(shape)


@kernel
def _gather(
    noisy: np.ndarray, pilot: np.ndarray, batch: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Less their means: the pilot's blocks as (pixel, member, group), and the noisy as (member, pixel, group)."""
    lanes = batch.shape[1]
    centred = np.empty((_AREA, _MEMBERS, lanes), np.float32)
    sides = np.empty((_MEMBERS, _AREA, lanes), np.float32)
    mean = np.empty(lanes, np.float32)
    for a in range(_AREA):
        x, z = pilot[offsets[a] :], noisy[offsets[a] :]
        mean[:] = 0
        for k in range(_MEMBERS):
            for g in range(lanes):
                centred[a, k, g], sides[k, a, g] = x[uint64(batch[k, g])], z[uint64(batch[k, g])]
            for g in range(lanes):
                mean[g] += float32(1 / _MEMBERS) * centred[a, k, g]
        for k in range(_MEMBERS):
            for g in range(lanes):
                centred[a, k, g] -= mean[g]
                sides[k, a, g] -= mean[g]
    return centred, sides


@kernel
def _recentre(sides: np.ndarray, shares: np.ndarray) -> None:
    """Take this share of each group's mean out of its members."""
    for a in range(_AREA):
        drift = np.zeros_like(shares)
        for k in range(_MEMBERS):
            for g in range(shares.size):
                drift[g] += float32(1 / _MEMBERS) * shares[g] * sides[k, a, g]
        for k in range(_MEMBERS):
            for g in range(shares.size):
                sides[k, a, g] -= drift[g]


@kernel
def _covariances(
    centred: np.ndarray, noise: np.ndarray, loudness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower triangle of C + N, and the trace of C."""
    lanes = len(loudness)
    matrices, trace = np.empty((_AREA, _AREA, lanes), np.float32), np.zeros(lanes, np.float32)
    for a in range(_AREA):
        for b in range(a + 1):
            entry = matrices[a, b]
            entry[:] = 0
            _add_products(entry, 1 / _MEMBERS, centred[a], centred[b], 0, _MEMBERS)
            if a == b:
                trace += entry
            for g in range(lanes):
                entry[g] += noise[a, b] * loudness[g]
    for a in range(_AREA):
        matrices[a, a] += float32(_JITTER) * trace
    return matrices, trace


@kernel
def _factorise(matrices: np.ndarray) -> None:
    """Cholesky, in place. The factor is mirrored above the diagonal, and the diagonal is left inverted."""
    for a in range(_AREA):
        for b in range(a + 1):
            entry = matrices[a, b]
            _add_products(entry, -1.0, matrices[a], matrices[b], 0, b)
            if b < a:
                for g in range(entry.size):
                    matrices[b, a, g] = entry[g] = entry[g] * matrices[b, b, g]
            else:
                for g in range(entry.size):
                    entry[g] = float32(1) / np.sqrt(entry[g])


@kernel
def _solve(factors: np.ndarray, side: np.ndarray) -> None:
    for step in range(2 * _AREA):
        forward = step < _AREA
        a = step if forward else 2 * _AREA - 1 - step
        entry = side[a]
        _add_products(entry, -1.0, factors[a], side, 0 if forward else a + 1, a if forward else _AREA)
        for g in range(entry.size):
            entry[g] *= factors[a, a, g]


@inline
def _add_products(
    out: np.ndarray, factor: float, u: np.ndarray, v: np.ndarray, start: int, stop: int
) -> None:
    """out += factor·Σ u[c]·v[c]. Four rows at a time save three quarters of the stores."""
    scale = float32(factor)
    rest = stop - (stop - start) % 4
    for first in range(start, rest, 4):
        c, d, e, f = uint64(first), uint64(first + 1), uint64(first + 2), uint64(first + 3)
        for g in range(out.size):
            out[g] += scale * (u[c, g] * v[c, g] + u[d, g] * v[d, g] + u[e, g] * v[e, g] + u[f, g] * v[f, g])
    for last in range(rest, stop):
        for g in range(out.size):
            out[g] += scale * u[uint64(last), g] * v[uint64(last), g]
