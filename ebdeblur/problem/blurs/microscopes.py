"""The blurs of volumes that follow from a microscope's optics. Wavelengths are in nm, other lengths in µm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.problem.blurs.base import LARGEST_SUPPORT, Blur
from ebdeblur.problem.blurs.optics import Lens, through_pinhole
from ebdeblur.problem.spec import Key

Voxel = tuple[float, float, float]
REQUIRED = ("na", "wavelength")
_COMMON = (
    *map(Key, ("na", "index", "wavelength", "sample_index")),
    Key("depth", -200, 200, positive=False),  # negative where the stack runs towards the coverslip
    Key("spherical", -10, 10, positive=False),
    Key("taper", 0, 5, zero_allowed=True),
)
_SHOWN = {"depth": "depth {:.1f} µm", "spherical": "spherical aberration {:.2f} waves", "taper": "taper {:g}"}
_LIGHT, _INDICES = (150, 3000), (1, 2.5)
_STOKES_SHIFT = 0.94  # excitation over emission, for the usual dyes
_SHEET = 2.0  # its usual thickness, in axial widths of the detecting lens
_RADIAL_SAMPLES = 24  # for each Airy radius
_MOST_SUBSAMPLES = 7  # along a voxel's side
_RINGS = 4.0  # Airy radii that hold the light of a point in focus
_AXIAL_LOBES = 3.0  # the same along z, in axial widths
_DEEPEST, _WIDEST = 48, 96  # voxels from the centre; haze from further away is left to the rim
LARGEST_KERNEL = 1 << 28  # voxels


@dataclass(frozen=True)
class Microscope(Blur):
    """To add one: give `light` and `extent`, and list it in `MICROSCOPES`."""

    OPTIONS: ClassVar[Mapping[str, range | tuple[str, ...]]] = {
        "support": range(1, LARGEST_SUPPORT + 1),
        "planes": range(1, LARGEST_SUPPORT + 1),
        "theory": ("scalar", "vectorial"),
    }
    KEYS: ClassVar[tuple[Key, ...]] = _COMMON
    LENGTHS = ()
    voxel: Voxel | None = None

    @property
    def rank(self) -> int:
        return 3

    def light(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        """A row for each distance from the best focus; `r` is evenly spaced from 0."""
        raise NotImplementedError

    def extent(self, half_depth: float) -> tuple[float, float]:
        """How far the light matters along z and across, in a stack of twice this depth."""
        raise NotImplementedError

    def defaults(self) -> dict[str, float]:
        """For the keys that are neither required nor estimated."""
        return {"sample_index": self["index"], "taper": 0.0}

    def nyquist(self) -> tuple[float, float]:
        return self.lens().nyquist

    def lens(self, wavelength: float | None = None) -> Lens:
        """For the emitted light, or for another whose path has the same errors."""
        emitted, values = self["wavelength"], self.values
        return Lens(
            self["na"],
            self["index"],
            (wavelength or emitted) / 1e3,
            values.get("sample_index", self["index"]),
            abs(values.get("depth", 0.0)),
            values.get("spherical", 0.0) * emitted / (wavelength or emitted),
            self.options.get("theory") == "vectorial",
            values.get("taper", 0.0),
        )

    def check(self) -> None:
        """Refuse values that no microscope has."""
        values, where = self.values, f"--blur {self.family}"
        for name in values.keys() & {"wavelength", "excitation"}:
            if not _LIGHT[0] <= values[name] <= _LIGHT[1]:
                meant = (
                    f"write {name}={1e3 * values[name]:g}" if 0.15 <= values[name] <= 3 else "green is 520"
                )
                raise UsageError(f"{where}: {name}={values[name]:g} is no light, since it is in nm; {meant}")
        for name in values.keys() & {"index", "sample_index"}:
            if not _INDICES[0] <= values[name] <= _INDICES[1]:
                raise UsageError(f"{where}: {name}={values[name]:g} is no refractive index; water has 1.333")
        if values.get("na", 0) >= values.get("index", math.inf):
            raise UsageError(
                f"{where}: na={values['na']:g} must be below the immersion's index={values['index']:g} "
                "(air 1, water 1.333, oil 1.515)"
            )
        for key in self.KEYS:
            if not key.low <= values.get(key.name, key.low) <= key.high:
                raise UsageError(f"{where}: {key.name} must lie from {key.low:g} to {key.high:g}")
            estimated = key.name in ("depth", "spherical")
            if not estimated and self.bounds.get(key.name, (key.low, key.high)) != (key.low, key.high):
                raise UsageError(
                    f"{where}: only depth and spherical can be estimated; give {key.name} a value"
                )

    def on(self, voxel: Voxel, frame: tuple[int, ...]) -> "Microscope":
        """With a size that suits a stack of this shape, unless its options give one."""
        deep, wide = self.extent(voxel[0] * min((frame[0] - 1) // 2, _DEEPEST))
        across = min(math.ceil(wide / min(voxel[1:])), math.isqrt(math.prod(frame[1:])) // 2, _WIDEST)
        sizes = {"planes": 2 * min(round(deep / voxel[0]), _DEEPEST) + 1, "support": 2 * across + 1}
        return replace(self, voxel=voxel, options={**sizes, **self.options})

    def size(self) -> int:
        return max(self.kernel().shape)

    def kernel(self, size: int | None = None) -> np.ndarray:
        return self._kernel

    @cached_property
    def _kernel(self) -> np.ndarray:
        if self.voxel is None:
            raise InputError(f"the {self.family} blur lacks the size of its voxels")
        shape = [int(self.options[name]) for name in ("planes", "support", "support")]
        if math.prod(shape) > LARGEST_KERNEL:
            raise UsageError(f"--blur {self.family}: a kernel of {math.prod(shape):,} voxels is too large")
        axial, lateral = self.lens().nyquist
        z, y, x = map(_subsamples, shape, self.voxel, (axial, lateral, lateral))
        step = self.lens().airy_radius / _RADIAL_SAMPLES
        radii = np.hypot(y.reshape(-1, 1), x.ravel()) / step
        r = step * np.arange(math.ceil(radii.max()) + 2)
        rows = self.light(math.copysign(1, self.values.get("depth", 0.0)) * z.ravel(), r)
        below, share = radii.astype(np.intp), radii % 1
        planes = [
            (row[below] + share * np.diff(row)[below]).reshape(*y.shape, *x.shape).mean(axis=(1, 3))
            for row in rows.reshape(*z.shape, -1).mean(axis=1)
        ]
        return np.array(planes) / np.sum(planes)

    def summary(self) -> str:
        words = [self.label or self.family, f"NA {self['na']:g}", f"{self['wavelength']:g} nm"]
        for name, form in _SHOWN.items():
            words += [form.format(self[name])] if self.values.get(name) else []
        return ", ".join(words)

    def describe(self) -> dict[str, Any]:
        # A list would read as one value for each channel.
        voxel = {"voxel": dict(zip("zyx", self.voxel, strict=True))} if self.voxel else {}
        return {**super().describe(), **voxel}

    def _cone(self, deep: float) -> float:
        lens = self.lens()
        return deep * lens.na / (lens.index - lens.sag) + _RINGS * lens.airy_radius


def _subsamples(count: int, step: float, nyquist: float) -> np.ndarray:
    """A row of positions for each voxel. One that is too large to sample the light averages it."""
    parts = min(math.ceil(step / nyquist), _MOST_SUBSAMPLES)
    return step * np.add.outer(np.arange(count) - count // 2, (np.arange(parts) + 0.5) / parts - 0.5)


class WideField(Microscope):
    """Every plane gets all the light, so the kernel reaches from the first plane of the stack to the last."""

    family = "widefield"
    label = "wide-field"

    def light(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        lens = self.lens()
        return lens.intensity(z + lens.focus(), r)

    def extent(self, half_depth: float) -> tuple[float, float]:
        deep = max(2 * half_depth, _AXIAL_LOBES * self.lens().axial_width)
        return deep, self._cone(deep)


class Confocal(Microscope):
    """The exciting light, times the share of the emitted light that passes the pinhole."""

    family = "confocal"
    KEYS = (*_COMMON, Key("excitation"), Key("pinhole", 0, 30, zero_allowed=True))

    def defaults(self) -> dict[str, float]:
        return {**super().defaults(), "excitation": round(_STOKES_SHIFT * self["wavelength"]), "pinhole": 1.0}

    def nyquist(self) -> tuple[float, float]:
        """Half of these in theory, but a pinhole of the usual size passes next to nothing out there."""
        return self.lens(self["excitation"]).nyquist

    def light(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        emitting, exciting = self.lens(), self.lens(self["excitation"])
        z, radius = z + emitting.focus(), self["pinhole"] * emitting.airy_radius
        wider = r[1] * np.arange(len(r) + math.ceil(radius / r[1]) + 1)
        passed = through_pinhole(emitting.intensity(z, wider), wider, radius)
        return exciting.intensity(z, r) * passed[:, : len(r)]

    def extent(self, half_depth: float) -> tuple[float, float]:
        lens, pinhole = self.lens(), self["pinhole"]
        return (_AXIAL_LOBES + pinhole) * lens.axial_width, (_RINGS + pinhole) * lens.airy_radius


class LightSheet(WideField):
    """Wide-field detection under a Gaussian sheet, whose `thickness` is its full width at half maximum."""

    family = "lightsheet"
    label = "light sheet"
    KEYS = (*_COMMON, Key("thickness", 0.05, 1000))

    def defaults(self) -> dict[str, float]:
        return {**super().defaults(), "thickness": round(_SHEET * self.lens().axial_width, 2)}

    def light(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        return super().light(z, r) * 0.5 ** ((2 * z[:, None] / self["thickness"]) ** 2)

    def extent(self, half_depth: float) -> tuple[float, float]:
        deep = min(1.3 * self["thickness"], super().extent(half_depth)[0])  # where the sheet is under 1 %
        return deep, self._cone(deep)


MICROSCOPES: dict[str, type[Blur]] = {blur.family: blur for blur in (WideField, Confocal, LightSheet)}
