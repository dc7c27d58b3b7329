"""The formats, what each can hold, and which one a file is in, judged by its content."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, opened
from ebdeblur.files.pictures import jpeg, npy, png, read_only
from ebdeblur.files.pictures.fits import reader as fits
from ebdeblur.files.pictures.fits import writer as fits_writer
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture
from ebdeblur.files.pictures.tiff import reader as tiff
from ebdeblur.files.pictures.tiff import writer as tiff_writer

INTEGERS = ("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64")
DTYPES = (*INTEGERS, "float16", "float32", "float64")


@dataclass(frozen=True)
class Format:
    name: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]  # the usual one first
    read: Callable[[BinaryIO, int], Picture]
    write: Callable[[Path, Picture, str], list[str]]
    dtypes: tuple[str, ...] = DTYPES
    stacks: bool = True
    alpha: bool = True
    tags: bool = True  # ICC profile, EXIF and XMP


PNG = Format("png", (png.SIGNATURE,), (".png",), png.read, png.write, ("uint8", "uint16"), stacks=False)
JPEG = Format(
    "jpeg",
    (b"\xff\xd8\xff",),
    (".jpg", ".jpeg"),
    jpeg.read,
    jpeg.write,
    ("uint8",),
    stacks=False,
    alpha=False,
)
TIFF = Format(
    "tiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), (".tif", ".tiff"), tiff.read, tiff_writer.write
)
FITS = Format(
    "fits",
    (b"SIMPLE  =",),
    (".fits", ".fit", ".fts"),
    fits.read,
    fits_writer.write,
    (*INTEGERS, "float32", "float64"),
    alpha=False,
    tags=False,
)
NPY = Format("npy", (b"\x93NUMPY",), (".npy",), npy.read, npy.write, alpha=False, tags=False)
FORMATS = (PNG, JPEG, TIFF, FITS, NPY)

PICTURE_SUFFIXES = (
    *(suffix for format in FORMATS for suffix in format.suffixes),
    *(".fz", ".fits.gz", ".bmp", ".gif", ".webp", ".avif", ".jp2", ".pbm", ".pgm", ".ppm", ".pnm", ".tga"),
)
"""How the names of pictures end, for finding them in a folder."""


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


def read_picture(path: AnyPath, max_pixels: int = MAX_PIXELS) -> Picture:
    with opened(path) as file:
        format = format_of(file)
        return (format.read if format else read_only.read)(file, max_pixels)


def default_suffix(path: AnyPath) -> str:
    """The suffix of an output that holds all of this input and adds no loss. Only the header is read."""
    with opened(path) as file:
        format = format_of(file)
        if format is None:
            format = PNG if read_only.fits_png(file) else TIFF
    if format is JPEG:
        format = PNG
    suffix = Path(path).suffix.lower()
    return suffix if suffix in format.suffixes else format.suffixes[0]
