"""Writing a picture in the format that its name asks for, with as much of its source's metadata as fits."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.files.access import AnyPath, atomic, cause_of, shown
from ebdeblur.files.pictures import metadata
from ebdeblur.files.pictures.depth import Cast, cast, cast_round_holes
from ebdeblur.files.pictures.fits.reader import require_astropy
from ebdeblur.files.pictures.formats import (
    CALIBRATION,
    DTYPES,
    FITS,
    FORMATS,
    JPEG,
    NPY,
    PNG,
    TIFF,
    ZARR,
    Format,
)
from ebdeblur.files.pictures.layout import stack_axes
from ebdeblur.files.pictures.microscopy import ome_zarr
from ebdeblur.files.pictures.picture import Note, Picture, Rendering, full_scale, strips, warnings_among
from ebdeblur.files.pictures.tiff.writer import as_ome

_LONGEST_JPEG_SIDE = 65500
_MICROSCOPES = ("czi", "nd2", "lif", "zarr")  # a TIFF made from these is OME, whatever its name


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
    if format is ZARR:
        ome_zarr.library()
    if picture is None:
        return
    if format is ZARR and not ome_zarr.dims_of(picture.axes):
        raise InputError(f"{shown(path)}: OME-Zarr cannot hold the axes {picture.axes}; write a .tif file")
    if not format.stacks and picture.axes not in ("YX", "YXS") and not _may_end_in_alpha(picture):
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
    pixels: Any,
    like: Picture | None = None,
    dtype: str | None = None,
    history: str = "",
    notes: list[str] | None = None,
) -> list[str]:
    """Write `pixels` with the type and metadata of `like`, and return a warning for whatever was lost.

    Without `like`, the array is RGB if its last axis has length 3, and otherwise grey planes.
    `history` goes into a FITS header. What calls for no action is added to `notes`.
    OME-Zarr is written a block at a time, from anything that has a shape and can be sliced.
    """
    source = like
    if like is None:
        is_rgb = len(pixels.shape) > 2 and pixels.shape[-1] == 3
        like = Picture(pixels, stack_axes(pixels.shape[:-1]) + "S" if is_rgb else stack_axes(pixels.shape))
    if pixels.shape != like.pixels.shape:
        raise ValueError(
            f"pixels of shape {pixels.shape} are not like a picture of shape {like.pixels.shape}"
        )
    check_writable_as(path, like, dtype)
    format = _format_named(path)
    target = _dtype_for(format, like, dtype)
    bands_as_colour = not format.stacks and _may_end_in_alpha(like)
    if bands_as_colour:
        pixels, like = _as_colour(np.asarray(pixels), like)
        source = like
    picture, remarks = _held_by(format, like, path)
    if bands_as_colour:
        remarks.append(
            f"{format.name.upper()} has no bands, so the last was taken as alpha; a .tif file keeps it"
        )
    if rendering := _rendering_in(format, like):
        white = _white(like, target)
        pixels = _rendered(pixels, rendering, white)
        source = replace(like, pixels=np.zeros(1, target))  # whatever the type, the shades fit it
        remarks.append(Note(f"{rendering.what} to 0..{white:.0f}"))
    picture = replace(
        picture, alpha=_alpha_as(picture.alpha, target), packing=None if dtype else picture.packing
    )
    with atomic(path) as temporary:
        if format is ZARR:
            convert = Cast(target, source, in_blocks=True)
            format.write(temporary, replace(picture, pixels=pixels), convert, target)
            losses = convert.remarks()
        else:
            picture, losses = _holding(picture, np.asanyarray(pixels), target, source)
            if target.kind != "f" and target != like.pixels.dtype and not rendering:
                losses += _unscaled_warnings(picture.pixels, format)
            losses += _written(format, temporary, picture, history)
    return warnings_among(losses + remarks, notes)


def _may_end_in_alpha(picture: Picture) -> bool:
    """Whether its bands are grey or RGB and one more, which the file does not call alpha but viewers take for it."""
    if picture.axes != "CYX" or picture.alpha is not None:
        return False
    if picture.format == "jpeg2000":
        return len(picture.pixels) in (2, 4)
    return len(picture.pixels) == 4 and getattr(picture.native, "rgb_bands", False)


def _as_colour(pixels: np.ndarray, like: Picture) -> tuple[np.ndarray, Picture]:
    """Both without their last band, which becomes the picture's alpha."""
    ours, theirs = (np.moveaxis(b[:3], 0, -1) if len(b) == 4 else b[0] for b in (pixels, like.pixels))
    return ours, replace(
        like, pixels=theirs, axes="YXS"[: theirs.ndim], alpha=like.pixels[-1], stored_axes=""
    )


