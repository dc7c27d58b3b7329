"""Writing a picture in the format that its name asks for, with as much of its source's metadata as fits."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.files.access import AnyPath, atomic, shown
from ebdeblur.files.pictures.depth import cast, cast_round_holes, packed
from ebdeblur.files.pictures.fits.reader import require_astropy
from ebdeblur.files.pictures.formats import DTYPES, FITS, FORMATS, JPEG, NPY, TIFF, Format
from ebdeblur.files.pictures.layout import stack_axes
from ebdeblur.files.pictures.picture import Note, Picture, full_scale
from ebdeblur.files.pictures.tiff.writer import as_ome

_LONGEST_JPEG_SIDE = 65500


def check_writable_as(path: AnyPath, picture: Picture | None = None, dtype: str | None = None) -> None:
    """Raise if the format that `path` names cannot hold `picture`, or `dtype`."""
    format = _format_named(path)
    title = format.name.upper()
    if dtype is not None and dtype not in DTYPES:
        raise UsageError(f"unknown dtype {dtype!r}; choose from {', '.join(DTYPES)}")
    if dtype is not None and dtype not in format.dtypes:
        raise UsageError(f"{shown(path)}: {title} cannot hold {dtype}; write a .tif or .npy file")
    if format is FITS:
        require_astropy()
    if picture is None:
        return
    if not format.stacks and picture.axes not in ("YX", "YXS"):
        raise InputError(
            f"{shown(path)}: {title} cannot hold a stack (axes {picture.axes}); write a .tif file"
        )
    if _dtype_for(format, picture, dtype).name not in format.dtypes:
        raise InputError(
            f"{shown(path)}: {title} cannot hold {picture.pixels.dtype} pixels; write a .tif file, "
            f"or round and clip them with --dtype {format.dtypes[-1]}"
        )
    if format is JPEG and max(picture.pixels.shape) > _LONGEST_JPEG_SIDE:
        raise InputError(
            f"{shown(path)}: JPEG cannot hold a side over {_LONGEST_JPEG_SIDE}; write a .png file"
        )


def write_picture(
    path: AnyPath,
    pixels: np.ndarray,
    like: Picture | None = None,
    dtype: str | None = None,
    history: str = "",
    notes: list[str] | None = None,
) -> list[str]:
    """Write `pixels` with the type and metadata of `like`, and return a warning for whatever was lost.

    Without `like`, the array is RGB if its last axis has length 3, and otherwise grey planes.
    `history` goes into a FITS header. What calls for no action is added to `notes`.
    """
    source = like
    if like is None:
        is_rgb = pixels.ndim > 2 and pixels.shape[-1] == 3
        like = Picture(pixels, stack_axes(pixels.shape[:-1]) + "S" if is_rgb else stack_axes(pixels.shape))
    if pixels.shape != like.pixels.shape:
        raise ValueError(
            f"pixels of shape {pixels.shape} are not like a picture of shape {like.pixels.shape}"
        )
    check_writable_as(path, like, dtype)
    format = _format_named(path)
    target = _dtype_for(format, like, dtype)
    picture, dropped = _held_by(format, like)
    if picture.packing and not dtype:
        pixels, warnings = packed(pixels, picture.packing, source)
    elif like.no_data is not None:
        pixels, no_data, warnings = cast_round_holes(pixels, target, like)
        picture = replace(picture, no_data=no_data)
    else:
        pixels, warnings = cast(pixels, target, source)
    if target.kind != "f" and target != like.pixels.dtype:
        warnings += _unscaled_warnings(pixels, format)
    picture = replace(
        picture,
        pixels=pixels,
        alpha=_alpha_as(picture.alpha, target),
        packing=None if dtype else picture.packing,
    )
    if format is TIFF and Path(path).stem.lower().endswith(".ome"):
        picture = as_ome(picture)
    with atomic(path) as temporary:
        warnings += format.write(temporary, picture, history)
    if dropped:
        warnings.append(f"the {format.name.upper()} output does not keep the input's {', '.join(dropped)}")
    if notes is not None:
        notes += [str(remark) for remark in warnings if isinstance(remark, Note)]
    return [remark for remark in warnings if not isinstance(remark, Note)]


def _format_named(path: AnyPath) -> Format:
    suffix = Path(path).suffix.lower()
    for format in FORMATS:
        if suffix in format.suffixes:
            return format
    valid = ", ".join(format.suffixes[0] for format in FORMATS)
    raise UsageError(f"{shown(path)}: the name of an output picture must end in one of {valid}")


def _dtype_for(format: Format, picture: Picture, dtype: str | None) -> np.dtype:
    chosen = np.dtype(dtype or picture.pixels.dtype)
    return np.dtype(np.float32) if format is FITS and chosen == np.float16 else chosen


def _held_by(format: Format, picture: Picture) -> tuple[Picture, list[str]]:
    """`picture` less what `format` has no place for, and the names of those things."""
    dropped = []
    if picture.alpha is not None and not format.alpha and picture.format != format.name:
        dropped += ["transparency"] if picture.alpha.min() < full_scale(picture.alpha.dtype) else []
        picture = replace(picture, alpha=None)
    if not format.tags:
        blocks = {"ICC profile": picture.icc_profile, "EXIF": picture.exif, "XMP": picture.xmp}
        dropped += [name for name, block in blocks.items() if block]
    if picture.format != format.name:
        if picture.format == FITS.name:
            dropped.append("FITS header")
        elif picture.format == TIFF.name and (
            picture.native and (picture.native.imagej or picture.native.ome_xml)
        ):
            dropped.append("microscopy metadata")
        # Only a bare array is expected back in the shape that it was stored in.
        picture = replace(
            picture, native=None, packing=None, stored_axes=picture.stored_axes if format is NPY else ""
        )
    return picture, dropped


def _alpha_as(alpha: np.ndarray | None, dtype: np.dtype) -> np.ndarray | None:
    """Opacity is a fraction of full scale, so unlike intensity it is rescaled with its type."""
    if alpha is None or alpha.dtype == dtype:
        return alpha
    return cast(alpha * (full_scale(dtype) / np.float64(full_scale(alpha.dtype))), dtype)[0]


def _unscaled_warnings(pixels: np.ndarray, format: Format) -> list[str]:
    """Floats in 0..1, or 8-bit values in a 16-bit PNG, come out black: say so, since nothing is rescaled."""
    peak = int(pixels.max())
    for_display = not format.stacks
    if peak > (full_scale(pixels.dtype) / 128 if for_display else 1):
        return []
    return [
        f"values are never rescaled and reach only {peak} as {pixels.dtype}, so the picture will look black"
    ]
