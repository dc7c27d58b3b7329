"""The descriptive tags of a TIFF, and its EXIF, which tifffile reads but does not write."""

import struct
import warnings
from pathlib import Path
from typing import Any, BinaryIO

from ebdeblur.files.pictures.exif import CAMERA_TAGS, EXIF_PREFIX, GPS_TAGS, parsed_exif

ICC_PROFILE, XMP, NO_DATA = 34675, 700, 42113
CFA_SIZE, CFA_PATTERN, CFA = 33421, 33422, 32803  # the last is a photometric interpretation
ASCII, SHORT, LONG, UNDEFINED = 2, 3, 4, 7
_TEXT_TAGS = (271, 272, 306, 315, 33432)  # make, model, date, artist, copyright: EXIF has them too
_COPIED_TAGS = (
    *(269, 285, 286, 287, 316),  # document and page names, position, host computer
    *(301, 318, 319),  # transfer function, white point, primaries
    33723,  # IPTC
    *(33550, 33922, 34264, 34735, 34736, 34737),  # GeoTIFF
)
_INTEROPERABILITY = 40965
_ENTRY_BYTES = 12


def copied_tags(page: Any) -> tuple[tuple, ...]:
    """The tags that stay true of a restored picture, as tifffile's `extratags`."""
    tags = []
    for tag in page.tags.values():
        if tag.code in _COPIED_TAGS:
            handle = page.parent.filehandle
            handle.seek(tag.valueoffset)
            value: Any = handle.read(tag.valuebytecount)
            if tag.dtype != ASCII and tag.valuebytecount > tag.count:
                repeats, letter = tag.dataformat
                value = struct.unpack(f"{page.parent.byteorder}{tag.count * int(repeats)}{letter}", value)
            tags.append((tag.code, int(tag.dtype), tag.count, value, True))
    return tuple(tags)


def read_exif(file: BinaryIO, page: Any) -> bytes | None:
    """The page's camera tags as an EXIF block, the form in which PNG and JPEG hold them."""
    if not any(tag in page.tags for tag in (*_TEXT_TAGS, CAMERA_TAGS, GPS_TAGS)):
        return None
    from PIL import Image

    stored, kept = Image.Exif(), Image.Exif()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            stored.bigtiff, stored.endian = page.parent.is_bigtiff, page.parent.byteorder
            stored.load_from_fp(file, page.offset)
            kept.update({tag: stored[tag] for tag in _TEXT_TAGS if tag in stored})
            kept.update(_directories(stored))
            return kept.tobytes().removeprefix(EXIF_PREFIX)
        except Exception:  # Pillow cannot follow every directory, and the pixels are still good
            return None


def _directories(tags: Any) -> dict[int, dict[int, Any]]:
    directories = {pointer: dict(tags.get_ifd(pointer)) for pointer in (CAMERA_TAGS, GPS_TAGS)}
    directories[CAMERA_TAGS].pop(_INTEROPERABILITY, None)  # an offset into the old file
    return {pointer: directory for pointer, directory in directories.items() if directory}


def _encoded(pointer: int, entries: dict[int, Any], offset: int) -> bytes:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    directory = ImageFileDirectory_v2(prefix=b"II", group=pointer)
    directory.update(entries)
    return directory.tobytes(offset)


def exif_tags(exif: bytes) -> list[tuple] | None:
    """The `extratags` for `exif`, or None if it cannot be encoded.

    Each pointer to a directory is a stand-in, which `append_exif` replaces.
    """
    try:
        tags = parsed_exif(exif)
        pointers = [
            pointer for pointer, entries in _directories(tags).items() if _encoded(pointer, entries, 0)
        ]
    except Exception:  # a camera's malformed tag must not cost the result
        return None
    texts = {tag: str(tags[tag]).encode("latin-1", "replace") for tag in _TEXT_TAGS if tag in tags}
    stand_ins = [(pointer - 1, LONG, 1, 0, True) for pointer in pointers]
    return [*((tag, ASCII, 0, text, True) for tag, text in texts.items()), *stand_ins]


def append_exif(path: Path, exif: bytes) -> None:
    """Add the camera and GPS directories to a little-endian classic TIFF written with `exif_tags`."""
    with open(path, "r+b") as file:
        (first,) = struct.unpack("<4xI", file.read(8))
        file.seek(first)
        (count,) = struct.unpack("<H", file.read(2))
        codes = [code for (code,) in struct.iter_unpack("<H10x", file.read(count * _ENTRY_BYTES))]
        for pointer, entries in _directories(parsed_exif(exif)).items():
            file.write(bytes(file.seek(0, 2) % 2))
            offset = file.tell()
            file.write(_encoded(pointer, entries, offset))
            file.seek(first + 2 + _ENTRY_BYTES * codes.index(pointer - 1))
            file.write(struct.pack("<HHII", pointer, LONG, 1, offset))