def _written(format: Format, path: Path, picture: Picture, history: str) -> list[str]:
    """Metadata that a writer chokes on must not cost the result."""
    try:
        return format.write(path, picture, history)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        alpha = None if getattr(picture.native, "alpha_band", None) else picture.alpha
        bare = Picture(
            picture.pixels, picture.axes, alpha=alpha, no_data=picture.no_data, packing=picture.packing
        )
        lost = f"the input's metadata cannot be written ({cause_of(error)}), and was left out"
        return [*format.write(path, bare, history), lost]


def as_rendered(path: AnyPath, pixels: np.ndarray, like: Picture, dtype: str | None = None) -> np.ndarray:
    """`pixels` as `write_picture` would store them, if it develops or rescales them; else as they are."""
    if not (like.rendering and (rendering := _rendering_in(format := _format_named(path), like))):
        return pixels
    target = _dtype_for(format, like, dtype)
    return cast(_rendered(pixels, rendering, _white(like, target)), target)[0]


def _rendering_in(format: Format, like: Picture) -> Rendering | None:
    if format is JPEG and (like.format, like.axes) == ("pnm", "YXS") and like.pixels.dtype != np.uint8:
        white = np.float32(like.saturation or full_scale(like.pixels.dtype))
        return Rendering(lambda values: values / white, "the values were scaled")
    wanted = like.rendering and (like.rendering.from_linear or format in (PNG, JPEG, TIFF))
    return like.rendering if wanted else None


def _white(like: Picture, target: np.dtype) -> float:
    return full_scale(like.pixels.dtype if target.kind == "f" else target)


def _rendered(pixels: np.ndarray, rendering: Rendering, white: float) -> np.ndarray:
    shades = np.empty(pixels.shape, np.float32)
    for rows in strips(shades):
        shades[rows] = rendering.apply(pixels[rows]) * np.float32(white)
    return shades


def _holding(
    picture: Picture, pixels: np.ndarray, target: np.dtype, source: Picture | None
) -> tuple[Picture, list[str]]:
    """`picture` with these pixels, as its file is to store them."""
    no_data = picture.no_data
    if source and source.no_data is not None:
        pixels, no_data, remarks = cast_round_holes(pixels, target, source)
    else:
        pixels, remarks = cast(pixels, picture.packing or target, source)
    return replace(picture, pixels=pixels, no_data=no_data), remarks


def _format_named(path: AnyPath) -> Format:
    suffix = Path(path).suffix.lower()
    for format in FORMATS:
        if suffix in format.suffixes:
            return format
    valid = ", ".join(format.suffixes[0] for format in FORMATS)
    raise UsageError(f"{shown(path)}: the name of an output picture must end in one of {valid}")


def _dtype_for(format: Format, picture: Picture, dtype: str | None) -> np.dtype:
    scaled_to_bytes = format is JPEG and _rendering_in(format, picture)
    chosen = np.dtype(dtype or ("uint8" if scaled_to_bytes else picture.pixels.dtype))
    return np.dtype(np.float32) if format is FITS and chosen == np.float16 else chosen


def _held_by(format: Format, picture: Picture, path: AnyPath) -> tuple[Picture, list[str]]:
    """`picture` less what `format` has no place for, and remarks that name it.

    It is a warning where the default output would have kept those things, and otherwise a note.
    """
    home = FITS.name if picture.format == "xisf" else picture.format
    lost, fields = list[str](), format.fields
    if picture.alpha is not None and not format.alpha and picture.format != format.name:
        lost += ["transparency"] if picture.alpha.min() < full_scale(picture.alpha.dtype) else []
        picture = replace(picture, alpha=None)
    if home != format.name:
        lost += picture.own
        # Only a bare array is expected back in the shape that it was stored in.
        picture = replace(
            picture, native=None, packing=None, stored_axes=picture.stored_axes if format is NPY else ""
        )
    if format is TIFF and (Path(path).stem.lower().endswith(".ome") or home in _MICROSCOPES):
        picture, displaced = as_ome(picture)
        lost += displaced
        fields += (*CALIBRATION, "optics") if picture.native and picture.native.ome_xml else ()
    if home != format.name:
        lost += metadata.beyond(picture, fields)
    unavoidable = [*picture.unread, *["optics"] * (home == format.name == ZARR.name and bool(picture.optics))]
    if format is PNG and home in (JPEG.name, "jpegxl"):  # the default, so the user did nothing wrong
        lost, unavoidable = [], lost + unavoidable
    remarks = [metadata.loss(format.name, lost)] if lost else []
    return picture, remarks + ([Note(metadata.loss(format.name, unavoidable))] if unavoidable else [])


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
