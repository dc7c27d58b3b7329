"""Writing TIFF in the input's own flavour: plain, ImageJ or OME."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur.files.pictures.layout import as_stored, interleaved
from ebdeblur.files.pictures.picture import Picture
from ebdeblur.files.pictures.tiff import ome
from ebdeblur.files.pictures.tiff.reader import INCH, NO_UNIT, TiffSource
from ebdeblur.files.pictures.tiff.tags import (
    ASCII,
    CFA,
    CFA_PATTERN,
    CFA_SIZE,
    ICC_PROFILE,
    NO_DATA,
    SHORT,
    UNDEFINED,
    XMP,
    append_exif,
    exif_tags,
)

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_OME_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")  # tifffile derives these
_CLASSIC_BYTES = 2**32 - 2**25  # what 32-bit offsets reach, less room for the tags
_BYTE = 1


def as_ome(picture: Picture) -> Picture:
    """The picture with OME metadata, if it has none and OME can name its axes."""
    source = picture.native or TiffSource()
    has_samples = "S" in picture.axes or picture.grey_as_rgb
    axes = picture.axes.removesuffix("S").replace("I", "Z").replace("Q", "Z")
    if source.ome_xml or picture.alpha is not None or len(set(axes) & set("TZCYX")) != len(axes):
        return picture
    z_step = picture.voxel[0] if picture.voxel else None
    shape = picture.pixels.shape[: len(axes)] + (3,) * has_samples
    xml = ome.described(shape, axes + "S" * has_samples, picture.pixel_size, z_step)
    return replace(picture, stored_axes="", native=replace(source, ome_xml=xml, imagej=None, sample_axis="S"))


def write(path: Path, picture: Picture, history: str) -> list[str]:
    import tifffile

    source = picture.native or TiffSource()
    samples, axes = as_stored(picture)
    options, warnings = _flavour(source, picture, samples, axes)
    if options.get("imagej") and "S" in axes:
        samples, axes = interleaved(picture)
    big = samples.nbytes > _CLASSIC_BYTES and not options.get("imagej")
    exif = picture.exif if samples.nbytes <= _CLASSIC_BYTES else None
    camera_tags = exif_tags(exif) if exif else []
    if picture.exif and (camera_tags is None or not exif):
        exif = None
        warnings.append("the EXIF data cannot be stored in this TIFF and was left out")
    tags = [*source.tags, *(camera_tags or ())]
    for code, kind, block in ((ICC_PROFILE, UNDEFINED, picture.icc_profile), (XMP, _BYTE, picture.xmp)):
        if block:
            tags.append((code, kind, len(block), block, True))
    if picture.no_data is not None:
        tags.append((NO_DATA, ASCII, 0, repr(picture.no_data), True))
    if picture.mosaic:
        colours = bytes(map("RGB".index, picture.mosaic))
        tags += [(CFA_SIZE, SHORT, 2, (2, 2), True), (CFA_PATTERN, _BYTE, 4, colours, True)]
    options = _sample_options(source, picture, axes) | _resolution_options(source, picture) | options
    tifffile.imwrite(
        path, samples, byteorder="<", bigtiff=big, software="ebdeblur", extratags=tags, **options
    )
    if exif:
        append_exif(path, exif)
    return warnings


def _flavour(
    source: TiffSource, picture: Picture, samples: np.ndarray, axes: str
) -> tuple[dict[str, Any], list[str]]:
    dtype = samples.dtype
    tiff_axes = axes.replace(source.sample_axis, "S")
    if source.ome_xml and dtype.name in _OME_TYPES:
        planes = math.prod(n for n, axis in zip(samples.shape, tiff_axes, strict=True) if axis not in "YXS")
        return {
            "description": ome.rewritten(source.ome_xml, dtype, planes),
            "metadata": None,
            "ome": False,
        }, []
    if source.imagej and dtype.name in _IMAGEJ_TYPES and ("S" not in tiff_axes or dtype == np.uint8):
        return _imagej_options(source, picture), []

    options: dict[str, Any] = {"metadata": {"axes": tiff_axes}, "ome": False}
    if source.description:
        options["description"] = source.description.encode()
    if tiff_axes in ("YX", "YXS", "SYX", "IYX", "IYXS"):  # the pages say it all
        options["metadata"] = None if 1 not in samples.shape else options["metadata"]
    if not (source.ome_xml or source.imagej):
        return options, []
    flavour = "OME" if source.ome_xml else "ImageJ"
    return options, [f"{flavour} TIFF cannot hold this picture as {dtype}, so its metadata was left out"]


def _imagej_options(source: TiffSource, picture: Picture) -> dict[str, Any]:
    metadata = {key: value for key, value in (source.imagej or {}).items() if key not in _IMAGEJ_LAYOUT}
    if isinstance(metadata.get("unit"), str):  # the description is ASCII, in which ImageJ writes µ so
        metadata["unit"] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in metadata["unit"])
    has_samples = "S" in picture.stored_axes
    metadata["axes"] = picture.axes.removesuffix("S").replace("I", "Z") + "S" * has_samples
    options = {"imagej": True, "metadata": metadata}
    if source.colormap is not None and picture.pixels.dtype == np.uint8:
        options |= {"colormap": source.colormap, "photometric": "palette"}
    return options


def _sample_options(source: TiffSource, picture: Picture, axes: str) -> dict[str, Any]:
    """Say what the samples are, or tifffile takes any axis of length 3 or 4 for colour."""
    grey: str | int = "miniswhite" if source.inverted_display else "minisblack"
    if picture.mosaic and axes == "YX" and not (source.imagej or source.ome_xml):
        grey = CFA
    options: dict[str, Any] = {"photometric": "rgb" if "S" in picture.axes or picture.grey_as_rgb else grey}
    if source.sample_axis in axes:
        options["planarconfig"] = "contig" if axes.endswith(source.sample_axis) else "separate"
    if picture.alpha is not None:
        options["extrasamples"] = ("unassalpha",)
    return options


def _resolution_options(source: TiffSource, picture: Picture) -> dict[str, Any]:
    if source.resolution:
        return {"resolution": source.resolution, "resolutionunit": source.resolution_unit}
    if not picture.resolution:
        return {}
    y, x, absolute = picture.resolution
    return {"resolution": (x, y), "resolutionunit": INCH if absolute else NO_UNIT}
