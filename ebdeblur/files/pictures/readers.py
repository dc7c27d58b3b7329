"""Which format a file is in, judged by its content, and what follows from that alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, blamed, opened
from ebdeblur.files.pictures import read_only
from ebdeblur.files.pictures.coded import heif, jpeg2000, jpegxl, pnm, raw
from ebdeblur.files.pictures.coded.boxes import brands
from ebdeblur.files.pictures.fits import reader as fits
from ebdeblur.files.pictures.fits import xisf
from ebdeblur.files.pictures.formats import FITS, FORMATS, JPEG, TIFF, format_of
from ebdeblur.files.pictures.microscopy import czi, lif, nd2, ome_zarr
from ebdeblur.files.pictures.microscopy.stack import Scanner, read_whole
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture
from ebdeblur.files.pictures.tiff import reader as tiff

PICTURE_SUFFIXES = (
    *(suffix for format in FORMATS for suffix in format.suffixes),
    *(".fz", ".fits.gz", ".fit.gz", ".xisf", ".czi", ".nd2", ".lif", ".lsm", ".stk", ".btf", ".tf8"),
    *(".heic", ".heif", ".hif", ".avif", ".jxl", ".webp", ".jp2", ".j2k", ".jpf", ".jpe", ".jfif"),
    *(".bmp", ".gif", ".pbm", ".pgm", ".ppm", ".pnm", ".tga"),
    *raw.SUFFIXES,
)
"""How the names of pictures end, for finding them in a folder."""


@dataclass(frozen=True)
class Reader:
    read: Callable[..., Picture]  # takes the number of an image if there is `count`
    output: str | Callable[[BinaryIO], bool]  # the default output's ending, or whether PNG holds it
    count: Callable[[BinaryIO], int] | None = None
    scanner: Scanner | None = None


def _maker(scanner: Scanner, count: Callable[[BinaryIO], int]) -> Reader:
    return Reader(partial(read_whole, scanner), ".ome.tif", count, scanner)


def _read_raw(file: BinaryIO, max_pixels: int) -> Picture:
    """A TIFF that only looks like a raw file is read as the TIFF that it is."""
    try:
        return raw.read(file, max_pixels)
    except InputError as refusal:
        with suppress(Exception):  # then the first refusal says more
            return tiff.read(file, max_pixels).warning(
                f"it was read as a plain TIFF, whose image may be only a preview ({refusal})"
            )
        raise


def reader_of(file: BinaryIO) -> Reader:
    format, head = format_of(file), file.read(256)
    is_raw = raw.is_raw(file, head)
    file.seek(0)
    if is_raw:
        return Reader(_read_raw, ".tif")
    if format:
        suffix = Path(file.name).suffix.lower()
        output = ".png" if format is JPEG else suffix if suffix in format.suffixes else format.suffixes[0]
        return Reader(format.read, output, tiff.count if format is TIFF else None)
    old_nd2 = head.startswith(jpeg2000.SIGNATURES[1]) and nd2.is_legacy(file)
    candidates = (
        (head.startswith(czi.SIGNATURE), _maker(czi.scan, czi.count)),
        (head.startswith(nd2.SIGNATURE) or old_nd2, _maker(nd2.scan, nd2.count)),
        (lif.has_signature(head), _maker(lif.scan, lif.count)),
        (head.startswith(xisf.SIGNATURE), Reader(xisf.read, ".fits")),
        (brands(head) & heif.AVIF_BRANDS, Reader(heif.read_avif, read_only.fits_png)),
        (brands(head) & heif.HEIC_BRANDS, Reader(heif.read_heic, ".png")),
        (head.startswith(jpegxl.SIGNATURES), Reader(jpegxl.read, jpegxl.fits_png)),
        (head.startswith(jpeg2000.SIGNATURES), Reader(jpeg2000.read, jpeg2000.fits_png)),
        (pnm.SIGNATURE.match(head), Reader(pnm.read, ".png")),
    )
    return next((reader for found, reader in candidates if found), Reader(read_only.read, read_only.fits_png))


def read_picture(path: AnyPath, max_pixels: int = MAX_PIXELS, series: int | None = None) -> Picture:
    """`series` counts from 0 among the file's scenes, series or positions; without it, the first is read."""
    if ome_zarr.is_store(path):
        with blamed(path):
            picture = ome_zarr.read(Path(path), max_pixels, series or 0)
    else:
        with opened(path) as file:
            reader = reader_of(file)
            picture = reader.read(file, max_pixels, *[series or 0] * bool(reader.count))
    return among_series(picture, path, series)


def among_series(picture: Picture, path: AnyPath, series: int | None) -> Picture:
    """With a note if the file has other images, and none was named."""
    return picture.one_of(series_count(path)) if series is None else picture


def series_count(path: AnyPath) -> int:
    """How many images the file has that are each restored by themselves. Only the header is read."""
    if ome_zarr.is_store(path):
        with blamed(path):
            return ome_zarr.count(Path(path))
    with opened(path) as file:
        count = reader_of(file).count
        return count(file) if count else 1


def default_suffix(path: AnyPath) -> str:
    """The ending of an output that holds all of this input and adds no loss. Only the header is read."""
    if ome_zarr.is_store(path):
        return ".ome.zarr"
    with opened(path) as file:
        output = reader_of(file).output
        return output if isinstance(output, str) else ".png" if output(file) else ".tif"


def member_files(path: AnyPath) -> list[Path]:
    """The other files that reading this one may open; none if it cannot be read."""
    with suppress(InputError), opened(path) as file:
        format = format_of(file)
        return tiff.members(file) if format is TIFF else fits.members(file) if format is FITS else []
    return []


def image_identity(path: Path) -> Any:
    """Equal for the files in one folder that hold parts of one image, and None for a file that stands alone."""
    if ".ome." in path.name.lower() or "_MMStack" in path.name:
        with suppress(InputError), opened(path) as file:
            return tiff.identity(file) if format_of(file) is TIFF else None
    return None
