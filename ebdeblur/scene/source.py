"""Divide a picture into the groups of channels that are restored together."""

from dataclasses import dataclass

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.pipeline.request import Request
from ebdeblur.scene import colour
from ebdeblur.scene.group import Group, Region, arranged, checked_axes, working_units
from ebdeblur.scene.jpeg_traces import traced_tables
from ebdeblur.scene.trust.borders import scene_region

_SMALLEST_SIDE = 8
_HIGHLIGHT_SHARE = 0.2  # more than this at the top level is paper or a backdrop that happens to be white
_BRIGHTEST_FLOAT_SRGB = 4.0


@dataclass(frozen=True)
class Source:
    """A picture, and what is known of how it was recorded."""

    array: np.ndarray
    axes: str
    dead: np.ndarray | None
    jpeg_tables: tuple[np.ndarray, ...] | None
    saturation: float | None

    @classmethod
    def of(
        cls,
        array: np.ndarray,
        axes: str | None = None,
        mask: np.ndarray | None = None,
        jpeg_tables: tuple[np.ndarray, ...] | None = None,
        saturation: float | None = None,
    ) -> "Source":
        hidden = np.asarray(np.ma.getmask(array))
        array = np.asarray(array)
        axes = checked_axes(array, axes)
        dead = None if mask is None else _broadcast_mask(np.asarray(mask) != 0, array.shape, axes)
        if np.any(hidden):
            dead = hidden if dead is None else dead | hidden
        if saturation is None and array.dtype.kind in "ui":
            saturation = float(np.iinfo(array.dtype).max)
        if jpeg_tables is None and array.dtype == np.uint8:
            planes = arranged(array, axes)
            jpeg_tables = traced_tables(planes[(0,) * (planes.ndim - 3)])
        return cls(array, axes, dead, jpeg_tables, saturation)

    def groups(self, request: Request) -> list[tuple[Group, Region]]:
        """Each group, and the part of the frame that it covers."""
        periodic, white = request.settings.boundary == "periodic", self._white(request)
        model = request.models[0]
        centred = model.noise.ADDITIVE and not model.prior.POINT_SOURCES and not model.floored
        found = []
        for index, pixels in enumerate(arranged(self.array, self.axes)):
            dead = None if self.dead is None else arranged(self.dead, self.axes)[index]
            whole = slice(0, pixels.shape[-3]), slice(0, pixels.shape[-2])
            region = whole if periodic else scene_region(pixels, dead)
            inside = (..., *region, slice(None))
            pixels, dead = pixels[inside], None if dead is None else dead[inside]
            mean, scale = working_units(pixels, dead, white)
            space = self._space(request, mixed=centred and model.noise.GAUSSIAN)
            offset = mean if centred else np.zeros_like(mean)
            found.append(
                (Group(pixels, dead, space, offset, scale, self._clipping(pixels), white, periodic), region)
            )
        return found

    def _space(self, request: Request, mixed: bool) -> colour.ColourSpace:
        """Other noises, the floor and sparsity all belong to the samples themselves, not to their mixtures."""
        if not self.axes.endswith("S"):
            return colour.GREY
        if not mixed:
            return colour.RGB
        earlier = (request.settings.params or {}).get("channels")
        coded = earlier == list(colour.YCBCR.names) if earlier else bool(self.jpeg_tables)
        return colour.YCBCR if coded else colour.OPPONENT

    def _clipping(self, pixels: np.ndarray) -> float | None:
        if self.saturation is None or np.mean(pixels[..., ::3, ::3, :] >= self.saturation) > _HIGHLIGHT_SHARE:
            return None
        return self.saturation

    def _white(self, request: Request) -> float | None:
        if not request.settings.linear:
            return None
        if self.saturation is None and np.nanmax(self.array) > _BRIGHTEST_FLOAT_SRGB:
            raise InputError(
                "--linear takes sRGB as integers, or as floats from 0 to 1; these floats go far higher"
            )
        return self.saturation or 1.0


def obstacle(group: Group) -> str | None:
    """Why nothing can be estimated from this group, if so."""
    if min(group.frame) < _SMALLEST_SIDE:
        return f"the picture is under {_SMALLEST_SIDE} pixels across"
    return "the picture has no variation" if group.scale == 0 else None


def _broadcast_mask(mask: np.ndarray, shape: tuple[int, ...], axes: str) -> np.ndarray:
    plane = shape[axes.index("Y") :][:2]
    if mask.shape != shape and axes.endswith("S"):
        mask, plane = mask[..., None], (*plane, 1)
    if mask.shape not in (shape, plane, (*shape[:-1], 1)):
        given = mask.shape[:-1] if axes.endswith("S") else mask.shape
        raise InputError(f"the mask has shape {given}, and the picture {shape}")
    return np.broadcast_to(mask, shape)
