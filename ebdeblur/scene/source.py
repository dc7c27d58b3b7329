"""Divide a picture into the groups of channels that are restored together."""

from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.problem.model import Model
from ebdeblur.scene import colour
from ebdeblur.scene.group import Group, Region, arranged, checked_axes, working_units
from ebdeblur.scene.jpeg_traces import traced_tables
from ebdeblur.scene.trust.clipping import clipping_levels
from ebdeblur.scene.trust.declared import dead_pixels, given_weight, missing_values
from ebdeblur.scene.trust.fill import constant_areas
from ebdeblur.scene.trust.verdict import Verdict, product
from ebdeblur.settings import Settings

_SMALLEST_SIDE = 8
_BRIGHTEST_FLOAT_SRGB = 4.0


@dataclass(frozen=True)
class Source:
    """A picture, and what is known of how it was recorded."""

    array: np.ndarray
    axes: str
    verdicts: list[Verdict]  # on the whole array
    jpeg_tables: tuple[np.ndarray, ...] | None
    saturation: float | None
    lossy: bool = False

    @classmethod
    def of(
        cls,
        array: np.ndarray,
        axes: str | None = None,
        mask: np.ndarray | None = None,
        jpeg_tables: tuple[np.ndarray, ...] | None = None,
        saturation: float | None = None,
        weight: np.ndarray | None = None,
        lossy: bool | None = None,
    ) -> "Source":
        hidden = np.asarray(np.ma.getmask(array))
        array = np.asarray(array)
        axes = checked_axes(array, axes)
        verdicts = [
            missing_values(array, axes),
            *(dead_pixels(dead, array.shape, axes) for dead in (mask, hidden)),
            given_weight(weight, array.shape, axes),
        ]
        if saturation is None and array.dtype.kind in "ui":
            saturation = float(np.iinfo(array.dtype).max)
        if jpeg_tables is None and array.dtype == np.uint8:
            planes = arranged(array, axes)
            jpeg_tables = traced_tables(planes[(0,) * (planes.ndim - 3)])
        return cls(
            array,
            axes,
            [verdict for verdict in verdicts if verdict],
            jpeg_tables,
            saturation,
            bool(lossy),
        )

    def groups(self, model: Model, settings: Settings) -> list[Group]:
        periodic, white = settings.boundary == "periodic", self._white(settings)
        centred = model.noise.ADDITIVE and not model.prior.POINT_SOURCES and not model.floored
        space = self._space(settings, mixed=centred and model.noise.GAUSSIAN)
        groups, alone = [], len(arranged(self.array, self.axes)) == 1
        for index, pixels in enumerate(arranged(self.array, self.axes)):
            verdicts = [replace(v, weight=arranged(v.weight, self.axes)[index]) for v in self.verdicts]
            constant = constant_areas(pixels, product(verdicts))
            scene = None if periodic else product(verdict for verdict in constant if verdict.keep)
            region = (
                (slice(0, pixels.shape[-3]), slice(0, pixels.shape[-2])) if scene is None else _bounds(scene)
            )
            inside = (..., *region, slice(None))
            verdicts = [replace(v, weight=v.weight[inside]) for v in (*verdicts, *constant)]
            pixels, weight = pixels[inside], product(verdicts)
            mean, scale = working_units(pixels, weight, white)
            offset, level = (
                mean if centred else np.zeros_like(mean),
                clipping_levels(pixels, weight, self.saturation),
            )
            groups.append(
                Group(pixels, region, verdicts, space, offset, scale, level, white, periodic, alone)
            )
        return groups

    def _space(self, settings: Settings, mixed: bool) -> colour.ColourSpace:
        """Other noises, the floor and sparsity all belong to the samples themselves, not to their mixtures."""
        if not self.axes.endswith("S"):
            return colour.GREY
        if not mixed:
            return colour.RGB
        earlier = (settings.params or {}).get("channels")
        coded = earlier == list(colour.YCBCR.names) if earlier else bool(self.jpeg_tables) or self.lossy
        return colour.YCBCR if coded else colour.OPPONENT

    def _white(self, settings: Settings) -> float | None:
        if not settings.linear:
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


def _bounds(weight: np.ndarray) -> Region:
    """The least rectangle of (..., rows, columns, samples) that holds all the weight."""
    plane = np.asarray(weight.any(axis=(*range(weight.ndim - 3), -1)))
    rows, columns = (np.flatnonzero(plane.any(axis=axis)).tolist() for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
