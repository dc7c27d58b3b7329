"""From a scene with a rim on all six sides to the frame that is recorded of it, and back.

Each plane goes through a 2-D FFT, and the sum along z is then taken directly, a frequency at a time. So nothing
wraps in z, and the rim's planes are transformed on the scene's side only.
"""

import math

import numpy as np
from numpy import float32, uint64

from ebdeblur.numerics.fft.planes import irfft2, rfft2
from ebdeblur.numerics.fourier import Grid, Shape, fast_length
from ebdeblur.numerics.jit import inline, kernel
from ebdeblur.problem.operators.base import Operator, Region
from ebdeblur.threads import Each, over_slabs

_LANES = 64  # frequencies summed side by side; all their planes stay in the cache
_TAPS = 8  # planes of the kernel that are summed in registers
_LEAST_RIM = 16  # across a plane, for both sides together
_LEAST_REACH = 2  # planes of rim, for the prior's stencil


def reaches(frame: Shape, kernel_shape: Shape) -> Shape:
    """How far the kernel counts from its centre: from one side of the frame to the other, and in z a plane more."""
    return tuple(
        min(k // 2, n - (axis > 0)) for axis, (n, k) in enumerate(zip(frame, kernel_shape, strict=True))
    )


def _folded(weights: np.ndarray, planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """That part of a kernel, with all of its light.

    The planes that are cut off join the outermost, which from any plane of the frame lie in the rim.
    """
    kept = weights[:, rows[:, None], columns].astype(float)
    kept *= weights.sum(axis=(1, 2), keepdims=True) / np.maximum(kept.sum(axis=(1, 2), keepdims=True), 1e-30)
    return np.add.reduceat(kept, [0, *planes[1:]])


def scene_shape(frame: Shape, kernel_shape: Shape) -> Shape:
    """In z the rim holds the whole kernel. In a plane, where its edge is faint, opposite sides share one rim."""
    deep, *across = reaches(frame, kernel_shape)
    sides = (n + max(reach, _LEAST_RIM) for n, reach in zip(frame[1:], across, strict=True))
    return frame[0] + 2 * max(deep, _LEAST_REACH), *(fast_length(n) for n in sides)


class OpenConvolution(Operator):
    """A crop of a convolution, fused. The frame lies in the middle of the grid, and the kernel's centre at n // 2."""

    def __init__(
        self, frame: Shape, weights: np.ndarray, spacing: tuple[float, ...] | None = None, each: Each = map
    ) -> None:
        self.frame, self.shape, self._each = frame, scene_shape(frame, weights.shape), each
        self.grid, self._recorded = Grid(self.shape, spacing), np.empty(frame, float32)
        starts = [(whole - n) // 2 for whole, n in zip(self.shape, frame, strict=True)]
        self._inner = tuple(slice(start, start + n) for start, n in zip(starts, frame, strict=True))
        half = (self.shape[1], self.shape[2] // 2 + 1)
        self._of_scene, self._of_frame = (
            np.zeros((n, *half), np.complex64) for n in (self.shape[0], frame[0])
        )
        self._groups = math.ceil(math.prod(half) / _LANES)
        taps = _TAPS * math.ceil((2 * starts[0] + 1) / _TAPS)
        self._taps = np.zeros((self._groups, taps, 2, _LANES), float32)
        self.use(weights)

    def use(self, weights: np.ndarray) -> None:
        """Take another kernel of the same shape."""
        self._kernel = weights
        lags = [
            np.arange(-reach, min(reach + 1, k - k // 2))
            for reach, k in zip(reaches(self.frame, weights.shape), weights.shape, strict=True)
        ]
        weights = _folded(weights, *(lag + k // 2 for lag, k in zip(lags, weights.shape, strict=True)))
        # The shift brings the frame to the corner, where the transforms can skip the rim's rows.
        places = np.ix_(*((lags[axis] - self.inner[axis].start) % self.shape[axis] for axis in (1, 2)))
        plane, count = np.zeros(self.shape[1:], float32), self._of_frame[0].size
        # The last group of frequencies overlaps the one before.
        grouped = np.minimum(np.arange(0, count, _LANES), count - _LANES)[:, None] + np.arange(_LANES)
        for lag, values in zip(lags[0], weights, strict=True):
            plane[places] = values
            line = rfft2(plane, plane.shape).take(grouped)
            tap = self._taps[:, self.inner[0].start - lag]
            tap[:, 0], tap[:, 1] = line.real, line.imag

    @property
    def inner(self) -> Region:
        return self._inner

    @property
    def kernel(self) -> np.ndarray:
        return self._kernel

    def forward(self, scene: np.ndarray) -> np.ndarray:
        self._apply(scene, self._of_scene, self._of_frame, self._recorded, adjoint=False)
        return self._recorded

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        self.adjoint_into(data, scene := np.empty(self.shape, float32))
        return scene

    def adjoint_into(self, data: np.ndarray, out: np.ndarray) -> None:
        self._apply(data, self._of_frame, self._of_scene, out, adjoint=True)

    def _apply(
        self, field: np.ndarray, before: np.ndarray, after: np.ndarray, out: np.ndarray, adjoint: bool
    ) -> None:
        plane, size = self.shape[1:], math.prod(self.shape[1:])
        source, sums = (each.reshape(len(each), -1).view(float32) for each in (before, after))

        def transform(slab: slice) -> None:
            rfft2(field[slab], plane, out=before[slab])

        def mix(groups: slice) -> None:
            _sum_along_z(source, self._taps, adjoint, groups.start, groups.stop, sums)

        def invert(slab: slice) -> None:
            irfft2(after[slab], plane, 1 / size, destroy=True, out=out[slab])

        over_slabs(self._each, transform, len(field), size)
        over_slabs(self._each, mix, self._groups, _LANES * len(after))
        over_slabs(self._each, invert, len(out), size)


@inline
def _product(transfer: np.ndarray, at: uint64, parts: np.ndarray, place: uint64) -> tuple[float32, float32]:
    a, b, c, d = transfer[at], transfer[at + uint64(_LANES)], parts[place], parts[place + uint64(_LANES)]
    return a * c - b * d, a * d + b * c


@kernel
def _sum_along_z(
    source: np.ndarray, transfer: np.ndarray, adjoint: bool, first: int, last: int, out: np.ndarray
) -> None:
    """out[z] = Σₖ transfer[k]·source[z + k], or its adjoint. Real and imaginary parts alternate in both arrays."""
    depth, taps, size = source.shape[0], transfer.shape[1], 2 * _LANES
    # The adjoint is the same sum over the conjugate, with both ends turned over and the source moved along.
    parts, total = np.zeros((depth + 2 * taps) * size, float32), np.empty(size, float32)
    sign, lead = (float32(-1), out.shape[0] - depth) if adjoint else (float32(1), 0)
    for group in range(first, last):
        weights, start = transfer[group].ravel(), min(size * group, source.shape[1] - size)
        for z in range(depth):
            line = source[depth - 1 - z if adjoint else z, start:]
            here = parts[(lead + z) * size :]
            for j in range(_LANES):
                here[j], here[_LANES + j] = line[2 * j], sign * line[2 * j + 1]
        for z in range(out.shape[0]):
            for j in range(size):
                total[j] = 0
            for k in range(max(lead - z, 0) // _TAPS * _TAPS, min(lead + depth - z, taps), _TAPS):
                for j in range(_LANES):
                    real, imaginary = total[j], total[_LANES + j]
                    for tap in range(_TAPS):
                        at = (k + tap) * size + j
                        re, im = _product(weights, uint64(at), parts, uint64(at + z * size))
                        real, imaginary = real + re, imaginary + im
                    total[j], total[_LANES + j] = real, imaginary
            line = out[out.shape[0] - 1 - z if adjoint else z, start:]
            for j in range(_LANES):
                line[2 * j], line[2 * j + 1] = total[j], sign * total[_LANES + j]
