"""Reading TIFF, with ImageJ and OME stacks. The axes come from the file and are never guessed."""

import string
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import captured_log
from ebdeblur.files.pictures.calibration import micrometres, spacing
from ebdeblur.files.pictures.depth import holes
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import arranged, without_palette
from ebdeblur.files.pictures.picture import Picture, Resolution, check_size, full_scale
from ebdeblur.files.pictures.pillow import from_pillow, pillow_image
from ebdeblur.files.pictures.tiff import ome
from ebdeblur.files.pictures.tiff.tags import (
    CFA_PATTERN,
    CFA_SIZE,
    ICC_PROFILE,
    NO_DATA,
    XMP,
    copied_tags,
    read_exif,
)

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
_WHITE_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 2, 3, 6
_GREY = (_WHITE_IS_ZERO, 1, _PALETTE, 32803, 34892)  # the last two are a camera's raw values
_JPEG = (6, 7)
_PREMULTIPLIED, _STRAIGHT = 1, 2


@dataclass(frozen=True)
class TiffSource:
    """What a TIFF output needs in order to open as its input did."""

    resolution: tuple[Any, Any] | None = None  # the x and y rationals as stored
    resolution_unit: int = INCH
    tags: tuple[tuple, ...] = ()
    description: str | None = None
    imagej: dict[str, Any] | None = None
    ome_xml: str | None = None
    colormap: np.ndarray | None = None  # ImageJ's display table
    inverted_display: bool = False
    sample_axis: str = "S"  # the letter that stands for TIFF's samples where they are not colour


def _check_complete(complaints: list[str]) -> None:
    """tifffile reads on past a missing page, so its log is the only sign of one."""
    for complaint in complaints:
        if any(sign in complaint for sign in ("page offset", "corrupted", "missing", "failed to read")):
            raise InputError(f"is truncated or lacks some planes ({complaint.rpartition('> ')[2]})")


def _open(file: BinaryIO) -> Any:
    import tifffile

    tiff = tifffile.TiffFile(file)
    kinds = {(series.kind, series.shape, series.dtype) for series in tiff.series}
    if len(tiff.series) > 1 and len(kinds) == 1 and tiff.series[0].kind == "shaped":
        file.seek(0)  # planes saved one call at a time, which every other reader shows as one stack
        return tifffile.TiffFile(file, is_shaped=False)
    return tiff


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with captured_log("tifffile", "tifffile.tifffile") as complaints, _open(file) as tiff:
        if not tiff.series:
            raise InputError("is truncated: the TIFF has no image")
        series = tiff.series[0]
        page = series.keyframe
        if page.is_dng or (page.is_reduced and page.subifds):  # the first image is only a preview
            raise InputError("is a camera's raw file; develop it to a 16-bit TIFF first")
        check_size([n for n, axis in zip(series.shape, series.axes, strict=True) if axis != "S"], max_pixels)
        if page.photometric not in (*_GREY, _RGB) and not (
            page.photometric == _YCBCR and page.compression in _JPEG
        ):
            return _read_converted(file, series, max_pixels)
        samples = series.asarray(maxworkers=1)
        _check_complete(complaints)
        picture = _decoded(samples, series, _source(tiff, series))
        picture = replace(
            picture,
            icc_profile=page.tags.valueof(ICC_PROFILE),
            xmp=_as_bytes(page.tags.valueof(XMP)),
            exif=read_exif(file, page),
            resolution=_resolution(picture.native),
            mosaic=_mosaic(page),
            **_calibration(picture.native),
        )
        if page.photometric == _PALETTE and not (picture.native.imagej or picture.native.ome_xml):
            picture = without_palette(picture)
        picture = _without_no_data(picture, page)
        if len(tiff.series) > 1:
            picture = picture.noting(f"only the first of the file's {len(tiff.series)} images was read")
        turned = upright(picture, page.tags.valueof("Orientation"))
    if turned.resolution != picture.resolution:  # x and y changed places
        turned = replace(turned, native=replace(picture.native, resolution=picture.native.resolution[::-1]))
    return turned


