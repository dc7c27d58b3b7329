"""The inputs other than the picture itself: PSFs, hyperspectral cubes and spectral libraries."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files import envi
from ebdeblur.files.access import AnyPath, opened, shown
from ebdeblur.files.pictures import npy
from ebdeblur.files.pictures.formats import NPY, format_of
from ebdeblur.files.pictures.layout import interleaved, reordered
from ebdeblur.files.pictures.microscopy.ome_zarr import is_store
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture
from ebdeblur.files.pictures.readers import member_files, read_picture
from ebdeblur.files.tables.table import Table, parse_table
from ebdeblur.files.text import looks_like_text

_PLAIN_PNM = re.compile(rb"P[1-6][\s#]")
_BRIGHTEST = 1e100  # the sums and squares of larger values overflow
_DELETED_CHANNEL = 1e34  # the USGS library writes −1.23e34 for a band that was not measured
_BAND_COLUMN = re.compile(
    r"(wave ?(length|number)s?|lambda|λ|wl|wvl|bands?|channel|index|nm|[uµμ]m)(?![a-z])", re.I
)


def files_behind(path: Path) -> list[Path]:
    """The other files that reading this one opens, as a picture or as a cube."""
    header = envi.header_of(path) if path.is_file() else None
    pair = [header, envi.data_of(path, header)] if header else []
    return [*member_files(path), *filter(None, pair)]


def read_array(path: AnyPath, max_pixels: int = MAX_PIXELS, series: int | None = None) -> Picture:
    """A picture that is wholly in memory."""
    picture = read_picture(path, max_pixels, series)
    return replace(picture, pixels=np.asarray(picture.pixels))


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
    if (
        pixels.dtype == np.float64
        and (peak := np.abs(np.nan_to_num(pixels, posinf=0, neginf=0)).max()) > _BRIGHTEST
    ):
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
        spot = ndimage.uniform_filter(np.minimum(values, _brightest_neighbour(values)), 3)
        heights.append((spot.max() - np.median(values), values.max()))
    return heights.index(max(heights))


def _brightest_neighbour(plane: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ndimage.maximum_filter(plane, footprint=[[1, 1, 1], [1, 0, 1], [1, 1, 1]], mode="mirror")


def read_cube(path: AnyPath, max_pixels: int = MAX_PIXELS, notes: list[str] | None = None) -> np.ndarray:
    """Rows × columns × bands, with NaN where the file says that it has no data; `notes` learns why."""
    notes = [] if notes is None else notes
    cube = None
    if not is_store(path):
        with opened(path) as file:
            format = format_of(file)
            cube = npy.read_array(file, max_pixels) if format is NPY else None
        if format is None and (header := envi.header_of(path)):
            cube = envi.read_envi(path, header, max_pixels, notes)
    if cube is None:
        picture = read_array(path, max_pixels)
        if picture.weight is not None:
            picture = replace(picture, pixels=np.where(picture.weight > 0, picture.pixels, np.float32("nan")))
        cube = _bands_last(picture)
        notes += [*picture.warnings, *picture.notes]
    if cube.ndim != 3:
        raise InputError(f"{shown(path)}: a cube is rows × columns × bands, but its shape is {cube.shape}")
    return np.ascontiguousarray(cube, cube.dtype.newbyteorder("="))


def _bands_last(picture: Picture) -> np.ndarray:
    samples, axes = interleaved(picture)
    if len(axes) != 3:
        return samples
    return reordered(samples, axes, "YX" + axes.replace("YX", ""))


def read_library(path: AnyPath, max_pixels: int = MAX_PIXELS) -> Table:
    """Bands × materials. A column headed `wavelength`, `band` or the like is left out, and a gap is NaN."""
    with opened(path) as file:
        values, names = (
            Table(npy.read_array(file, max_pixels))
            if format_of(file) is NPY
            else parse_table(file, max_pixels, gaps=True)
        )
        if values.ndim != 2:
            raise InputError(f"a library is bands × materials, but its shape is {values.shape}")
        materials = [index for index, name in enumerate(names or ()) if not _BAND_COLUMN.match(name)]
        if names and materials:
            values, names = values[:, materials], tuple(names[index] for index in materials)
        values = np.where(np.abs(values, dtype=float) < _DELETED_CHANNEL, values, np.nan)
        if (empty := np.isnan(values).all(axis=0)).any():
            raise InputError(f"material {np.argmax(empty) + 1} has no finite value in any band")
    return Table(values.astype(np.float64), names)
