"""A PSF in three dimensions: its widths, its resampling, and its form in a report."""

import base64
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.problem.blurs.families import Measured
from ebdeblur.problem.blurs.microscopes import LARGEST_KERNEL, Microscope, Voxel

_SAME_VOXEL = 0.02  # calibrations of one instrument differ by less
_WELL_SAMPLED = 2.0  # voxels across the half maximum; a narrower spot is averaged over each voxel
_SUBSAMPLES = 8


@dataclass(frozen=True, eq=False)
class MeasuredStack(Measured):
    """Its weights are float32, so that a report holds them exactly."""

    voxel: Voxel | None = None

    @classmethod
    def of(cls, kernel: np.ndarray, voxel: Voxel | None) -> "MeasuredStack":
        return cls(weights=(kernel / kernel.sum(dtype=float)).astype(np.float32), voxel=voxel)

    @classmethod
    def stored(cls, stack: Mapping[str, Any]) -> "MeasuredStack":
        shape = [int(stack[axis]) for axis in ("planes", "rows", "columns")]
        if not 0 < math.prod(shape) <= LARGEST_KERNEL:
            raise ValueError(f"its PSF stack claims the shape {shape}")
        try:
            data = zlib.decompressobj().decompress(base64.b64decode(stack["weights"]), 4 * math.prod(shape))
        except zlib.error:
            raise ValueError("its PSF stack is damaged") from None
        weights = np.frombuffer(data, "<f4").reshape(shape).astype(np.float32)
        if not abs(weights.sum(dtype=float) - 1) < 1e-3:
            raise ValueError("its PSF stack does not sum to 1")
        return cls(weights=weights)

    def on(self, voxel: Voxel | None) -> "MeasuredStack":
        """For a stack of these voxels. Where either size is unknown, the two are taken to agree."""
        if voxel is None or self.voxel is None or np.allclose(voxel, self.voxel, rtol=_SAME_VOXEL, atol=0):
            return replace(self, voxel=voxel or self.voxel)
        return self.of(resampled(self.weights, np.divide(voxel, self.voxel)), voxel)

    def summary(self) -> str:
        return f"measured PSF, {'×'.join(map(str, self.weights.shape[::-1]))} voxels"

    def describe(self) -> dict[str, Any]:
        # As a table of numbers a stack would take megabytes, and three levels mean a kernel for each channel.
        weights = base64.b64encode(zlib.compress(self.weights.astype("<f4").tobytes(), 1)).decode()
        stack = {
            **dict(zip(("planes", "rows", "columns"), self.weights.shape, strict=True)),
            "weights": weights,
        }
        voxel = {"voxel": dict(zip("zyx", self.voxel, strict=True))} if self.voxel else {}
        return {"family": self.family, **voxel, "stack": stack}


def with_stored_voxel(piece: Any, entry: Mapping[str, Any]) -> Any:
    """A volume's blur with the voxel that its entry in a report names. Any other piece stays as it is."""
    if isinstance(piece, Microscope):
        piece.check()
    if not entry.get("voxel"):
        return piece
    voxel = tuple(float(entry["voxel"][axis]) for axis in "zyx")
    if not all(0 < side < math.inf for side in voxel):
        raise ValueError("its voxel is not three positive sizes")
    return replace(piece, voxel=voxel)


def widths(spot: np.ndarray, peak: tuple[int, ...] | None = None) -> np.ndarray:
    """The full width at half maximum along each axis through the peak, in voxels."""
    peak = peak or tuple(map(int, np.unravel_index(spot.argmax(), spot.shape)))
    found, half = np.zeros(spot.ndim), spot[peak] / 2
    for axis, at in enumerate(peak):
        line = np.moveaxis(spot, axis, -1)[peak[:axis] + peak[axis + 1 :]]
        for side in (line[at:], line[at::-1]):
            side = np.append(side, 0)
            out = max(int(np.argmax(side < half)), 1)
            found[axis] += out - 1 + (side[out - 1] - half) / (side[out - 1] - side[out] or 1)
    return found


def resampled(kernel: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """On voxels that are `ratios` times as large, by cubic splines, and about the same centre."""
    from scipy.interpolate import CubicSpline

    reaches = [int((length - 1) // 2 / ratio) for length, ratio in zip(kernel.shape, ratios, strict=True)]
    if math.prod(2 * reach + 1 for reach in reaches) > LARGEST_KERNEL:
        raise InputError(
            "the PSF's voxels are far larger than the stack's; check both files' units, or give --voxel"
        )
    for axis, (reach, ratio, width) in enumerate(zip(reaches, ratios, widths(kernel), strict=True)):
        length = kernel.shape[axis]
        if length > 1:
            box = math.sqrt(max(ratio**2 - 1, 0)) if width < _WELL_SAMPLED * ratio else 0.0
            within = box * ((np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5)
            places = np.add.outer(length // 2 + ratio * np.arange(-reach, reach + 1), within)
            matrix = CubicSpline(np.arange(length), np.eye(length))(places.clip(0, length - 1)).mean(axis=1)
            kernel = np.moveaxis(np.tensordot(matrix, kernel, (1, axis)), 0, axis)
    return np.maximum(kernel, 0)
