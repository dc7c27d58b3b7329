"""JPEG, with the quantisation tables that tell the noise model what the compression removed."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.exif import EXIF_PREFIX, upright
from ebdeblur.files.pictures.layout import interleaved
from ebdeblur.files.pictures.picture import Picture, Resolution
from ebdeblur.files.pictures.pillow import from_pillow, pillow_image
from ebdeblur.files.pictures.tiff.directory import Reader

_QUALITY = 95  # above it files grow and look the same
_LARGEST_SEGMENT = 65500  # bytes of EXIF, XMP or IPTC
_PHOTOSHOP, _IPTC = b"Photoshop 3.0\0", 0x0404
_DISPOSABLE = (_IPTC, 0x03ED, 0x0406, 0x0409, 0x040C, 0x0425)  # resolution, quality, thumbnails, a digest
_READ_SEGMENTS = (
    b"JFIF",
    b"JFXX",
    b"Exif",
    b"http://ns.adobe.com/xap/",
    b"ICC_PROFILE",
    b"Adobe",
    _PHOTOSHOP,
)
_SEGMENT_NAMES = {b"MPF\0": "further images (previews or gain maps)", b"http": "extended XMP"}
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _CENTIMETRE = 282, 283, 296, 3


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with pillow_image(file, max_pixels) as image:
        if image is None:
            raise InputError("is a truncated, damaged or 12-bit JPEG")
        picture = from_pillow(image, max_pixels)
        tables = _tables(image, 3 if "S" in picture.axes else 1)
        comment, resources = image.info.get("comment"), image.info.get("photoshop", {})
        picture = replace(
            picture,
            format="jpeg",
            jpeg_tables=tables,
            iptc=resources.get(_IPTC),
            native=comment,
            own=("comment",) * bool(comment),
            unread=(*_other_segments(image), *["Photoshop resources"] * bool(resources.keys() - _DISPOSABLE)),
        )
        if image.info.get("jfif_unit") not in (1, 2) and picture.resolution and picture.resolution.absolute:
            picture = replace(picture, resolution=_exif_resolution(picture.exif))
    del image
    return upright(picture)


def _other_segments(image: Any) -> list[str]:
    others = [
        (name, data) for name, data in image.applist if name != "COM" and not data.startswith(_READ_SEGMENTS)
    ]
    return [_SEGMENT_NAMES.get(data[:4], f"{name} segment") for name, data in others]


def _tables(image: Any, count: int) -> tuple[np.ndarray, ...] | None:
    coded_as_rgb = image.mode == "RGB" and image.info.get("adobe_transform") == 0
    if image.mode == "CMYK" or coded_as_rgb or not image.quantization:
        return None
    return tuple(np.reshape(image.quantization[layer[3]], (8, 8)) for layer in image.layer[:count])


def _exif_resolution(exif: bytes | None) -> Resolution | None:
    """Pillow's `dpi` repeats the horizontal value, and is 72 where the file gives none."""
    try:
        reader = Reader.of(exif or b"")
        tags = reader.entries(reader.first)
        scale = 2.54 if _RESOLUTION_UNIT in tags and tags[_RESOLUTION_UNIT].number == _CENTIMETRE else 1
        ratios = (struct.unpack("<II", tags[tag].data) for tag in (_Y_RESOLUTION, _X_RESOLUTION))
        y, x = (scale * above / below for above, below in ratios)
    except Exception:  # absent or broken; `upright` reports broken EXIF
        return None
    return Resolution(y, x) if x > 0 and y > 0 else None


def write(path: Path, picture: Picture, history: str) -> list[str]:
    from PIL import Image

    warnings = []
    options: dict[str, Any] = {"icc_profile": picture.icc_profile, "comment": picture.native}
    blocks = {"exif": picture.exif and EXIF_PREFIX + picture.exif, "xmp": picture.xmp, "iptc": picture.iptc}
    for name, block in blocks.items():
        if block and len(block) > _LARGEST_SEGMENT:
            warnings.append(f"the {name.upper()} data is too large for JPEG and was left out")
        elif block and name == "iptc":
            resource = struct.pack(">4sH2xI", b"8BIM", _IPTC, len(block)) + block + bytes(len(block) % 2)
            options["extra"] = (
                struct.pack(">HH", 0xFFED, 2 + len(_PHOTOSHOP + resource)) + _PHOTOSHOP + resource
            )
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
