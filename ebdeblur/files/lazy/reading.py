"""A large stack as a Picture whose pixels stay in the file.

The ordinary reader is shown the same file with tiny planes, and gives the metadata. If it hands those planes back
as they were, the real ones need no more than fetching. Any other file is left to be read whole.
"""

import io
import math
import os
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files import read_picture
from ebdeblur.files.access import captured_log, opened
from ebdeblur.files.lazy.arrays import PagedArray, PlaneArray, RawArray
from ebdeblur.files.pictures import npy
from ebdeblur.files.pictures.formats import FITS, NPY, TIFF, format_of
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture, check_size
from ebdeblur.files.pictures.tiff import reader as tiff_reader

PROBE = (5, 6)  # wider than any colour axis, and not square, so that a turn shows
_NO_LIMIT = 2**62
_FITS_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


class _ReadWholeError(Exception):
    """The file is small, or needs more than fetching."""


def read_lazily(path: Path, most_held: int, max_pixels: int = MAX_PIXELS) -> Picture | None:
    """None unless this is a plain stack of more than `most_held` voxels.

    Only planes are ever allocated, so the usual limit on pixels is on each of them.
    """
    if not path.is_file():
        return None
    with opened(path) as file:
        format = format_of(file)
        reader = next(
            (read for kind, read in ((TIFF, _tiff), (NPY, _npy), (FITS, _fits)) if format is kind), None
        )
        if reader is None:
            return None
        own = open(path, "rb")  # noqa: SIM115  (the array closes it)
        try:
            picture, pixels = reader(own, most_held)
        except BaseException as error:
            own.close()
            if isinstance(error, _ReadWholeError):
                return None
            raise
        check_size(pixels.shape[-2:] if max_pixels == MAX_PIXELS else pixels.shape, max_pixels)
    shown = (note.replace(str(picture.pixels.shape), str(pixels.shape)) for note in picture.notes)
    return replace(picture, pixels=pixels, notes=tuple(shown))  # type: ignore[arg-type]


def _probe(shape: tuple[int, ...], dtype: Any, most_held: int) -> np.ndarray:
    if (
        len(shape) < 3
        or math.prod(shape) <= most_held
        or min(shape[-2:]) < 8
        or np.dtype(dtype).kind not in "uif"
    ):
        raise _ReadWholeError
    if math.prod(shape[:-2]) * math.prod(PROBE) > MAX_PIXELS // 10:
        raise _ReadWholeError
    return np.broadcast_to(np.arange(math.prod(PROBE)).reshape(PROBE), (*shape[:-2], *PROBE)).astype(dtype)


def _require_plain(picture: Picture, probe: np.ndarray) -> None:
    layers = (picture.alpha, picture.weight, picture.no_data)
    if any(layer is not None for layer in layers) or not np.array_equal(
        picture.pixels, probe, equal_nan=True
    ):
        raise _ReadWholeError


def _require_length(file: BinaryIO, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
    if os.fstat(file.fileno()).st_size < offset + math.prod(shape) * np.dtype(dtype).itemsize:
        raise _ReadWholeError  # the ordinary reader says what is wrong


def _npy(file: BinaryIO, most_held: int) -> tuple[Picture, PlaneArray]:
    formats = np.lib.format
    header = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    shape, by_columns, dtype = header(file)
    probe = _probe(shape, dtype, most_held)
    if by_columns:
        raise _ReadWholeError
    _require_length(file, file.tell(), shape, dtype)
    picture = npy.from_array(probe, "npy")
    _require_plain(picture, probe)
    return picture, RawArray(file, file.tell(), shape, dtype)


def _tiff(file: BinaryIO, most_held: int) -> tuple[Picture, PlaneArray]:
    import tifffile

    with captured_log("tifffile", "tifffile.tifffile"):
        tiff = tifffile.TiffFile(file)
        if len(tiff.series) > 1 and tiff.is_shaped:  # planes that were saved one call at a time
            file.seek(0)
            tiff = tifffile.TiffFile(file, is_shaped=False)
        if not tiff.series or tiff.series[0].keyframe.samplesperpixel > 1:
            raise _ReadWholeError
        series = tiff.series[0]
        probe, offset = _probe(series.shape, series.dtype, most_held), series.dataoffset
        if series.keyframe.shape != series.shape[-2:] or series.is_multifile or series.kind == "mmstack":
            raise _ReadWholeError
        if offset is None and (
            len(series.pages) != probe[..., 0, 0].size or any(p is None for p in series.pages)
        ):
            raise _ReadWholeError

    def decode(found: Any) -> np.ndarray:
        if found.shape != series.shape:
            raise _ReadWholeError
        return probe

    with open(file.name, "rb") as again:
        picture = tiff_reader.read(again, _NO_LIMIT, decode=decode)
    _require_plain(picture, probe)
    if offset is None:
        return picture, PagedArray(file, tiff, series)
    _require_length(file, offset, series.shape, series.dtype)
    return picture, RawArray(file, offset, series.shape, series.dtype.newbyteorder(tiff.byteorder))


def fits_image(file: BinaryIO) -> tuple[Any, dict[str, int], int]:
    """The header and the place of a FITS file's first image, and how many it has."""
    try:
        from astropy.io import fits
    except ImportError:
        raise InputError(
            "FITS needs Astropy: install ebdeblur's `fits` extra, or pip install astropy"
        ) from None
    with warnings.catch_warnings(), open(file.name, "rb") as own:
        warnings.simplefilter("ignore")  # few real headers meet the standard
        with fits.open(own, memmap=False, do_not_scale_image_data=True) as units:
            images = [unit for unit in units if unit.is_image and len(getattr(unit, "shape", ())) >= 2]
            plain = bool(images) and not isinstance(images[0], fits.CompImageHDU)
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


def _fits(file: BinaryIO, most_held: int) -> tuple[Picture, PlaneArray]:
    if file.read(6) != b"SIMPLE":  # zipped
        raise _ReadWholeError
    header, place, count = fits_image(file)
    if count != 1:
        raise _ReadWholeError
    shape, stored = tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1)), fits_type(header)
    probe = _probe(shape, stored, most_held)
    _require_length(file, place["datLoc"], shape, stored)
    small = io.BytesIO(resized(file, place, PROBE))
    small.seek(0, 2)
    file.seek(place["datLoc"] + place["datSpan"])
    small.writelines([probe.tobytes(), bytes(-probe.nbytes % 2880), file.read()])
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "probe.fits").write_bytes(small.getvalue())
        picture = read_picture(Path(folder) / "probe.fits")
    scale, zero, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    dtype = picture.pixels.dtype

    def decode(codes: np.ndarray) -> np.ndarray:
        if dtype.kind != "f":  # at most a change of signedness, for which wrapping round is exact
            return codes.astype(dtype) + np.array(int(zero)).astype(dtype)
        values = (codes * float(scale) + float(zero) if (scale, zero) != (1, 0) else codes).astype(dtype)
        return (
            values
            if blank is None or stored.kind == "f"
            else np.where(codes == blank, np.nan, values).astype(dtype)
        )

    _require_plain(picture, decode(probe))
    return picture, RawArray(file, place["datLoc"], shape, stored, decode)
