"""Reading TIFF, with ImageJ and OME stacks. The axes come from the file and are never guessed."""

import math
import string
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import hushed
from ebdeblur.files.pictures.calibration import micrometres, seconds, spacing
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import without_palette
from ebdeblur.files.pictures.picture import MOST_PLANES, Picture, Resolution, check_size, raised
from ebdeblur.files.pictures.pillow import from_pillow, pillow_image
from ebdeblur.files.pictures.tiff import micromanager, ome
from ebdeblur.files.pictures.tiff import samples as meaning
from ebdeblur.files.pictures.tiff.source import CENTIMETRE, INCH, TiffSource
from ebdeblur.files.pictures.tiff.tags import ICC_PROFILE, Tags, names_of, read_tags

_JPEG = (6, 7)
_LARGEST_PADDED_TILE = 4096**2  # pixels that a tile may always have, however small its picture


def _check_complete(complaints: list[str]) -> None:
    """tifffile reads on past a missing page, so its log is the only sign of one."""
    for complaint in complaints:
        if "MMStack" in complaint.rpartition("> ")[2] or "read_micromanager_metadata" in complaint:
            continue  # its index is checked, and its display settings are often absent
        if any(sign in complaint for sign in ("page offset", "corrupted", "missing", "failed to read")):
            raise InputError(f"is truncated or lacks some planes ({complaint.rpartition('> ')[2]})")


@contextmanager
def _header(file: BinaryIO, **options: Any) -> Iterator[tuple[Any, list[str]]]:
    import tifffile

    file.seek(0)
    with hushed() as complaints, tifffile.TiffFile(file, **options) as tiff:
        yield tiff, complaints


def _check_planes(tiff: Any, max_pixels: int) -> None:
    """tifffile lists every plane that a header plans before it looks for any."""
    if tiff.is_mmstack:
        planes = micromanager.planned_planes(tiff)
    else:
        planes = ome.most_planes(tiff.ome_metadata) if tiff.is_ome else 0
    if planes > (most := raised(MOST_PLANES, max_pixels)):
        raise InputError(f"claims {planes:,} planes, over the limit of {most:,}; --max-pixels raises it")


def _open(file: BinaryIO, max_pixels: int) -> Any:
    with _header(file) as (tiff, _):
        _check_planes(tiff, max_pixels)
        # Planes saved one call at a time, which every other reader shows as one stack.
        appended = tiff.is_shaped and len(tiff.series) > 1
        appended = (
            appended and len({(series.kind, series.shape, series.dtype) for series in tiff.series}) == 1
        )
    return _header(file, **{"is_shaped": False} if appended else {})


def count(file: BinaryIO) -> int:
    """The stage positions in a Micro-Manager file. Of any other TIFF one image is read."""
    if not micromanager.is_stack(file.read(12)):
        return 1
    with _header(file) as (tiff, _):
        return max(len(micromanager.positions(tiff)), 1)


def members(file: BinaryIO) -> list[Path]:
    """The other files that hold its planes or its description."""
    path = Path(file.name)
    with _header(file) as (tiff, _):
        named = [path.parent / name for name in ome.file_names(tiff.ome_metadata)] if tiff.is_ome else []
        indexed = sorted(path.parent.glob("*NDTiff*")) if tiff.is_ndtiff else []
        return [*named, *indexed, *(micromanager.acquisition(path) if tiff.is_mmstack else ())]


def identity(file: BinaryIO) -> tuple | None:
    """The same for all the files of one image that spans several."""
    path = Path(file.name)
    with _header(file) as (tiff, _):
        if tiff.is_mmstack and micromanager.acquisition(path):
            return path.name.partition("_MMStack")[0], *micromanager.positions(tiff)
        names = ome.file_names(tiff.ome_metadata, path.name) if tiff.is_ome else []
        return tuple(sorted(names)) if len(names) > 1 else None


