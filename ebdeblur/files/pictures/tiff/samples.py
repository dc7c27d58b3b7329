"""What a TIFF's samples mean: grey, colour, a palette's index, alpha, or bands of their own."""

import string
from dataclasses import replace
from typing import Any

import numpy as np

from ebdeblur.files.pictures.depth import holes
from ebdeblur.files.pictures.layout import arranged, straightened
from ebdeblur.files.pictures.picture import Picture, full_scale
from ebdeblur.files.pictures.tiff.source import TiffSource
from ebdeblur.files.pictures.tiff.tags import CFA, CFA_PATTERN, CFA_SIZE, NO_DATA

WHITE_IS_ZERO, RGB, PALETTE, YCBCR = 0, 2, 3, 6
GREY = (WHITE_IS_ZERO, 1, PALETTE, CFA, 34892)  # the last two are a camera's raw values
_PREMULTIPLIED, _STRAIGHT = 1, 2


def shows_palette(page: Any, source: TiffSource) -> bool:
    """In ImageJ and OME files a palette is only a way to display the values."""
    return page.photometric == PALETTE and not (source.imagej or source.ome_xml)


def decoded(samples: np.ndarray, axes: str, page: Any, source: TiffSource) -> Picture:
    notes, saturation, bits = [], None, page.bitspersample
    if shows_palette(page, source):
        samples, axes = _expanded(samples, axes, page)
    elif samples.dtype.kind in "bu":
        if page.photometric == WHITE_IS_ZERO and not (source.imagej or source.ome_xml):
            samples = ~samples if bits == 1 else (2**bits - 1) - samples
            notes.append("the file counts from white; it was read as the intensities that it shows")
        if isinstance(bits, int) and 1 < bits < 8:
            samples = np.rint(samples * (255 / (2**bits - 1))).astype(np.uint8)
            notes.append(f"{bits}-bit pixels were read as 0..255")
        elif isinstance(bits, int) and 8 < bits < 8 * samples.itemsize:
            saturation = 2**bits - 1

    if (
        "S" in axes
        and not shows_palette(page, source)
        and not _is_colour(page, samples.shape[axes.index("S")])
    ):
        picture = _bands(samples, axes, page, source)
    else:
        picture = replace(arranged(samples, axes, "tiff"), native=source)
    picture = _with_mosaic(replace(picture, saturation=saturation).noting(*notes), page)
    return straightened(picture) if _PREMULTIPLIED in page.extrasamples else picture


def _palette(page: Any) -> np.ndarray:
    table = page.colormap.T
    if page.bitspersample > 8:
        return table
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)  # some writers store 0..255


def _expanded(indices: np.ndarray, axes: str, page: Any) -> tuple[np.ndarray, str]:
    """The colours, and as alpha a second sample or the no-data index."""
    opacity, value = None, _no_data(page)
    if "S" in axes:
        indices, opacity = (indices.take(sample, axes.index("S")) for sample in (0, 1))
    colours = _palette(page)[indices.astype(np.uint8 if indices.dtype == bool else indices.dtype)]
    if opacity is None and value is not None and (indices == value).any():
        opacity = np.where(indices == value, 0, full_scale(colours.dtype))
    if opacity is not None:
        colours = np.concatenate([colours, opacity[..., None].astype(colours.dtype)], axis=-1)
    return colours, axes.replace("S", "") + "S"


def _is_colour(page: Any, count: int) -> bool:
    """Whether the samples are grey or RGB with at most an alpha. A fourth that is declared as data is not one."""
    colours, extras = 1 if page.photometric in GREY else 3, tuple(page.extrasamples)
    has_alpha = extras in ((_PREMULTIPLIED,), (_STRAIGHT,)) or (colours, count, extras) == (3, 4, ())
    return count == colours + has_alpha


def _bands(samples: np.ndarray, axes: str, page: Any, source: TiffSource) -> Picture:
    """Each sample is a channel of its own, but for an alpha among them."""
    letter = next(letter for letter in "C" + string.ascii_uppercase if letter not in axes)
    axis, colours = axes.index("S"), 1 if page.photometric in GREY else 3
    kinds = [int(kind) for kind in page.extrasamples] + [0] * samples.shape[axis]
    kinds = [_STRAIGHT if kind in (_PREMULTIPLIED, _STRAIGHT) else 0 for kind in kinds]
    extras = tuple(kinds[: max(samples.shape[axis] - colours, 0)])
    band = colours + extras.index(_STRAIGHT) if _STRAIGHT in extras else None
    axes, alpha = axes.replace("S", letter), None
    if band is not None:
        alpha, samples = (
            arranged(samples.take([band], axis), axes, "tiff").pixels,
            np.delete(samples, band, axis),
        )
    picture = arranged(samples, axes, "tiff")
    return replace(
        picture,
        alpha=None if alpha is None else np.broadcast_to(alpha, picture.pixels.shape),
        native=replace(
            source,
            sample_axis=letter,
            extra_samples=extras,
            rgb_bands=colours == 3 and bool(extras),
            alpha_band=band,
        ),
    )


def _with_mosaic(picture: Picture, page: Any) -> Picture:
    codes = page.tags.valueof(CFA_PATTERN)
    if codes is None or page.samplesperpixel > 1:
        return picture
    codes = list(codes) if isinstance(codes, bytes | tuple) else []
    if page.tags.valueof(CFA_SIZE, (2, 2)) in ((2, 2), b"\2\2") and sorted(codes) == [0, 1, 1, 2]:
        return replace(picture, mosaic="".join("RGB"[code] for code in codes))
    return picture.warning(
        "it is a colour mosaic of another kind than Bayer's, and deblurring mixes its colours; demosaic it first"
    )


def _no_data(page: Any) -> float | None:
    text = str(page.tags.valueof(NO_DATA, "")).strip().replace(",", ".")
    try:
        return int(text) if text.lstrip("-").isdigit() and len(text) < 22 else float(text)
    except ValueError:
        return None


def without_holes(picture: Picture, page: Any) -> Picture:
    """GDAL's no-data value, which holds for each band by itself, and its mask."""
    if _no_data(page) is None and (text := str(page.tags.valueof(NO_DATA, "")).strip()):
        picture = picture.warning(f"its GDAL no-data value, {text[:40]!r}, is not a number and was not used")
    value = None if shows_palette(page, picture.native) else _no_data(page)
    picture = replace(picture, no_data=value)
    if value is not None and (absent := holes(picture)).any():
        picture = weighted(picture, ~absent).noting(
            f"GDAL's no-data value is {value:g}; those pixels were left out"
        )
    if (mask := picture.native.mask) is not None and not mask.all():
        picture = weighted(picture, mask[..., None] if "S" in picture.axes else mask)
        picture = picture.noting("the pixels outside the file's mask were left out")
    return picture


def weighted(picture: Picture, good: np.ndarray) -> Picture:
    good = np.broadcast_to(good, picture.pixels.shape)
    return replace(picture, weight=good if picture.weight is None else picture.weight & good)
