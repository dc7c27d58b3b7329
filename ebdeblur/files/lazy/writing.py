"""Write a stack that is not in memory. The ordinary writer makes the file's frame, and the planes then fill it."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files import write_picture
from ebdeblur.files.access import atomic
from ebdeblur.files.lazy.fits import fits_image, fits_type, resized
from ebdeblur.files.lazy.probe import PROBE
from ebdeblur.files.pictures.depth import Cast
from ebdeblur.files.pictures.formats import FITS, NPY, TIFF
from ebdeblur.files.pictures.picture import Blank, Packing, Picture, warnings_among


def write_stack(
    path: Path, pixels: Any, like: Picture, dtype: str | None, history: str, notes: list[str] | None = None
) -> list[str]:
    """As `write_picture`, for pixels that may be any array-like."""
    suffix = path.suffix.lower()
    colour = "S" in like.axes  # which FITS stores in planes of their own
    pourable = suffix in (*TIFF.suffixes, *NPY.suffixes, *FITS.suffixes * (not colour)) and is_pourable(like)
    if isinstance(pixels, np.ndarray) or not pourable:
        whole = pixels if suffix == ".zarr" else np.asarray(pixels)
        return write_picture(path, whole, like, dtype, history, notes)

    target, shape = np.dtype(dtype or like.pixels.dtype), pixels.shape
    framed = shape if suffix in TIFF.suffixes else (*shape[: -2 - colour], *PROBE, *[3] * colour)
    # At full scale, so that the writer finds nothing to cast, and does not take the picture for a black one.
    top = np.array(
        np.iinfo(target).max if target.kind in "ui" else like.packing.zero if like.packing else 0, target
    )
    blank = replace(like, pixels=np.broadcast_to(np.zeros((), like.pixels.dtype), framed))
    frame = path.with_name(f"frame.{path.name}")
    try:
        warnings = write_picture(
            frame, np.broadcast_to(top, framed).view(Blank), blank, dtype, history, notes
        )
        with atomic(path) as temporary:
            start = _tiff if suffix in TIFF.suffixes else _npy if suffix in NPY.suffixes else _fits
            offset, packing, tail = start(frame, temporary, shape)
            with open(temporary, "r+b") as file:
                file.seek(offset)
                remarks = _write_planes(file, pixels, packing, like)
                file.write(tail)
    finally:
        frame.unlink(missing_ok=True)
    return warnings + warnings_among(remarks, notes)


def is_pourable(like: Picture) -> bool:
    """Whether a file of this picture is its planes, in their order."""
    in_order = like.stored_axes in ("", like.axes) and not like.grey_as_rgb
    return in_order and like.alpha is None and like.no_data is None


def _tiff(frame: Path, path: Path, shape: tuple[int, ...]) -> tuple[int, Packing, bytes]:
    import tifffile

    frame.replace(path)
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        return page.dataoffsets[0], Packing(np.dtype(page.dtype).newbyteorder(tiff.byteorder)), b""


def _npy(frame: Path, path: Path, shape: tuple[int, ...]) -> tuple[int, Packing, bytes]:
    dtype = np.load(frame, allow_pickle=False).dtype
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        return file.tell(), Packing(dtype), b""


def _fits(frame: Path, path: Path, shape: tuple[int, ...]) -> tuple[int, Packing, bytes]:
    with open(frame, "rb") as file:
        header, place, _ = fits_image(file)
        path.write_bytes(resized(file, place, shape[-2:]))
        file.seek(place["datLoc"] + place["datSpan"])
        scaling = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
        packing = Packing(fits_type(header), *scaling)
        padding = bytes(-math.prod(shape) * packing.dtype.itemsize % 2880)
        return place["datLoc"], packing, padding + file.read()


def _write_planes(file: BinaryIO, pixels: Any, packing: Packing, source: Picture) -> list[str]:
    convert = Cast(packing._replace(dtype=packing.dtype.newbyteorder("=")), source, in_blocks=True)
    for at in np.ndindex(*pixels.shape[: source.axes.index("Y")]):
        file.write(convert(np.asarray(pixels[at])).astype(packing.dtype, copy=False).tobytes())
    return convert.remarks()