def _decode(max_pixels: int, series: Any, pages: np.ndarray | None) -> np.ndarray:
    """All of the series, or these of its pages, with zeros for −1."""
    if pages is None:
        sides = zip(series.shape, series.axes, strict=True)
        check_size([n for n, axis in sides if axis != "S" or n > 4], max_pixels)
        return series.asarray(maxworkers=1)
    plane, numbers = series.keyframe, pages.ravel()
    check_size((len(numbers), plane.imagelength, plane.imagewidth), max_pixels)
    samples = np.zeros((len(numbers), *plane.shape), plane.dtype)
    found = series.parent.asarray(key=numbers[numbers >= 0].tolist(), series=series, maxworkers=1)
    samples[numbers >= 0] = found.reshape(-1, *plane.shape)
    return samples.reshape(*pages.shape, *plane.shape)


def read(
    file: BinaryIO,
    max_pixels: int,
    position: int = 0,
    decode: Callable[[Any, np.ndarray | None], np.ndarray] | None = None,
) -> Picture:
    """`decode` stands in for `_decode`, and for its limit."""
    decode = decode or partial(_decode, max_pixels)
    with _open(file, max_pixels) as (tiff, complaints):
        images = [series for series in tiff.series if not series.keyframe.is_mask] or tiff.series
        if not images:
            raise InputError("is truncated: the TIFF has no image")
        series = next((series for series in images if series.keyframe.parent is tiff), images[0])
        page, number, recorded = series.keyframe, images.index(series), np.array(True)
        if page.is_dng or (page.is_reduced and page.subifds):
            raise InputError(
                "starts with a preview, as a raw file of no known camera; develop it to a 16-bit TIFF first"
            )
        if page.is_tiled:  # a tile is decoded whole, however little of it the picture fills
            check_size(page.tile, max(_LARGEST_PADDED_TILE, 4 * page.size, max_pixels))
        own_page = page if page.parent is tiff else tiff.pages.first
        tags = read_tags(file, own_page.offset)
        if page.photometric not in (*meaning.GREY, meaning.RGB) and not (
            page.photometric == meaning.YCBCR and page.compression in _JPEG
        ):
            return _read_converted(file, series, tags, max_pixels)
        if series.kind == "mmstack":
            pages, axes, number = micromanager.find_position(tiff, series, position)
            samples, recorded = decode(series, pages), np.asarray(pages >= 0)
        else:
            samples, axes = decode(series, None), _axes(series)
        _check_complete(complaints)
        source = _source(tiff, series, tags)
        if series.kind in ("ome", "mmstack") and tiff.is_ome:
            layout = dict(zip(axes, samples.shape, strict=True)) if series.kind == "mmstack" else None
            source = replace(source, ome_xml=ome.one_image(tiff.ome_metadata, number, layout))
        picture = meaning.decoded(samples, axes, page, source)
        if meaning.shows_palette(page, source):
            picture = without_palette(replace(picture, icc_profile=page.tags.valueof(ICC_PROFILE)))
        picture = _described(meaning.without_holes(picture, page), tiff, series, tags)
        if not recorded.all():
            picture = meaning.weighted(
                picture, recorded.reshape(recorded.shape + (1,) * (picture.pixels.ndim - recorded.ndim))
            )
            picture = picture.noting(f"{np.sum(~recorded)} of its {recorded.size} planes were never recorded")
        picture = picture.one_of(len(images), number)
        turned = upright(picture, page.tags.valueof("Orientation"))
    if turned.pixels is not picture.pixels:
        turned = replace(turned, native=replace(turned.native, mask=None))
    if turned.resolution != picture.resolution:  # x and y changed places
        turned = replace(turned, native=replace(turned.native, resolution=picture.native.resolution[::-1]))
    return turned


def _read_converted(file: BinaryIO, series: Any, tags: Tags, max_pixels: int) -> Picture:
    """CMYK and the like, through Pillow, which also turns the picture upright."""
    file.seek(0)
    with pillow_image(file, max_pixels) as image:
        if image is None or series.ndim > 3 or series.dtype != np.uint8:
            space = getattr(series.keyframe.photometric, "name", "an unknown colour space")
            raise InputError(
                f"this TIFF is in {space}, which is read for one 8-bit page only; convert it to RGB"
            )
        image.load()
        picture = replace(from_pillow(image, max_pixels), exif=tags.exif, iptc=tags.iptc, xmp=tags.xmp)
    source = TiffSource(tags=tags.copied, description=None if series.keyframe.is_shaped else tags.description)
    return upright(replace(picture, native=source, own=_own(source), unread=tuple(tags.unread)), 1)


