"""JPEG, with the quantisation tables that tell the noise model what the compression removed."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.exif import EXIF_PREFIX, parsed_exif, upright
from ebdeblur.files.pictures.layout import interleaved
from ebdeblur.files.pictures.picture import Picture, Resolution
from ebdeblur.files.pictures.pillow import from_pillow, pillow_image

_QUALITY = 95  # above it files grow and look the same
_LARGEST_SEGMENT = 65500  # bytes of EXIF or XMP
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _CENTIMETRE = 282, 283, 296, 3


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with pillow_image(file) as image:
        if image is None:
            raise InputError("is a truncated, damaged or 12-bit JPEG")
        picture = from_pillow(image, max_pixels)
        tables = _tables(image, 3 if "S" in picture.axes else 1)
        picture = replace(picture, format="jpeg", jpeg_tables=tables, native=image.info.get("comment"))
        if image.info.get("jfif_unit") not in (1, 2) and picture.resolution and picture.resolution.absolute:
            picture = replace(picture, resolution=_exif_resolution(picture.exif))
    del image
    return upright(picture)


def _tables(image: Any, count: int) -> tuple[np.ndarray, ...] | None:
    coded_as_rgb = image.mode == "RGB" and image.info.get("adobe_transform") == 0
    if image.mode == "CMYK" or coded_as_rgb or not image.quantization:
        return None
    return tuple(np.reshape(image.quantization[layer[3]], (8, 8)) for layer in image.layer[:count])


def _exif_resolution(exif: bytes | None) -> Resolution | None:
    """Pillow's `dpi` repeats the horizontal value, and is 72 where the file gives none."""
    try:
        tags = parsed_exif(exif or b"")
        scale = 2.54 if tags.get(_RESOLUTION_UNIT) == _CENTIMETRE else 1
        y, x = (float(tags[tag]) * scale for tag in (_Y_RESOLUTION, _X_RESOLUTION))
    except Exception:  # absent or broken; `upright` reports broken EXIF
        return None
    return Resolution(y, x) if x > 0 and y > 0 else None


def write(path: Path, picture: Picture, history: str) -> list[str]:
    from PIL import Image

    warnings = []
    options: dict[str, Any] = {"icc_profile": picture.icc_profile, "comment": picture.native}
    for name, block in (("exif", picture.exif and EXIF_PREFIX + picture.exif), ("xmp", picture.xmp)):
        if block and len(block) > _LARGEST_SEGMENT:
            warnings.append(f"the {name.upper()} data is too large for JPEG and was left out")
        elif block:
            options[name] = block
    if picture.resolution:
        y, x, absolute = picture.resolution
        scale = 1 if absolute else 72 / x  # Pillow cannot write a bare ratio
        if max(x, y) * scale < 2**16:
            options["dpi"] = (x * scale, y * scale)
    image = Image.fromarray(interleaved(picture)[0])
    image.save(path, "JPEG", quality=_QUALITY, subsampling="4:4:4", **options)
    return warnings
