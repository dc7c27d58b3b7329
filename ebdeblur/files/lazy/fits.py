"""A FITS file's one plain image, where it lies in the file."""

import io
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files import read_picture
from ebdeblur.files.lazy.arrays import PlaneArray, RawArray
from ebdeblur.files.lazy.probe import PROBE, Prober, ReadWholeError, require_length, require_plain
from ebdeblur.files.pictures.fits.header import physical
from ebdeblur.files.pictures.fits.reader import images_in, open_units, require_astropy
from ebdeblur.files.pictures.picture import Picture

_FITS_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def fits_image(file: BinaryIO) -> tuple[Any, dict[str, int], int]:
    """The header and the place of a FITS file's first image, and how many it has."""
    with open(file.name, "rb") as own, open_units(own) as (units, _):
        images = list(images_in(units))
        plain = bool(images) and not isinstance(images[0], require_astropy().CompImageHDU)
        return (images[0].header.copy(), images[0].fileinfo(), len(images)) if plain else (None, {}, 0)


def fits_type(header: Any) -> np.dtype:
    return np.dtype(_FITS_TYPES[header["BITPIX"]])


def resized(file: BinaryIO, place: dict[str, int], plane: tuple[int, ...]) -> bytes:
    """The file up to its image's data, with planes of another size."""
    file.seek(0)
    text = bytearray(file.read(place["datLoc"]))
    for start in range(place["hdrLoc"], place["datLoc"], 80):
        for keyword, length in zip((b"NAXIS2  =", b"NAXIS1  ="), plane, strict=True):
            if text.startswith(keyword, start):
                text[start : start + 80] = (keyword + str(length).encode().rjust(21)).ljust(80)
            elif text.startswith((b"CHECKSUM=", b"DATASUM ="), start):
                text[start : start + 80] = b" " * 80
    return bytes(text)


def read(file: BinaryIO, prober: Prober) -> tuple[Picture, PlaneArray]:
    if file.read(6) != b"SIMPLE":  # zipped
        raise ReadWholeError
    header, place, count = fits_image(file)
    if count != 1:
        raise ReadWholeError
    shape, stored = tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1)), fits_type(header)
    probe = prober(shape, stored, False)
    require_length(file, place["datLoc"], shape, stored)
    small = io.BytesIO(resized(file, place, PROBE))
    small.seek(0, 2)
    file.seek(place["datLoc"] + place["datSpan"])
    small.writelines([probe.tobytes(), bytes(-probe.nbytes % 2880), file.read()])
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "probe.fits").write_bytes(small.getvalue())
        picture = read_picture(Path(folder) / "probe.fits")

    def decode(codes: np.ndarray) -> np.ndarray:
        return physical(codes, header)[0]

    require_plain(picture, decode(probe))
    if picture.weight is not None:
        raise ReadWholeError
    return picture, RawArray(file, place["datLoc"], shape, stored, decode)
