"""Reading FITS. The first image is read in physical units; its header and the file's other units are kept."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import blamed, opened, require, silenced
from ebdeblur.files.pictures.fits import header as keywords
from ebdeblur.files.pictures.fits import quality
from ebdeblur.files.pictures.fits.checksums import failed_sum
from ebdeblur.files.pictures.layout import arranged, stack_axes
from ebdeblur.files.pictures.picture import Picture, check_size

GZIP_SIGNATURE = b"\x1f\x8b"
_WIDEST_VALUE = 8  # bytes
_OTHER_UNITS = 2**30  # bytes that they may always take, once unzipped


@dataclass(frozen=True)
class FitsSource:
    header: Any
    before: bytes = b""  # the units on either side of the image, as stored
    after: bytes = b""


def require_astropy() -> Any:
    return require("astropy.io.fits", "FITS", "fits")


@contextmanager
def open_units(file: BinaryIO) -> Iterator[tuple[Any, BinaryIO]]:
    zipped = file.read(2) == GZIP_SIGNATURE
    file.seek(0)
    stream: Any = gzip.GzipFile(fileobj=file) if zipped else file
    fits = require_astropy()
    # Few real headers meet the standard.
    with silenced(), fits.open(stream, memmap=False, do_not_scale_image_data=True) as units:
        yield units, stream


def images_in(units: Any) -> Iterator[Any]:
    return (unit for unit in units if unit.is_image and len(getattr(unit, "shape", ())) >= 2)


def _stored(unit: Any) -> np.ndarray:
    try:
        return np.asarray(unit.data)
    except (TypeError, ValueError):
        raise InputError("is truncated: the FITS data ends early") from None


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with open_units(file) as (units, stream):
        first = next(images_in(units), None)
        if first is None:
            raise InputError("holds no image of two or more dimensions")
        check_size(first.shape, max_pixels)  # before walking on, which would unzip all of it
        images = list(images_in(units))
        image = next((unit for unit in images if not quality.role_of(unit.header)), first)
        check_size(image.shape, max_pixels)
        place, companions = image.fileinfo(), quality.companions(image, images)
        places = [(unit.name or "image", unit.fileinfo()) for unit in (image, *companions)]
        header = require_astropy().Header(
            [card for card in image.header.cards if keywords.repaired(card)], copy=True
        )
        broken = len(image.header) - len(header)
        pixels, packing = keywords.physical(_stored(image), header)
        planes, warnings = _planes(file, image, companions)
        weight, notes = quality.weight_of(pixels, planes, units[0].header)
        sums = [(name, part) for name, where in places if (part := failed_sum(stream, where))]
        stream.seek(place["hdrLoc"])
        if not stream.read(place["datLoc"] - place["hdrLoc"]).isascii():
            notes.append("FITS allows only ASCII in a header, so its other characters became question marks")
        source = FitsSource(header, *_neighbours(stream, place, max_pixels))

    if broken:
        notes.append(f"{broken} of the header's cards cannot be repaired and were left out")
    if any(part == "header" for _, part in sums):
        notes.append("a header was edited after its CHECKSUM was written; the data has its DATASUM")
    warnings += (
        f"the FITS checksum of the {name} unit fails: its {part} has changed since it was written; "
        "fetch it again, unless it was cut out or edited on purpose"
        for name, part in sums
        if part != "header"
    )
    picture = replace(
        arranged(pixels, stack_axes(pixels.shape), "fits"),
        weight=weight,
        saturation=keywords.saturation(header, packing),
        pixel_size=keywords.pixel_size(header),
        mosaic=keywords.mosaic(header, pixels.shape),
        warnings=tuple(warnings),
        packing=packing,
        native=source,
        own=("FITS header", *["other FITS units"] * bool(source.after or len(source.before) > 2880)),
    )
    return picture.noting(*notes).one_of(len(images) - len(companions), images.index(image))


def members(file: BinaryIO) -> list[Path]:
    return list(quality.files_beside(Path(file.name)).values())


def _neighbours(stream: BinaryIO, place: dict[str, Any], max_pixels: int) -> tuple[bytes, bytes]:
    room = max(_WIDEST_VALUE * max_pixels, _OTHER_UNITS)
    stream.seek(0)
    before = stream.read(min(place["hdrLoc"], room))
    stream.seek(place["datLoc"] + place["datSpan"])
    after = bytearray()
    while len(before) + len(after) < room and (chunk := stream.read(2**22)):
        after += chunk
    if len(before) + len(after) >= room:
        raise InputError(f"its other units hold over {room:,} bytes; --max-pixels raises the limit")
    return before, bytes(after)


def _plane(unit: Any, name: str, role: str) -> quality.Plane:
    return quality.Plane(name, role, keywords.physical(_stored(unit), unit.header)[0], unit.header)


def _planes(file: BinaryIO, image: Any, companions: list[Any]) -> tuple[list[quality.Plane], list[str]]:
    """Those in the file and beside it, and a warning for each that cannot be read: the image is still good."""
    planes, faults = [], []
    for unit in companions:
        try:
            with blamed(unit.name):
                planes.append(_plane(unit, unit.name, str(quality.role_of(unit.header))))
        except InputError as fault:
            faults.append(fault)
    for role, path in quality.files_beside(Path(file.name)).items():
        if all(plane.role != role for plane in planes):
            try:
                with opened(path) as other, open_units(other) as (units, _):
                    unit = next(images_in(units), None)
                    if unit is not None and unit.shape == image.shape:
                        planes.append(_plane(unit, path.name, role))
            except InputError as fault:
                faults.append(fault)
    return planes, [f"a plane of flags or weights was not used ({fault})" for fault in faults]