def _source(tiff: Any, series: Any, tags: Tags) -> TiffSource:
    page = series.keyframe
    resolution = page.tags.valueof("XResolution"), page.tags.valueof("YResolution")
    usable = all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in resolution)
    unit = int(page.tags.valueof("ResolutionUnit", INCH))
    imagej = tiff.imagej_metadata if series.kind == "imagej" else None
    describes_layout = (
        series.kind not in ("generic", "uniform") or tiff.is_imagej or tiff.is_ome or page.is_shaped
    )
    shaped = (tiff.shaped_metadata or [{}])[0] if series.kind == "shaped" else {}
    masks = (other for other in tiff.series if other.keyframe.is_mask and other is not series)
    frame = (page.imagelength, page.imagewidth)
    mask = next((other for other in masks if other.shape == other.keyframe.shape == frame), None)
    return TiffSource(
        resolution if usable and min(min(value) for value in resolution) > 0 else None,
        unit if unit in range(1, 6) else INCH,
        tags.copied,
        tags.description if imagej or not describes_layout else None,
        {key: value for key, value in shaped.items() if key not in ("shape", "axes", "truncated")},
        imagej,
        colormap=page.colormap if imagej and page.photometric == meaning.PALETTE else None,
        inverted_display=bool(imagej) and page.photometric == meaning.WHITE_IS_ZERO,
        mask=None if mask is None else mask.asarray(maxworkers=1) != 0,
    )


def _described(picture: Picture, tiff: Any, series: Any, tags: Tags) -> Picture:
    source, profile = picture.native, series.keyframe.tags.valueof(ICC_PROFILE)
    lost = {
        "OME-XML": tiff.is_ome and not source.ome_xml,
        "ImageJ settings": tiff.is_imagej and not source.imagej,
        "description": tags.description
        and not (
            source.description or tiff.is_ome or tiff.is_imagej or tiff.is_shaped or series.keyframe.is_shaped
        ),
        "smaller copies": len(series.levels) > 1,
        "descriptions of the later pages": _pages_differ(tiff, series),
    }
    return replace(
        picture,
        icc_profile=profile if isinstance(profile, bytes) else None,
        xmp=tags.xmp,
        exif=tags.exif,
        iptc=tags.iptc,
        resolution=_resolution(source),
        own=_own(source),
        unread=(*tags.unread, *(name for name, is_lost in lost.items() if is_lost)),
        **_calibration(source),
    )


def _pages_differ(tiff: Any, series: Any) -> bool:
    if series.kind not in ("generic", "uniform") or len(series.pages) < 2:
        return False
    second = series.pages[1].aspage()
    return not second.is_shaped and any(
        second.tags.valueof(name) not in (None, "", series.keyframe.tags.valueof(name))
        for name in ("ImageDescription", "PageName")
    )


def _own(source: TiffSource) -> tuple[str, ...]:
    held = {
        "microscopy metadata": source.imagej or source.ome_xml,
        "description": (source.description and not source.imagej) or source.shaped,
        "mask": source.mask is not None,
    }
    return *(name for name, value in held.items() if value), *names_of(source.tags)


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
    imagej, densities = source.imagej or {}, _densities(source) or (math.inf, math.inf)
    unit = imagej.get("unit", "cm" if source.resolution_unit == CENTIMETRE else "")
    return {
        "time_step": seconds(imagej.get("finterval"), imagej.get("tunit", "s")),
        **spacing(
            micrometres(imagej.get("spacing"), imagej.get("zunit", unit)),
            micrometres(1 / densities[0], imagej.get("yunit", unit)),
            micrometres(1 / densities[1], unit),
        ),
    }
