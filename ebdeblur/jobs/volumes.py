"""What a job does differently for a volume: lazy reading, the file's optics, and scratch space."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur import files
from ebdeblur.errors import EbdeblurError, InputError
from ebdeblur.files.lazy.arrays import RawArray
from ebdeblur.files.lazy.reading import read_lazily
from ebdeblur.files.lazy.writing import is_pourable
from ebdeblur.jobs.instructions import Instructions
from ebdeblur.recipes.volume.psf.computed import family_in
from ebdeblur.recipes.volume.request import (
    channel_optics,
    check_options,
    is_volume,
    parse_voxel,
)
from ebdeblur.run.memory import HELD_SHARE, memory_bytes
from ebdeblur.run.request import check
from ebdeblur.settings import Settings

_HELD_BYTES = 12  # for each voxel: the stack, the result, and the result in the file's type
_UNNAMED_FORMATS = ("npy", "fits")  # their Z is only our guess
_HELD_WHOLE = (
    "a file of this kind cannot be read in parts, so it takes up to {:,.0f} MiB beside --memory; "
    "a plain TIFF would not"
)


def check_instructions(instructions: Instructions) -> None:
    """Before any input is read. Options that may be for a volume are refused only if they suit no picture."""
    keywords = instructions.keywords
    parse_voxel(keywords.get("voxel"))
    memory_bytes(keywords.get("memory"))
    if is_volume(keywords):
        check_options(keywords)
        return
    try:
        check(Settings(**keywords))
    except EbdeblurError as error:
        undecided = keywords.get("volume") is None and keywords.get("blur", "auto") == "auto"
        if not (undecided and instructions.psf_stack):
            raise
        try:
            check_options(keywords)
        except EbdeblurError:
            raise error from None


def read(instructions: Instructions, source: Path, series: int | None = None) -> files.Picture:
    """A volume that is too large to hold stays in its file. A stack that could be a volume is told why it is not."""
    most_held = _most_held(instructions.keywords)
    if instructions.keywords.get("volume") is not False:
        large = read_lazily(source, most_held, instructions.max_pixels, series)
        if large and _own_keywords(instructions, large)[0]:
            return large
    picture = instructions.read(source, series)
    volume, warnings = _own_keywords(instructions, picture)
    if volume and isinstance(picture.pixels, np.ndarray) and picture.pixels.size > most_held:
        warnings = [_HELD_WHOLE.format(picture.pixels.size * _HELD_BYTES / 2**20)]
    return replace(picture, warnings=(*picture.warnings, *warnings))


def keywords_for(
    instructions: Instructions,
    picture: files.Picture,
    folder: Path | None = None,
) -> dict[str, Any]:
    """The instructions' own, and a volume's. A large result goes to scratch space in `folder`."""
    keywords = instructions.keywords_for(picture) | (own := _own_keywords(instructions, picture)[0])
    if not own:
        return keywords
    shape, dtype = (
        picture.pixels.shape,
        np.dtype(np.float64 if picture.pixels.dtype == np.float64 else np.float32),
    )
    if folder is not None and math.prod(shape) > _most_held(keywords) and is_pourable(picture):
        places = ["out", *["uncertainty_out"] * bool(keywords.get("uncertainty"))]
        need = math.prod(shape) * (
            len(places) * 2 * dtype.itemsize - 4 + min(picture.pixels.dtype.itemsize, 4)
        )
        if need > shutil.disk_usage(folder).free:
            raise InputError(
                f"its result needs {need / 2**30:,.1f} GiB on disk while it is made, and {folder} has less"
            )
        keywords |= {place: RawArray.scratch(folder, shape, dtype, "S" in picture.axes) for place in places}
    return keywords


def _most_held(keywords: Mapping[str, Any]) -> int:
    return int(HELD_SHARE * memory_bytes(keywords.get("memory"))) // _HELD_BYTES


def _own_keywords(instructions: Instructions, picture: files.Picture) -> tuple[dict[str, Any], list[str]]:
    """None unless the picture may be a volume; and warnings."""
    given, stack = instructions.keywords, instructions.psf_stack
    voxel, axes = given.get("voxel", picture.voxel), picture.axes
    named = "Z" in axes and picture.format not in _UNNAMED_FORMATS
    stacked, undecided = bool(set(axes) - set("CYXS")), given.get("volume") is None
    own = {"voxel": voxel, "optics": picture.optics}
    if stack and (given.get("volume") or (undecided and stacked and "voxel" in given)):
        return own | {"volume": True, "psf": stack.pixels, "psf_voxel": stack.voxel}, []
    if stack and undecided and stacked and named:  # only the files say so, and the data may say otherwise
        return own | {"psf_stack": stack.pixels, "psf_voxel": stack.voxel}, []
    if is_volume({**given, "voxel": voxel}, axes, picture.optics):
        if instructions.psf:
            raise InputError("--volume needs a PSF that is a stack, and this one has a single plane")
        return own, []
    if stack and undecided and stacked:
        return {}, [
            "the file names no z axis, so it is restored plane by plane; --volume takes it for a z-stack"
        ]
    unset = given.get("blur", "auto") == "auto" and not (instructions.psf or given.get("params"))
    return {}, _lacking(picture, voxel) if named and undecided and unset else []


def _lacking(picture: files.Picture, voxel: Any) -> list[str]:
    """What keeps a z-stack that states optics from being a volume."""
    families = list(map(family_in, channel_optics(picture.optics)))
    if not any(families):
        return []
    if None in families:
        return [
            f"the file states no usable optics for channel {families.index(None)}, so it is restored plane by plane; "
            f"--blur {next(filter(None, families))}:wavelength=A/B/… gives each channel's, and makes it a volume"
        ]
    return ["the file states its optics but not its voxel's size; --voxel Z,Y,X makes it a volume"] * (
        not voxel
    )


def is_one(source: Path, series: int | None, instructions: Instructions) -> bool:
    """Whether the file may be a volume. One that cannot be read is not; its job says what is wrong."""
    try:
        picture = read_lazily(source, 0, instructions.max_pixels, series) or instructions.read(source, series)
        return bool(_own_keywords(instructions, picture)[0])
    except InputError:
        return False
