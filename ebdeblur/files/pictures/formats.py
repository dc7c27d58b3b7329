"""The formats that are written as well as read, and what each can hold."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO

from ebdeblur.errors import InputError
from ebdeblur.files.pictures import jpeg, npy, png
from ebdeblur.files.pictures.fits import reader as fits
from ebdeblur.files.pictures.fits import writer as fits_writer
from ebdeblur.files.pictures.microscopy import ome_zarr
from ebdeblur.files.pictures.picture import Picture
from ebdeblur.files.pictures.tiff import reader as tiff
from ebdeblur.files.pictures.tiff import writer as tiff_writer

INTEGERS = ("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64")
DTYPES = (*INTEGERS, "float16", "float32", "float64")


@dataclass(frozen=True)
class Format:
    name: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]  # the usual one first
    read: Callable[..., Picture]
    write: Callable[..., list[str]]
    dtypes: tuple[str, ...] = DTYPES
    stacks: bool = True
    alpha: bool = False
    fields: tuple[str, ...] = ()  # those of a Picture's metadata that it has a place for


_TAGS = ("icc_profile", "exif", "xmp", "iptc", "resolution")
CALIBRATION = ("pixel_size", "time_step", "channel_names")

PNG = Format(
    "png",
    (png.SIGNATURE,),
    (".png",),
    png.read,
    png.write,
    ("uint8", "uint16"),
    False,
    True,
    (*_TAGS, "colour"),
)
JPEG = Format(
    "jpeg", (b"\xff\xd8\xff",), (".jpg", ".jpeg"), jpeg.read, jpeg.write, ("uint8",), False, fields=_TAGS
)
TIFF = Format(
    "tiff",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    (".tif", ".tiff"),
    tiff.read,
    tiff_writer.write,
    alpha=True,
    fields=(*_TAGS, "no_data", "mosaic"),
)
FITS = Format(
    "fits",
    (b"SIMPLE  =",),
    (".fits", ".fit", ".fts"),
    fits.read,
    fits_writer.write,
    (*INTEGERS, "float32", "float64"),
    fields=("mosaic",),
)
NPY = Format("npy", (b"\x93NUMPY",), (".npy",), npy.read, npy.write)
ZARR = Format("zarr", (), (".zarr",), ome_zarr.read, ome_zarr.write, fields=CALIBRATION)
FORMATS = (PNG, JPEG, TIFF, FITS, NPY, ZARR)


def format_of(file: BinaryIO) -> Format | None:
    head = file.read(16)
    file.seek(0)
    if not head:
        raise InputError("is empty")
    if head.startswith(fits.GZIP_SIGNATURE):
        is_fits = gzip.GzipFile(fileobj=file).read(16).startswith(FITS.signatures)
        file.seek(0)
        return FITS if is_fits else None
    return next((format for format in FORMATS if head.startswith(format.signatures)), None)
