"""A PSF's file: as its best plane, or as the volume that it is."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, opened, shown
from ebdeblur.files.arrays import read_array
from ebdeblur.files.pictures.formats import format_of
from ebdeblur.files.pictures.microscopy.ome_zarr import is_store
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture, PixelSize
from ebdeblur.files.pictures.readers import read_picture
from ebdeblur.files.tables.table import parse_table
from ebdeblur.files.text import looks_like_text

_PLAIN_PNM = re.compile(rb"P[1-6][\s#]")
_BRIGHTEST = 1e100  # the sums and squares of larger values overflow


def _is_table(path: AnyPath) -> bool:
    if is_store(path):
        return False
    with opened(path) as file:
        format, head = format_of(file), file.read(1024)
        return format is None and looks_like_text(head) and not _PLAIN_PNM.match(head)


def read_psf(path: AnyPath, max_pixels: int = MAX_PIXELS) -> Picture:
    """One plane, or one for each channel, as stored: `prepare_psf` makes a kernel of it."""
    if _is_table(path):
        with opened(path) as file:
            picture = Picture(parse_table(file, max_pixels).values, "YX", "text")
    else:
        picture = read_array(path, max_pixels)
    pixels, axes = picture.pixels, picture.axes
    peak = np.abs(np.nan_to_num(pixels, posinf=0, neginf=0)).max() if pixels.dtype == np.float64 else 0
    if peak > _BRIGHTEST:
        pixels = pixels / peak
    if picture.alpha is not None and not picture.alpha.all():
        pixels = pixels * (picture.alpha[..., None] if "S" in axes else picture.alpha).astype(np.float64)
        picture = picture.noting("the PSF's transparent pixels were read as dark")
    if "S" in axes:
        pixels, picture = pixels.mean(axis=-1), picture.noting("the PSF's three colours were averaged")
    by_channel = np.moveaxis(pixels, axes.index("C"), 0) if "C" in axes else pixels[None]
    kernels = []
    for planes in by_channel.reshape(len(by_channel), -1, *pixels.shape[-2:]):
        best = _best_focused(planes) if len(planes) > 1 else 0
        kernels.append(planes[best])
        if len(planes) > 1:
            picture = picture.noting(
                f"the PSF is a stack; plane {best + 1} of {len(planes)}, the best focused, was used"
            )
    pixels, axes = (np.stack(kernels), "CYX") if len(kernels) > 1 else (kernels[0], "YX")
    return Picture(
        pixels,
        axes,
        picture.format,
        pixel_size=picture.pixel_size,
        voxel=picture.voxel,
        notes=picture.notes,
        warnings=picture.warnings,
    )


def _best_focused(planes: np.ndarray) -> int:
    """The plane whose spot stands highest. Each pixel is capped by its neighbours, so no hot one decides."""
    from scipy import ndimage

    heights = []
    for plane in planes:
        values = np.nan_to_num(plane.astype(np.float64))
        neighbours = ndimage.maximum_filter(
            values, footprint=[[1, 1, 1], [1, 0, 1], [1, 1, 1]], mode="mirror"
        )
        spot = ndimage.uniform_filter(np.minimum(values, neighbours), 3)
        heights.append((spot.max() - np.median(values), values.max()))
    return heights.index(max(heights))


def read_psf_stack(path: AnyPath, max_pixels: int = MAX_PIXELS) -> Picture:
    """With the axes ZYX or CZYX; a picture that is no stack comes back as it is."""
    picture = read_array(path, max_pixels)
    pixels, axes = picture.pixels, picture.axes
    stacked = [axis for axis, letter in enumerate(axes) if letter not in "CYXS" and pixels.shape[axis] > 1]
    if not stacked:
        return picture
    if "S" in axes:
        pixels, picture = pixels.mean(axis=-1), picture.noting("the PSF's three colours were averaged")
    depth = axes.index("Z") if "Z" in axes and axes.index("Z") in stacked else stacked[-1]
    others = [axis for axis in stacked if axis != depth]
    if others and ("C" in axes or (picture.format == "tiff" and axes[others[0]] == "T")):
        pixels = pixels.mean(axis=tuple(others), keepdims=True)
        picture = picture.noting("the PSF's time points were averaged")
    elif len(others) > 1:
        raise InputError(
            f"{shown(path)}: a PSF is one stack, or one for each channel; its shape is {pixels.shape}"
        )
    channels = np.moveaxis(pixels, depth, -3).reshape(-1, pixels.shape[depth], *pixels.shape[-2:])
    several = len(channels) > 1
    return replace(picture, pixels=channels if several else channels[0], axes="CZYX" if several else "ZYX")


def stack_behind(path: AnyPath | None, plane: Picture | None, max_pixels: int) -> Picture | None:
    """The stack that `read_psf` took this `plane` from, if it was one."""
    if path is None or plane is None or plane.format == "text":
        return None
    try:
        picture = read_psf_stack(path, max_pixels)
    except InputError:  # its planes form no one volume, and the best of them still serves
        return None
    return picture if picture.axes in ("ZYX", "CZYX") and picture.pixels.shape[-3] > 1 else None


def psf_picture(kernel: np.ndarray, voxel: tuple[float, float, float] | None, suffix: str) -> Picture:
    """What a kernel is written like. A TIFF states its axes and its voxel as ImageJ does."""
    axes = "CZYX"[-kernel.ndim :]
    picture = Picture(kernel, axes, pixel_size=voxel and PixelSize(*voxel[1:], "µm"), voxel=voxel)
    if suffix.lower() not in (".tif", ".tiff"):
        return picture
    import tifffile

    # The reader knows best how a TIFF's calibration is held, so it is shown a file that has this one.
    calibration = {"spacing": voxel[0], "unit": "um"} if voxel else {}
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(
            Path(folder) / "psf.tif",
            np.moveaxis(kernel, 0, 1) if kernel.ndim == 4 else kernel,
            imagej=True,
            resolution=voxel and (1 / voxel[2], 1 / voxel[1]),
            metadata={"axes": "ZCYX" if kernel.ndim == 4 else "ZYX", **calibration},
        )
        return read_picture(Path(folder) / "psf.tif")
