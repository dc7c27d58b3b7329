"""Find groups of similar blocks, and denoise each with the Wiener filter of its own covariance.

A block is named by the flat index of its top left pixel.
"""

import numpy as np
from numpy import float32, uint64

from ebdeblur.numerics.jit import kernel
from ebdeblur.numerics.simd.optional import OptionalKernel

SIDE = 6  # 5 is worse, and 8 no better
REACH = 8  # how far a match may lie from its reference block; farther gained nothing
_AREA = SIDE * SIDE
_MEMBERS = 32  # 20 fit the noise; 48 cost half as much again for next to nothing
_BATCH = 256  # groups that plain code filters at once, which bounds its memory
_RANK_BITS = 9  # enough to number the (2·REACH + 1)² shifts
_JITTER = 1e-6  # of a covariance's trace, which keeps it positive in float32
# A group's mean moves this far from the pilot's towards the data's, and half as far where its spread is
# _FLAT times the noise's. Flat groups must not follow: they would show the ghosts of an inexact PSF.
_FRESH_MEAN = 0.6
_FLAT = 0.3
_LEAST_SPREAD = 0.1  # of the noise's, so that the weight of a flat group stays finite

_VECTOR_CODE = OptionalKernel("ebdeblur.numerics.blocks.vector_code", "add_corrections")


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


def filter_groups(
    noisy: np.ndarray, pilot: np.ndarray, groups: np.ndarray, noise: np.ndarray, loudness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sum, at each pixel, of the estimates z − N(C + N)⁻¹(z − m), and the sum of their weights.

    m and C are a group's mean and covariance in the pilot. N is `noise`, the covariance of the noise in a
    block, times the group's `loudness`.
    """
    total, starts, cover = np.zeros((3, noisy.size), np.float32)
    arguments = noisy, pilot, groups, noise, loudness, total, starts
    if not _VECTOR_CODE.ran(*arguments):
        _add_corrections(*arguments)
    for offset in _offsets(noisy):
        cover[offset:] += starts[: starts.size - offset]
    return (total + cover * noisy.ravel()).reshape(noisy.shape), cover.reshape(noisy.shape)


def _add_corrections(
    noisy: np.ndarray,
    pilot: np.ndarray,
    groups: np.ndarray,
    noise: np.ndarray,
    loudness: np.ndarray,
    total: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Add each block's weighted −N(C + N)⁻¹(z − m) to `total`, and its weight to `starts` at its first pixel."""
    for first in range(0, len(groups), _BATCH):
        batch, louder = groups[first : first + _BATCH], loudness[first : first + _BATCH, None, None]
        pixels = batch[:, None] + _offsets(noisy)[:, None]  # (group, pixel, member)
        x, z = pilot.take(pixels), noisy.take(pixels)
        mean = x.mean(axis=2, keepdims=True)
        x, z = x - mean, z - mean
        covariance = x @ x.swapaxes(1, 2) / _MEMBERS
        trace = covariance.trace(axis1=1, axis2=2)[:, None, None]
        spread = trace / (louder * noise.trace())
        z -= _FRESH_MEAN * spread / (spread + _FLAT) * z.mean(axis=2, keepdims=True)
        covariance += louder * noise + _JITTER * trace * np.eye(_AREA, dtype=np.float32)
        weight = 1 / (louder * np.sqrt(spread + _LEAST_SPREAD))
        np.add.at(
            total, pixels.ravel(), (-weight * louder * (noise @ np.linalg.solve(covariance, z))).ravel()
        )
        np.add.at(starts, batch, weight[:, 0])


def _offsets(picture: np.ndarray) -> np.ndarray:
    """Of a block's pixels from its first."""
    return np.add.outer(np.arange(SIDE) * picture.shape[1], np.arange(SIDE)).ravel()
