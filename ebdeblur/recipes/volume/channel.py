"""One channel of a stack, as the patches that its estimates and its blocks are made from."""

import math
from dataclasses import dataclass, replace

from ebdeblur.numerics.fourier import Shape
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.operators.base import Region
from ebdeblur.problem.operators.open_convolution import scene_shape
from ebdeblur.recipes.volume.hot_voxels import hot_voxels, sharpness
from ebdeblur.recipes.volume.scan import Scan
from ebdeblur.recipes.volume.stack import Piece, Stack
from ebdeblur.scene.tiling import Footprint

_HOT = "single voxels too sharp for the blur (hot pixels, cosmic rays) were filled in"
_SCENE_BYTES, _FRAME_BYTES, _ADMM_BYTES, _BOOTSTRAP_BYTES = 32, 36, 220, 28  # for each voxel
_LEAST_OVERLAP, _MOST_OVERLAP = (6, 16, 16), (24, 48, 48)  # between them, half the kernel


@dataclass(frozen=True)
class Channel:
    stack: Stack
    number: int
    scan: Scan
    spacing: tuple[float, ...]
    periodic: bool

    @property
    def scale(self) -> float:
        return self.scan.scale

    def window(self, shape: tuple[int, ...], fullest: bool = True, model: Model | None = None) -> Patch:
        return self.read(self.scan.time, self.scan.window(shape, self.stack.frame, fullest), model).patch

    def read(self, time: int, region: Region, model: Model | None = None) -> Piece:
        """Given a model whose noise is known, hot voxels are left out."""
        piece = self.stack.read(self.number, time, region, self.scale)
        clipped = None if self.scan.clipping is None else piece.raw >= self.scan.clipping
        patch = replace(
            piece.patch,
            clipped=clipped if clipped is not None and clipped.any() else None,
            periodic=self.periodic and piece.raw.shape == self.stack.frame,
            spacing=self.spacing,
        )
        if model is None or model.noise.SPREAD is not None:
            return replace(piece, patch=patch)
        offset, gain, sigma = (model.noise[name] for name in ("offset", "gain", "sigma"))
        hot = hot_voxels(patch.values - offset, sharpness(model.blur.kernel()), sigma**2, gain)
        if hot.any():
            return replace(piece, patch=patch.weighted(~hot), notes=[*piece.notes, _HOT])
        return replace(piece, patch=patch)


def footprint(kernel: Shape, descending: bool, uncertainty: bool = False) -> Footprint:
    """Two neighbours fade into each other over the middle half of what they share."""

    def need(shape: Shape) -> float:
        extra = _BOOTSTRAP_BYTES * uncertainty * math.prod(shape)
        if descending:
            return (
                _SCENE_BYTES * math.prod(scene_shape(shape, kernel)) + _FRAME_BYTES * math.prod(shape) + extra
            )
        return _ADMM_BYTES * math.prod(n + k + 8 for n, k in zip(shape, kernel, strict=True)) + extra

    overlap = tuple(
        min(max(k // 2, low), high)
        for k, low, high in zip(kernel, _LEAST_OVERLAP, _MOST_OVERLAP, strict=True)
    )
    return Footprint(overlap, tuple(margin // 2 for margin in overlap), need)
