"""Writing TIFF in the input's own flavour: plain, ImageJ or OME."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur.files.access import captured_log
from ebdeblur.files.pictures.layout import as_stored, interleaved
from ebdeblur.files.pictures.picture import Blank, Picture
from ebdeblur.files.pictures.tiff import ome, tags
from ebdeblur.files.pictures.tiff.directory import ASCII, BYTE, SHORT, UNDEFINED, Entry
from ebdeblur.files.pictures.tiff.source import INCH, NO_UNIT, TiffSource

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_OME_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
# tifffile derives these.
_IMAGEJ_LAYOUT = (b"ImageJ", b"images", b"channels", b"slices", b"frames", b"hyperstack")
_IMAGEJ_BINARY = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")
_CLASSIC_BYTES = 2**32 - 2**25  # what 32-bit offsets reach, less room for the tags
_MASK = 4  # as a subfile type and as a photometric interpretation


def as_ome(picture: Picture) -> tuple[Picture, list[str]]:
    """The picture with OME metadata if OME can name its axes, and the names of what that displaces."""
    source = picture.native or TiffSource()
    has_samples = "S" in picture.axes or picture.grey_as_rgb
    axes = picture.axes.removesuffix("S").replace("I", "Z").replace("Q", "Z")
    if source.ome_xml or picture.alpha is not None or len(set(axes) & set("TZCYX")) != len(axes):
        return picture, []
    sides = dict(zip(axes, picture.pixels.shape, strict=False)) | ({"S": 3} if has_samples else {})
    text = source.description.decode(errors="replace") if source.description else None
    if source.imagej:  # its lines say what OME has no field for, such as an origin or a calibration curve
        lines = [line.decode(errors="replace") for line in _imagej_lines(source)]
        text = "\n".join([*lines, source.imagej.get("Info", "")])
    displaced = [f"ImageJ {key}" for key in _IMAGEJ_BINARY[1:] if key in (source.imagej or {})]
    native = TiffSource(
        source.resolution, source.resolution_unit, source.tags, ome_xml=ome.described(sides, picture, text)
    )
    return replace(picture, stored_axes="", native=native), displaced + ["description"] * bool(source.shaped)


def write(path: Path, picture: Picture, history: str) -> list[str]:
    import tifffile

    source = picture.native or TiffSource()
    samples, axes = _samples(picture, source)
    options, warnings = _flavour(source, picture, samples, axes)
    if options.get("imagej") and "S" in axes:
        samples, axes = interleaved(picture)
    big = samples.nbytes > _CLASSIC_BYTES and not options.get("imagej")
    camera = tags.exif_entries(picture.exif) if picture.exif and samples.nbytes <= _CLASSIC_BYTES else None
    if picture.exif and camera is None:
        warnings.append("the EXIF data cannot be stored in this TIFF and was left out")
    entries = (camera or {}) | source.tags | _entries(picture)
    if (caption := entries.pop(tags.DESCRIPTION, None)) and not options.get("imagej"):
        options.setdefault("description", caption.data.rstrip(b"\0"))
    options = _sample_options(source, picture, samples, axes) | _resolution_options(source, picture) | options
    is_blank = isinstance(picture.pixels, Blank)
    options |= {"shape": samples.shape, "dtype": samples.dtype} if is_blank else {"data": samples}
    with captured_log("tifffile", "tifffile.tifffile"):
        with tifffile.TiffWriter(
            path, byteorder="<", bigtiff=big, imagej=options.pop("imagej", False), ome=False
        ) as writer:
            writer.write(software="ebdeblur", extratags=tags.extratags(entries), **options)
            if source.mask is not None and options["metadata"] is None and not source.ome_xml:
                writer.write(source.mask, photometric=_MASK, subfiletype=_MASK, metadata=None)
        if "room" in (options["metadata"] or ()) and source.imagej:
            _restore_imagej_lines(path, source)
    if camera and picture.exif:
        tags.append_exif(path, picture.exif)
    return warnings


def _samples(picture: Picture, source: TiffSource) -> tuple[np.ndarray, str]:
    if source.alpha_band is None or picture.alpha is None:
        return as_stored(picture)
    axis = picture.axes.index(source.sample_axis)
    bands = np.insert(picture.pixels, source.alpha_band, picture.alpha.take(0, axis), axis)
    return as_stored(replace(picture, pixels=bands, alpha=None))


def _entries(picture: Picture) -> dict[int, Entry]:
    blocks = {
        tags.ICC_PROFILE: (UNDEFINED, picture.icc_profile),
        tags.XMP: (BYTE, picture.xmp),
        tags.IPTC: (UNDEFINED, picture.iptc),
        tags.NO_DATA: (ASCII, picture.no_data is not None and repr(picture.no_data).encode()),
        tags.CFA_SIZE: (SHORT, picture.mosaic and b"\2\0\2\0"),
        tags.CFA_PATTERN: (BYTE, bytes(map("RGB".index, picture.mosaic or ""))),
    }
    return {
        code: Entry(kind, data) for code, (kind, data) in blocks.items() if data and isinstance(data, bytes)
    }


def _flavour(
    source: TiffSource, picture: Picture, samples: np.ndarray, axes: str
) -> tuple[dict[str, Any], list[str]]:
    dtype = samples.dtype
    tiff_axes = axes.replace(source.sample_axis, "S")
    if source.ome_xml and dtype.name in _OME_TYPES:
        planes = math.prod(n for n, axis in zip(samples.shape, tiff_axes, strict=True) if axis not in "YXS")
        return {"description": ome.rewritten(source.ome_xml, dtype, planes), "metadata": None}, []
    if source.imagej and dtype.name in _IMAGEJ_TYPES and ("S" not in tiff_axes or dtype == np.uint8):
        return _imagej_options(source, picture), []

    options: dict[str, Any] = {"metadata": {**source.shaped, "axes": tiff_axes}}
    if source.description and not source.imagej:
        options["description"] = source.description
    if tiff_axes in ("YX", "YXS", "SYX", "IYX", "IYXS") and 1 not in samples.shape and not source.shaped:
        options["metadata"] = None  # the pages say it all
    if not (source.ome_xml or source.imagej):
        return options, []
    flavour = "OME" if source.ome_xml else "ImageJ"
    return options, [f"{flavour} TIFF cannot hold this picture as {dtype}, so its metadata was left out"]


def _imagej_lines(source: TiffSource) -> list[bytes]:
    lines = (source.description or b"").split(b"\n")
    return [line for line in lines if line.strip() and line.partition(b"=")[0] not in _IMAGEJ_LAYOUT]


def _imagej_options(source: TiffSource, picture: Picture) -> dict[str, Any]:
    metadata = {key: value for key, value in (source.imagej or {}).items() if key in _IMAGEJ_BINARY}
    metadata["axes"] = picture.axes.removesuffix("S").replace("I", "Z") + "S" * ("S" in picture.stored_axes)
    metadata["room"] = "x" * len(source.description or b"")
    options = {"imagej": True, "metadata": metadata}
    if source.colormap is not None and picture.pixels.dtype == np.uint8:
        options |= {"colormap": source.colormap, "photometric": "palette"}
    return options


def _restore_imagej_lines(path: Path, source: TiffSource) -> None:
    """tifffile writes only ASCII, and keys in lower case: the input's own lines take the room left for them."""
    import tifffile

    with tifffile.TiffFile(path, mode="r+") as tiff:
        tag = tiff.pages.first.tags[tags.DESCRIPTION]
        own = _imagej_lines(source)
        replaced = {b"room", *(line.partition(b"=")[0] for line in own)}
        layout = [line for line in tag.value.encode().splitlines() if line.partition(b"=")[0] not in replaced]
        tag.overwrite(b"\n".join([*layout, *own, b""]))


def _sample_options(source: TiffSource, picture: Picture, samples: np.ndarray, axes: str) -> dict[str, Any]:
    """Say what the samples are, or tifffile takes any axis of length 3 or 4 for colour."""
    grey: str | int = "miniswhite" if source.inverted_display else "minisblack"
    if picture.mosaic and axes == "YX" and not (source.imagej or source.ome_xml):
        grey = tags.CFA
    is_rgb = "S" in picture.axes or picture.grey_as_rgb or source.rgb_bands
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else grey}
    if source.sample_axis in axes and samples.shape[axes.index(source.sample_axis)] > 1:
        options["planarconfig"] = "contig" if axes.endswith(source.sample_axis) else "separate"
    if source.extra_samples or picture.alpha is not None:
        options["extrasamples"] = source.extra_samples or ("unassalpha",)
    return options


def _resolution_options(source: TiffSource, picture: Picture) -> dict[str, Any]:
    if source.resolution:
        return {"resolution": source.resolution, "resolutionunit": source.resolution_unit}
    if not picture.resolution:
        return {}
    y, x, absolute = picture.resolution
    return {"resolution": (x, y), "resolutionunit": INCH if absolute else NO_UNIT}
