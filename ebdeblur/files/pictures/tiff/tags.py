"""The descriptive tags of a TIFF, and its EXIF, which tifffile reads but does not write.

Every tag is copied unless it says how the old pixels were stored, or is listed as one that cannot be.
"""

import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ebdeblur.files.pictures.exif import CAMERA_TAGS, GPS_TAGS
from ebdeblur.files.pictures.tiff.directory import (
    ASCII,
    LONG,
    POINTERS,
    RATIONALS,
    UTF8,
    Entry,
    Reader,
    encoded,
    long,
)

DESCRIPTION, XMP, IPTC, ICC_PROFILE, NO_DATA, GDAL_METADATA = 270, 700, 33723, 34675, 42113, 42112
CFA_SIZE, CFA_PATTERN, CFA = 33421, 33422, 32803  # the last is a photometric interpretation
GEOMETRY = (286, 287, 33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844)  # position, GeoTIFF and RPC
# Make, model, date, artist, rating, copyright and Windows's fields, which PNG and JPEG hold in EXIF.
_SHARED_WITH_EXIF = (271, 272, 306, 315, 18246, 18249, 33432, *range(40091, 40096))
_STORAGE = {
    *(*range(254, 267), 273, 274, *range(277, 285), *range(288, 298), 305, 317, *range(320, 348)),
    *(*range(400, 406), *range(512, 533), 32995, 32996, 32997, 32998, 50674, 50838, 50839),
    *(CFA_SIZE, CFA_PATTERN, NO_DATA, ICC_PROFILE),
}
# These point into the old file, or would make a reader look there for its maker's layout.
_NOT_COPIED = {
    **dict.fromkeys(range(33628, 33632), "MetaMorph's settings"),
    **dict.fromkeys(range(33445, 33453), "MD Gel scaling"),
    **dict.fromkeys((33471, 33560), "Olympus's settings"),
    **dict.fromkeys((34361, 34362), "FluoView's settings"),
    **dict.fromkeys(range(65420, 65460), "NDPI tags"),
    34412: "Zeiss's LSM settings",
    37724: "Photoshop layers",
    43314: "NIH Image header",
    51123: "Micro-Manager's settings",
}
_INTEROPERABILITY = 40965  # an offset into the old file
_GDAL_STATISTICS = re.compile(rb'<Item name="STATISTICS_[^>]*>[^<]*</Item>\s*')
_ENTRY_HEAD = 8  # bytes of a tag's code, type and count


class Tags(NamedTuple):
    copied: dict[int, Entry]
    description: bytes | None
    exif: bytes | None
    xmp: bytes | None
    iptc: bytes | None
    unread: list[str]


def read_tags(file: BinaryIO, offset: int | None = None) -> Tags:
    reader = Reader.of(file)
    entries = reader.entries(offset or reader.first, _STORAGE)
    shared = {code: entries.pop(code) for code in _SHARED_WITH_EXIF if code in entries}
    try:
        exif, unread = _exif_block(shared, _directories(reader, entries)), []
    except (struct.error, OSError, ValueError, OverflowError):  # the pixels are still good
        exif, unread = _exif_block(shared, {}), ["damaged EXIF"]
    description, xmp, iptc = (
        _as_stored(reader, entries.pop(code, None)) for code in (DESCRIPTION, XMP, IPTC)
    )
    copied = {}
    for code, entry in entries.items():
        if code in (CAMERA_TAGS, GPS_TAGS):
            continue
        if code in _NOT_COPIED or entry.kind in POINTERS:
            unread.append(_NOT_COPIED.get(code, f"TIFF tag {code}"))
        else:
            stale = code == GDAL_METADATA and entry.kind == ASCII
            copied[code] = entry._replace(data=_GDAL_STATISTICS.sub(b"", entry.data)) if stale else entry
    return Tags(copied, description and description.rstrip(b"\0"), exif, xmp, iptc, unread)


def _as_stored(reader: Reader, entry: Entry | None) -> bytes | None:
    """A stream of bytes, whatever type its writer declared: Photoshop calls IPTC a list of LONGs."""
    return reader.swapped(entry.kind, entry.data) if entry else None


def names_of(copied: dict[int, Entry]) -> list[str]:
    from tifffile import TIFF

    known = {**dict.fromkeys(GEOMETRY[2:-1], "georeferencing"), GDAL_METADATA: "GDAL metadata"}
    return [known.get(code) or f"{TIFF.TAGS.get(code, str(code))} tag" for code in copied]


def _directories(reader: Reader, main: dict[int, Entry]) -> dict[int, dict[int, Entry]]:
    pointers = [code for code in (CAMERA_TAGS, GPS_TAGS) if code in main]
    found = {code: reader.entries(main[code].number, (_INTEROPERABILITY,)) for code in pointers}
    return {code: entries for code, entries in found.items() if entries}


def _exif_block(main: dict[int, Entry], directories: dict[int, dict[int, Entry]]) -> bytes | None:
    if not main and not directories:
        return None
    main = main | dict.fromkeys(directories, long(0))
    start, tail = 8 + len(encoded(main, 8)), b""
    for code, entries in directories.items():
        main[code] = long(start + len(tail))
        tail += encoded(entries, start + len(tail))
    return b"II*\0\x08\0\0\0" + encoded(main, 8) + tail


def extratags(entries: dict[int, Entry]) -> list[tuple]:
    """In tifffile's form. A classic TIFF has no 64-bit integers, nor UTF-8 under that name."""
    tags: list[tuple] = []
    for code, entry in entries.items():
        if entry.kind in (16, 17):
            values = struct.unpack(f"<{entry.length}{'Qq'[entry.kind - 16]}", entry.data)
            tags.append((code, "d", entry.length, values, True))
        elif entry.kind in RATIONALS:  # tifffile miscounts them as bytes
            values = struct.unpack(
                f"<{2 * entry.length}{'I' if entry.kind == RATIONALS[0] else 'i'}", entry.data
            )
            tags.append((code, entry.kind, entry.length, values, True))
        else:
            tags.append((code, ASCII if entry.kind == UTF8 else entry.kind, entry.length, entry.data, True))
    return tags


def exif_entries(exif: bytes) -> dict[int, Entry] | None:
    """What EXIF adds to a TIFF's own directory, or None if it is damaged.

    Each pointer to a further directory is a stand-in, which `append_exif` replaces.
    """
    try:
        reader = Reader.of(exif)
        main = reader.entries(reader.first, _STORAGE)
        stand_ins = {code - 1: long(0) for code in _directories(reader, main)}
    except (struct.error, KeyError, ValueError, OverflowError):
        return None
    foreign = (CAMERA_TAGS, GPS_TAGS, *_NOT_COPIED)
    return {
        code: entry for code, entry in main.items() if code not in foreign and entry.kind not in POINTERS
    } | stand_ins


def append_exif(path: Path, exif: bytes) -> None:
    """Add the camera and GPS directories to a little-endian classic TIFF written with `exif_entries`."""
    reader = Reader.of(exif)
    with open(path, "r+b") as file:
        output = Reader.of(file)
        stand_ins = output.entries(output.first, only=(CAMERA_TAGS - 1, GPS_TAGS - 1))
        for pointer, entries in _directories(reader, reader.entries(reader.first, _STORAGE)).items():
            file.write(bytes(file.seek(0, 2) % 2))
            offset = file.tell()
            file.write(encoded(entries, offset))
            file.seek(stand_ins[pointer - 1].at - _ENTRY_HEAD)
            file.write(struct.pack("<HHII", pointer, LONG, 1, offset))
