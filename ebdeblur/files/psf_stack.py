"""A PSF's file, or a stack of beads, as the volume that it is."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files import read_picture
from ebdeblur.files.access import AnyPath, shown
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture, PixelSize


def read_psf_stack(path: AnyPath, max_pixels: int = MAX_PIXELS) -> Picture:
    """With the axes ZYX or CZYX; a picture that is no stack comes back as it is."""
    picture = read_picture(path, max_pixels)
    pixels, axes = np.asarray(picture.pixels), picture.axes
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