def _mosaic(page: Any) -> str | None:
    codes = page.tags.valueof(CFA_PATTERN)
    if codes is None or page.samplesperpixel > 1:
        return None
    pattern = "".join("RGB"[code] if code < 3 else "?" for code in codes)
    if tuple(page.tags.valueof(CFA_SIZE, (2, 2))) != (2, 2) or sorted(pattern) != sorted("RGGB"):
        raise InputError("is a colour mosaic of another kind than Bayer's; demosaic it first")
    return pattern


def _without_no_data(picture: Picture, page: Any) -> Picture:
    """GDAL's no-data value holds for each band by itself."""
    text = str(page.tags.valueof(NO_DATA, "")).strip().replace(",", ".")
    try:
        picture = replace(picture, no_data=int(text) if text.lstrip("-").isdigit() else float(text))
    except ValueError:
        return picture.noting(f"GDAL's no-data value {text!r} is not a number") if text else picture
    if page.photometric == _PALETTE and not (picture.native.imagej or picture.native.ome_xml):
        index, table = picture.no_data, _palette(page)
        if index not in range(len(table)):
            return replace(picture, no_data=None)
        absent = (picture.pixels.reshape(*picture.pixels.shape[:2], -1) == table[int(index)]).all(axis=-1)
        opacity = np.where(absent, 0, full_scale(picture.pixels.dtype)).astype(picture.pixels.dtype)
        return replace(picture, no_data=None, alpha=opacity).noting("the no-data colour became transparent")
    if not (absent := holes(picture)).any():
        return picture
    return replace(picture, weight=~absent).noting(f"pixels with GDAL's no-data value, {text}, were left out")


def _as_bytes(value: str | bytes | None) -> bytes | None:
    return value.encode() if isinstance(value, str) else value


def _read_converted(file: BinaryIO, series: Any, max_pixels: int) -> Picture:
    """CMYK and the like, through Pillow, which also turns the picture upright."""
    file.seek(0)
    with pillow_image(file) as image:
        if image is None or series.ndim > 3 or series.dtype != np.uint8:
            space = getattr(series.keyframe.photometric, "name", "an unknown colour space")
            raise InputError(
                f"this TIFF is in {space}, which is read for one 8-bit page only; convert it to RGB"
            )
        image.load()
        return from_pillow(image, max_pixels)


def _source(tiff: Any, series: Any) -> TiffSource:
    page = series.keyframe
    resolution = page.tags.valueof("XResolution"), page.tags.valueof("YResolution")
    usable = all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in resolution)
    imagej = tiff.imagej_metadata if series.kind == "imagej" else None
    ome_xml = tiff.ome_metadata if series.kind == "ome" else None
    describes_layout = tiff.is_imagej or tiff.is_ome or page.is_shaped
    return TiffSource(
        resolution if usable else None,
        int(page.tags.valueof("ResolutionUnit", INCH)),
        copied_tags(page),
        None if describes_layout else page.description or None,
        imagej,
        ome_xml,
        page.colormap if imagej and page.photometric == _PALETTE else None,
        bool(imagej) and page.photometric == _WHITE_IS_ZERO,
    )


def _axes(series: Any) -> str:
    """The series' axes with no letter twice, and with Y, X and S meaning what they mean to TIFF."""
    axes = series.axes.upper()
    if "Y" not in axes or "X" not in axes:  # tifffile's own files may name them otherwise
        plane = series.keyframe.axes
        axes = "Q" * (len(axes) - len(plane)) + plane
    spare = (letter for letter in string.ascii_uppercase if letter not in axes + "CS")
    return "".join(
        next(spare) if letter in axes[index + 1 :] else letter for index, letter in enumerate(axes)
    )


