"""The inputs other than the picture and its PSF: hyperspectral cubes and spectral libraries."""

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
