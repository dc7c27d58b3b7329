"""One channel of a stack, as the patches that its estimates and its blocks are made from."""

from dataclasses import dataclass, replace

from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Patch
from ebdeblur.recipes.volume.hot_voxels import hot_voxels, sharpness
from ebdeblur.recipes.volume.overview import Overview
from ebdeblur.recipes.volume.stack import Piece, Region, Stack

_HOT = "single voxels too sharp for the blur (hot pixels, cosmic rays) were filled in"


@dataclass(frozen=True)
class Channel:
    stack: Stack
    number: int
    overview: Overview
    spacing: tuple[float, ...]
    periodic: bool

    @property
    def scale(self) -> float:
        return self.overview.scale

    def window(self, shape: tuple[int, ...], fullest: bool = True, model: Model | None = None) -> Patch:
        return self.read(
            self.overview.time, self.overview.window(shape, self.stack.frame, fullest), model
        ).patch

    def read(self, time: int, region: Region, model: Model | None = None) -> Piece:
        """Given a model whose noise is known, hot voxels are left out."""
        piece = self.stack.read(self.number, time, region, self.scale)
        clipped = None if self.overview.clipping is None else piece.raw >= self.overview.clipping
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