def _decoded(samples: np.ndarray, series: Any, source: TiffSource) -> Picture:
    page, axes, notes, saturation = series.keyframe, _axes(series), [], None
    is_data = bool(source.imagej or source.ome_xml)  # there a palette is only a way to display the values
    bits = page.bitspersample
    if page.photometric == _PALETTE and not is_data:
        samples, axes = _palette(page)[samples.astype(np.intp if bits == 1 else samples.dtype)], axes + "S"
    elif samples.dtype.kind in "bu":
        if page.photometric == _WHITE_IS_ZERO and not is_data:
            samples = ~samples if bits == 1 else (2**bits - 1) - samples
            notes.append("the file counts from white; it was read as the intensities that it shows")
        if isinstance(bits, int) and 1 < bits < 8:
            samples = np.rint(samples * (255 / (2**bits - 1))).astype(np.uint8)
            notes.append(f"{bits}-bit pixels were read as 0..255")
        elif isinstance(bits, int) and 8 < bits < 8 * samples.itemsize:
            saturation = 2**bits - 1

    if "S" in axes and not _is_colour(page, samples.shape[axes.index("S")], is_data):
        letter = next(letter for letter in "C" + string.ascii_uppercase if letter not in axes)
        axes, source = axes.replace("S", letter), replace(source, sample_axis=letter)
    picture = replace(arranged(samples, axes, "tiff"), saturation=saturation, native=source).noting(*notes)
    return _straightened(picture) if _PREMULTIPLIED in page.extrasamples else picture


def _palette(page: Any) -> np.ndarray:
    table = page.colormap.T
    if page.bitspersample > 8:
        return table
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)  # some writers store 0..255


def _is_colour(page: Any, count: int, is_data: bool) -> bool:
    """Whether the samples are grey or RGB with at most an alpha, rather than independent channels."""
    if page.photometric == _PALETTE and not is_data:
        return True
    colours = 1 if page.photometric in _GREY else 3
    has_alpha = tuple(page.extrasamples) in ((_PREMULTIPLIED,), (_STRAIGHT,))
    return count == colours + has_alpha or (colours, count) == (3, 4)


def _straightened(picture: Picture) -> Picture:
    if picture.alpha is None:
        return picture
    dtype = picture.pixels.dtype
    coverage = np.where(picture.alpha > 0, picture.alpha / np.float32(full_scale(dtype)), 1)
    colours = picture.pixels / (coverage[..., None] if "S" in picture.axes else coverage)
    if dtype.kind != "f":
        colours = np.minimum(np.rint(colours), full_scale(dtype))
    return replace(picture, pixels=colours.astype(dtype)).noting(
        "the colours were divided by their premultiplied alpha"
    )


def _densities(source: TiffSource) -> tuple[float, float] | None:
    """Pixels per unit along y and x."""
    if not source.resolution:
        return None
    x, y = (numerator / denominator for numerator, denominator in source.resolution)
    return y, x


def _resolution(source: TiffSource) -> Resolution | None:
    if not (densities := _densities(source)):
        return None
    y, x = densities
    if source.resolution_unit not in (INCH, CENTIMETRE):
        return Resolution(y, x, absolute=False) if x != y else None
    scale = 2.54 if source.resolution_unit == CENTIMETRE else 1
    return Resolution(y * scale, x * scale)


def _calibration(source: TiffSource) -> dict[str, Any]:
    """Dots per inch are for printing; only ImageJ's and OME's units, and centimetres, calibrate the scene."""
    if source.ome_xml:
        return ome.calibrated(source.ome_xml)
    imagej, densities = source.imagej or {}, _densities(source)
    if not densities:
        return {}
    unit = imagej.get("unit", "cm" if source.resolution_unit == CENTIMETRE else "")
    return spacing(
        micrometres(imagej.get("spacing"), imagej.get("zunit", unit)),
        micrometres(1 / densities[0], imagej.get("yunit", unit)),
        micrometres(1 / densities[1], unit),
    )
