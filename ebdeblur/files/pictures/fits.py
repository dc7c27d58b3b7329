"""FITS. The first image is read in physical units; its header and the file's other units are carried over."""

import gzip
import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.depth import packed
from ebdeblur.files.pictures.layout import arranged, stack_axes
from ebdeblur.files.pictures.picture import Packing, Picture, PixelSize, check_size

GZIP_SIGNATURE = b"\x1f\x8b"
_BLOCK, _CARD_TEXT = 2880, 72
_STALE_KEYWORDS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_ARCSECONDS_PER_DEGREE = 3600


@dataclass(frozen=True)
class FitsSource:
    header: Any
    before: bytes  # the units on either side of the image, as stored
    after: bytes


def require_astropy() -> Any:
    try:
        from astropy.io import fits
    except ImportError:
        raise InputError(
            "FITS needs Astropy: install ebdeblur's `fits` extra, or pip install astropy"
        ) from None
    return fits


@contextmanager
def _astropy() -> Iterator[Any]:
    fits = require_astropy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # few real headers meet the standard
        yield fits


def read(file: BinaryIO, max_pixels: int) -> Picture:
    zipped = file.read(2) == GZIP_SIGNATURE
    file.seek(0)
    stream: Any = gzip.GzipFile(fileobj=file) if zipped else file
    with _astropy() as fits, fits.open(stream, memmap=False, do_not_scale_image_data=True) as units:
        images = (unit for unit in units if unit.is_image and len(getattr(unit, "shape", ())) >= 2)
        image = next(images, None)
        if image is None:
            raise InputError("holds no image of two or more dimensions")
        check_size(image.shape, max_pixels)
        place = image.fileinfo()
        header = fits.Header([card for card in image.header.cards if _repaired(card)], copy=True)
        broken = len(image.header) - len(header)
        try:
            stored = np.asarray(image.data)
        except (TypeError, ValueError):
            raise InputError("is truncated: the FITS data ends early") from None
        others = sum(1 for _ in images)
        stream.seek(0)
        before = stream.read(place["hdrLoc"])
        stream.seek(place["datLoc"] + place["datSpan"])
        source = FitsSource(header, before, stream.read())

    pixels, packing = _physical(stored, header)
    picture = replace(
        arranged(pixels, stack_axes(pixels.shape), "fits"),
        saturation=_saturation(header, packing),
        pixel_size=_pixel_size(header),
        packing=packing,
        native=source,
    )
    if broken:
        picture = picture.noting(f"{broken} of the header's cards cannot be repaired and were left out")
    return picture.noting(f"only the first of the file's {others + 1} images was read") if others else picture


def _repaired(card: Any) -> bool:
    """Mend a card that breaks the standard now, so that it cannot stop the writing of the result."""
    try:
        card.verify("silentfix+ignore")
        return card.image.isascii() and card.image.isprintable()
    except Exception:
        return False


def _number(header: Any, *keywords: str) -> float | None:
    """The first of `keywords` that holds a number."""
    for keyword in keywords:
        try:
            return float(header[keyword])
        except (KeyError, TypeError, ValueError):  # absent, blank or text
            continue
    return None


def _physical(stored: np.ndarray, header: Any) -> tuple[np.ndarray, Packing | None]:
    scale, zero = _number(header, "BSCALE") or 1.0, _number(header, "BZERO") or 0.0
    if stored.dtype.kind == "f":
        return (stored if (scale, zero) == (1, 0) else stored * scale + zero), None
    stored = stored.astype(stored.dtype.newbyteorder("="))
    blank = None if _number(header, "BLANK") is None else int(header["BLANK"])
    bits = 8 * stored.itemsize
    if scale == 1 and blank is None:
        if zero == 0:
            return stored, None
        if zero == (-128 if bits == 8 else 2 ** (bits - 1)):  # the standard's way to change signedness
            flipped = stored.view(f"u{stored.itemsize}") ^ np.array(2 ** (bits - 1), f"u{stored.itemsize}")
            return (flipped.view(np.int8) if bits == 8 else flipped), None
    pixels = (stored * scale + zero).astype(np.float32 if bits <= 16 else np.float64)
    if blank is not None:
        pixels[stored == blank] = np.nan
    return pixels, Packing(stored.dtype, scale, zero, blank)


def _saturation(header: Any, packing: Packing | None) -> float | None:
    level = _number(header, "SATURATE", "SATLEVEL")
    if level is not None and level > 0:
        return level
    return packing.limits[1] if packing else None


def _pixel_size(header: Any) -> PixelSize | None:
    """From the world coordinates, where they are in degrees."""
    if _number(header, "CD1_1", "CD1_2") is not None:
        matrix = [[_number(header, f"CD{world}_{pixel}") or 0 for world in (1, 2)] for pixel in (1, 2)]
    else:
        steps = [_number(header, f"CDELT{world}") or 0 for world in (1, 2)]
        matrix = [
            [step * _rotation(header, world, pixel) for world, step in enumerate(steps, 1)]
            for pixel in (1, 2)
        ]
    x, y = (math.hypot(*column) * _ARCSECONDS_PER_DEGREE for column in matrix)
    celestial = str(header.get("CTYPE1", "")).startswith(("RA--", "DEC-", "GLON", "GLAT", "ELON", "ELAT"))
    return PixelSize(y, x, "arcsec") if celestial and x and y else None


def _rotation(header: Any, world: int, pixel: int) -> float:
    element = _number(header, f"PC{world}_{pixel}")
    return float(world == pixel) if element is None else element


def write(path: Path, picture: Picture, history: str) -> list[str]:
    pixels = np.moveaxis(picture.pixels, -1, -3) if "S" in picture.axes else picture.pixels
    packing, remarks = picture.packing, list[str]()
    if packing:
        pixels, remarks = packed(pixels, packing)
    with _astropy() as fits:
        source = picture.native or FitsSource(fits.Header(), b"", b"")
        header = fits.Header(source.header.cards, copy=True)
        for keyword in _STALE_KEYWORDS:
            header.remove(keyword, ignore_missing=True, remove_all=True)
        unit = (fits.ImageHDU if source.before else fits.PrimaryHDU)(pixels, header)
        if packing:  # set after the data, which Astropy then leaves as it is
            unit.header["BSCALE"], unit.header["BZERO"] = packing.scale, packing.zero
            if packing.blank is not None:
                unit.header["BLANK"] = packing.blank
        if source.after and not source.before:
            unit.header.set("EXTEND", True, after=f"NAXIS{pixels.ndim}")
        # A header holds printable ASCII only.
        text = (history or "Written by ebdeblur").replace("×", "x").replace("°", " deg")
        for line in textwrap.wrap(text.encode("unicode_escape").decode(), _CARD_TEXT):
            unit.header.add_history(line)
        encoded = io.BytesIO()
        units = fits.HDUList([fits.PrimaryHDU(), unit] if source.before else [unit])
        units.writeto(encoded, output_verify="silentfix+ignore")
    with open(path, "wb") as file:
        file.writelines([source.before, encoded.getbuffer()[_BLOCK if source.before else 0 :], source.after])
    return remarks
