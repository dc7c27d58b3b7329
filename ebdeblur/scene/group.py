"""An array as groups of channels, read a patch at a time so that a large picture is never copied whole."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.operators.base import Region
from ebdeblur.scene.colour import ColourSpace, from_linear, linear_slope, to_linear
from ebdeblur.scene.trust.verdict import Verdict, product

_WORKING_RANGE = 255.0  # the papers' settings are stated for it, and squares of it are safe in float32
_SAMPLE = 1 << 20  # pixels that are enough to judge a range by


def arranged(array: np.ndarray, axes: str) -> np.ndarray:
    """A view with the axes (channels, stack..., rows, columns, samples); there is at least one stack axis."""
    view = array if axes.endswith("S") else array[..., None]
    view = np.moveaxis(view, axes.index("C"), 0) if "C" in axes else view[None]
    return view if view.ndim > 4 else view[:, None]


def checked_axes(array: np.ndarray, axes: str | None) -> str:
    if array.dtype.kind not in "buif":
        raise InputError(f"the picture must hold real numbers, not {array.dtype}")
    if array.ndim < 2 or not array.size:
        raise InputError(f"the picture must have rows and columns, and its shape is {array.shape}")
    if axes is None:
        colour = "S" if array.ndim > 2 and array.shape[-1] == 3 else ""
        if array.ndim == 3 and array.shape[-1] in (1, 2, 4) and array.shape[0] > 4:
            raise InputError(f"shape {array.shape} is neither grey nor RGB; drop the alpha, or give axes")
        return "Q" * (array.ndim - 2 - len(colour)) + "YX" + colour
    axes = axes.upper()
    plane = "YXS" if axes.endswith("S") else "YX"
    if len(axes) != array.ndim or not axes.endswith(plane) or axes.count("C") > 1:
        raise InputError(
            f"axes {axes!r} must give a letter for each of {array.ndim} dimensions and end in YX or YXS"
        )
    if plane == "YXS" and array.shape[-1] != 3:
        raise InputError(f"the S axis holds red, green and blue, not {array.shape[-1]} samples")
    return axes


@dataclass(frozen=True)
class Group:
    """Channels that share a blur: the three of a colour picture, or a single one.

    Working values are (file value − offset)·scale, mixed into the colour space.
    """

    pixels: np.ndarray  # (stack..., rows, columns, samples), in the file's type
    region: Region  # where they lie in the picture
    verdicts: list[Verdict]  # on these pixels
    space: ColourSpace
    offset: np.ndarray  # for each sample
    scale: float
    saturation: np.ndarray | None  # for each sample
    white: float | None  # the level of sRGB white, to work in linear light
    periodic: bool
    alone: bool = True  # whether the picture has no other channels

    @property
    def frame(self) -> tuple[int, int]:
        return self.pixels.shape[-3], self.pixels.shape[-2]

    @property
    def planes(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(self.pixels.shape[:-3]))

    def cut(self, plane: tuple[int, ...], region: Region) -> "Group":
        """The same of one region of one plane. In a periodic picture the region may pass the edges."""
        index: Any = region
        if any(s.start < 0 or s.stop > n for s, n in zip(region, self.frame, strict=True)):
            index = np.ix_(*(np.arange(s.start, s.stop) % n for s, n in zip(region, self.frame, strict=True)))
        whole = all((s.start, s.stop) == (0, n) for s, n in zip(region, self.frame, strict=True))
        verdicts = [replace(verdict, weight=verdict.weight[plane][index][None]) for verdict in self.verdicts]
        return replace(
            self, pixels=self.pixels[plane][index][None], verdicts=verdicts, periodic=self.periodic and whole
        )

    def patches(self, plane: tuple[int, ...], region: Region, only: int | None = None) -> list[Patch]:
        """Each channel of a region, or one."""
        part = self.cut(plane, region)
        raw = part.pixels[0]
        # Centre in a type that holds every digit of the file's.
        samples = np.moveaxis(raw, -1, 0).astype(np.result_type(raw.dtype, np.float32), order="C")
        clipped = None
        if self.saturation is not None and np.any(
            reached := samples >= self.saturation.astype(samples.dtype)[:, None, None]
        ):
            clipped = reached
        if self.white is not None:
            samples = to_linear(samples, self.white)
        samples -= self.offset[:, None, None].astype(samples.dtype)
        samples *= self.scale
        with np.errstate(over="ignore"):  # a no-data value may be the least float64; its weight is 0
            values = samples.astype(np.float32, copy=False)
        weight = product(replace(v, weight=np.moveaxis(v.weight[0], -1, 0)) for v in part.verdicts)
        if weight is not None:
            values[weight == 0] = 0  # infinities would not mix
        channels = range(len(values)) if only is None else [only]
        space = self.space
        return [
            Patch(space.mix(values, c), None, space.clipped(clipped, c), part.periodic).weighted(
                space.weight(weight, c)
            )
            for c in channels
        ]

    def to_file(self, channels: np.ndarray, dtype: Any) -> np.ndarray:
        """From (channels, rows, columns) in working units to (rows, columns, samples) in the file's."""
        samples = self.space.unmix(channels).astype(dtype, copy=False)
        samples /= self.scale
        samples += self.offset[:, None, None].astype(dtype)
        return np.moveaxis(samples if self.white is None else from_linear(samples, self.white), 0, -1)

    def deviation_in_file(self, variances: np.ndarray, restored: np.ndarray) -> np.ndarray:
        deviation = np.moveaxis(np.sqrt(self.space.unmix_variance(variances)), 0, -1) / self.scale
        return deviation if self.white is None else deviation / linear_slope(restored, self.white)


def working_units(
    pixels: np.ndarray, weight: np.ndarray | None, white: float | None
) -> tuple[np.ndarray, float]:
    """The mean of each sample, and a power of two that brings the range near 255; 0 if all is flat."""
    stride = max(1, math.isqrt(pixels.size // _SAMPLE))
    for step in dict.fromkeys((stride, 1)):  # a few bright pixels may hide from a sparse look
        values = np.moveaxis(pixels[..., ::step, ::step, :], -1, 0)
        known = (
            np.ones((len(values), 1), bool)
            if weight is None
            else np.moveaxis(weight[..., ::step, ::step, :], -1, 0) > 0
        )
        samples = [
            sample.ravel() if good.all() else sample[good] for sample, good in zip(values, known, strict=True)
        ]
        if all(sample.size for sample in samples):
            span = max(float(sample.max()) - float(sample.min()) for sample in samples)
            if span > 0:
                if white is not None:
                    samples = [to_linear(sample.astype(np.float32), white) for sample in samples]
                ratio = _WORKING_RANGE / span
                scale = 1.0 if 0.5 <= ratio <= 4 else 2.0 ** round(math.log2(ratio))
                return np.array([sample.mean(dtype=float) for sample in samples]), scale
    return np.zeros(pixels.shape[-1]), 0.0
