"""An array as volumes, one for each channel and time point. It is read a region at a time, so it may be lazy."""

import itertools
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.operators.base import Region
from ebdeblur.scene.group import checked_axes
from ebdeblur.scene.trust.declared import dead_pixels, given_weight
from ebdeblur.scene.trust.fill import constant_areas
from ebdeblur.scene.trust.verdict import Verdict, product

UNNAMED = "QI"  # the letters that stand for an axis of unknown meaning
_NO_DATA = "places marked as having no data were left out, and stay as they are"


@dataclass(frozen=True)
class Piece:
    """A region of one volume."""

    raw: np.ndarray  # as it is stored
    patch: Patch  # in working units
    kept: np.ndarray | None  # the voxels that come back as they were
    notes: list[str]


@dataclass(frozen=True)
class Stack:
    array: Any  # anything with a shape, a dtype and NumPy's slicing
    axes: str
    depth_axis: int
    verdicts: list[Verdict]  # on the whole array
    saturation: float | None

    @classmethod
    def of(
        cls,
        array: Any,
        axes: str | None = None,
        mask: np.ndarray | None = None,
        weight: Any = None,
        saturation: float | None = None,
    ) -> "Stack":
        hidden = np.asarray(np.ma.getmask(array)) if isinstance(array, np.ndarray) else None
        if isinstance(array, np.ndarray) or not (hasattr(array, "shape") and hasattr(array, "dtype")):
            array = np.asarray(array)
        shape, dtype = tuple(array.shape), np.dtype(array.dtype)
        axes = checked_axes(np.broadcast_to(np.zeros((), dtype), shape), axes)
        stacked = [index for index, letter in enumerate(axes) if letter not in "CYXS"]
        if not stacked:
            raise InputError(f"a volume needs a z axis, and this picture has the axes {axes}")
        verdicts = [
            *(dead_pixels(dead, shape, axes) for dead in (mask, hidden)),
            Verdict(weight, _NO_DATA, keep=True)
            if _stays_on_disk(weight, shape)
            else given_weight(weight, shape, axes),
        ]
        if saturation is None and dtype.kind in "ui":
            saturation = float(np.iinfo(dtype).max)
        depth_axis = axes.index("Z") if "Z" in axes else stacked[-1]
        return cls(array, axes, depth_axis, [verdict for verdict in verdicts if verdict], saturation)

    @property
    def frame(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self._spatial)

    @property
    def channels(self) -> int:
        """The colours of an RGB stack are dyes like any others."""
        return math.prod(self.array.shape[axis] for axis in self._coloured)

    @property
    def times(self) -> int:
        return math.prod(self.array.shape) // (self.channels * math.prod(self.frame))

    @property
    def _spatial(self) -> tuple[int, ...]:
        rows = len(self.axes.removesuffix("S")) - 2
        return self.depth_axis, rows, rows + 1

    @property
    def _coloured(self) -> list[int]:
        return [axis for axis, letter in enumerate(self.axes) if letter in "CS"]

    def index(self, channel: int, time: int, region: Region) -> tuple[int | slice, ...]:
        """Of a region in the array, or in any other of its shape."""
        places: dict[int, int | slice] = dict(zip(self._spatial, region, strict=True))
        others = [axis for axis in range(len(self.axes)) if axis not in (*places, *self._coloured)]
        for number, axes in ((channel, self._coloured), (time, others)):
            at = np.unravel_index(number, [self.array.shape[axis] for axis in axes]) if axes else ()
            places |= dict(zip(axes, map(int, at), strict=True))
        return tuple(places[axis] for axis in range(len(self.axes)))

    def slabs(self, planes: int) -> list[Region]:
        edges = [*range(0, self.frame[0], planes), self.frame[0]]
        return [(slice(*ends), slice(None), slice(None)) for ends in itertools.pairwise(edges)]

    def read(self, channel: int, time: int, region: Region, scale: float = 1.0) -> Piece:
        index = self.index(channel, time, region)
        raw = np.asarray(self.array[index])
        verdicts = [replace(verdict, weight=verdict.weight[index], note="") for verdict in self.verdicts]
        if raw.dtype.kind == "f" and not (known := np.isfinite(raw)).all():
            verdicts.append(
                Verdict(known, "NaN or infinite values were left out, and stay as they are", keep=True)
            )
        weight = product(verdicts)
        for found in constant_areas(raw[..., None], None if weight is None else weight[..., None]):
            uncounted = re.sub(r" \(.*?\)", "", found.note)  # the count is this region's alone
            verdicts.append(Verdict(found.weight[..., 0], uncounted, found.keep))
        values = np.multiply(raw, scale, dtype=np.result_type(raw.dtype, np.float32)).astype(
            np.float32, copy=False
        )
        kept = product(verdict for verdict in verdicts if verdict.keep)
        return Piece(
            raw,
            Patch(values).weighted(product(verdicts)),
            None if kept is None else kept == 0,
            [verdict.note for verdict in verdicts if verdict.note],
        )


def _stays_on_disk(weight: Any, shape: tuple[int, ...]) -> bool:
    """Flags for every voxel need no check, so they too can be read a region at a time."""
    return (
        not isinstance(weight, np.ndarray)
        and getattr(weight, "shape", None) == shape
        and weight.dtype == bool
    )
