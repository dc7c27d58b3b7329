"""Complete a microscope's spec from what its file says, and from what is usual."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ebdeblur.errors import InputError, UsageError
from ebdeblur.problem.blurs import Blur, parse_blur
from ebdeblur.problem.blurs.microscopes import MICROSCOPES, REQUIRED, Microscope, Voxel

Optics = Mapping[str, Any]
"""What a file says of one channel: `modality`, and the spec's keys, with `immersion_index` for `index`."""

_IMMERSIONS = (
    (0.96, 1.0),
    (1.28, 1.333),
    (float("inf"), 1.515),
)  # the largest NA made for air, water and oil
_COARSEST = 100.0  # Airy radii in a voxel's side; beyond it the voxel was given in nm


def names_microscope(spec: Any) -> bool:
    return isinstance(spec, str) and "".join(spec.lower().split()).partition(":")[0] in MICROSCOPES


def parse_by_channel(spec: str) -> list[Blur]:
    """A value such as wavelength=460/520 has a part for each channel."""
    # Every second piece is a list.
    pieces = re.split(r"(?<==)([^,]*/[^,]*)", spec)
    lists = [piece.split("/") for piece in pieces[1::2]]
    if len(set(map(len, lists))) > 1:
        raise UsageError(f"--blur {spec}: its lists, with a value for each channel, differ in length")
    blurs = []
    for values in list(zip(*lists, strict=True)) or [()]:
        pieces[1::2] = values
        blurs.append(parse_blur("".join(pieces), for_volume=True))
    for blur in blurs:
        if isinstance(blur, Microscope):
            blur.check()
    return blurs


def family_in(optics: Optics) -> str | None:
    """The microscope that a file describes, if it says enough. Two-photon light is longer than what it excites."""
    if (
        not all(optics.get(name) for name in REQUIRED)
        or (optics.get("excitation") or 0) > optics["wavelength"]
    ):
        return None
    return optics.get("modality") or ("confocal" if optics.get("pinhole") else "widefield")


def completed(
    blur: Microscope, optics: Optics, voxel: Voxel | None, frame: tuple[int, ...], estimating: bool = True
) -> tuple[Microscope, list[str]]:
    """With at most its aberration left free, and notes on what was assumed."""
    known = {name.removeprefix("immersion_"): value for name, value in optics.items() if value}
    blur = blur.settle("file", **{name: value for name, value in known.items() if name != "modality"})
    if missing := [name for name in REQUIRED if name not in blur.values]:
        example = ",".join({"na": "na=1.4", "wavelength": "wavelength=520"}[name] for name in missing)
        raise InputError(
            f"the optics lack {' and '.join(missing)}; give it as in --blur {blur.family}:{example}"
        )
    if voxel is None:
        raise InputError("the voxel's size is not known, and the optics need it; give --voxel Z,Y,X in µm")
    if blur.values.get("depth") and "sample_index" not in blur.values:
        raise UsageError(
            f"--blur {blur.family}: depth matters only with the sample's own index; give sample_index"
        )

    typed = set(blur.values)
    blur = blur.settle("default", index=next(index for most, index in _IMMERSIONS if blur["na"] < most))
    blur.check()
    blur = blur.settle("default", **blur.defaults())
    assumed = [
        f"{name}={blur[name]:g}" for name in blur.values if name not in {*typed, "sample_index", "taper"}
    ]
    notes = [f"assumed {', '.join(sorted(assumed))}; --blur {blur.family}:KEY=VALUE changes that"] * bool(
        assumed
    )
    if min(voxel[1:]) > _COARSEST * blur.lens().airy_radius:
        raise InputError(f"a voxel {voxel[2]:g} µm wide is far too large for these optics; --voxel is in µm")

    # One number describes the aberration: the depth if the indices differ, and otherwise its size in waves.
    key = "depth" if blur["sample_index"] != blur["index"] else "spherical"
    stated = {"depth", "spherical"} & typed
    bounded = [k.name for k in blur.free if blur.bounds[k.name] != (k.low, k.high)]
    free = bounded[:1] or [key] * (not stated)
    if (blur.values.get("depth") or "depth" in bounded) and key != "depth":
        notes.append("depth has no effect here: the sample has the immersion's index")
    fixed = {name: 0.0 for name in ("depth", "spherical") if name not in free or not estimating}
    blur = blur.settle("default", **fixed).guess(**dict.fromkeys(free, 0.0))
    if blur.voxel not in (None, voxel):  # an earlier run's sizes were for its own voxels
        blur = replace(
            blur, options={n: v for n, v in blur.options.items() if n not in ("planes", "support")}
        )
    return blur.on(voxel, frame), notes
