"""A large stack as a Picture whose pixels stay in the file."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files.access import hushed, opened
from ebdeblur.files.lazy import fits, tiff
from ebdeblur.files.lazy.arrays import DecodedArray, PlaneArray, RawArray
from ebdeblur.files.lazy.probe import Prober, ReadWholeError, probe_for, require_length, require_plain
from ebdeblur.files.pictures import npy
from ebdeblur.files.pictures.formats import FITS, NPY, TIFF
from ebdeblur.files.pictures.layout import is_grey
from ebdeblur.files.pictures.microscopy.stack import GAPS, Scanner
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture
from ebdeblur.files.pictures.readers import among_series, reader_of


def read_lazily(
    path: Path, most_held: int, max_pixels: int = MAX_PIXELS, series: int | None = None
) -> Picture | None:
    """As `read_picture`, but None unless this is a plain stack of more than `most_held` voxels.

    Only planes are ever allocated, so the usual limit on pixels is on each of them.
    """
    if not path.is_file():
        return None
    with opened(path) as file, hushed():
        ordinary, number = reader_of(file), series or 0
        readers: dict[Any, Callable[[BinaryIO, Prober], tuple[Picture, PlaneArray]]] = {
            TIFF.read: partial(tiff.read, max_pixels, number),
            NPY.read: _npy,
            FITS.read: fits.read,
        }
        reader = (
            partial(_scanned, ordinary.scanner, number) if ordinary.scanner else readers.get(ordinary.read)
        )
        if reader is None:
            return None
        own = open(path, "rb")  # noqa: SIM115  (the array closes it)
        try:
            picture, pixels = reader(own, partial(probe_for, most_held, max_pixels))
            if "S" in picture.axes and all(is_grey(pixels[at]) for at in np.ndindex(*pixels.stacked)):
                raise ReadWholeError
        except BaseException as error:
            own.close()
            if isinstance(error, ReadWholeError):
                return None
            raise
    shown = (note.replace(str(picture.pixels.shape), str(pixels.shape)) for note in picture.notes)
    return among_series(replace(picture, pixels=pixels, notes=tuple(shown)), path, series)  # type: ignore[arg-type]


def _npy(file: BinaryIO, prober: Prober) -> tuple[Picture, PlaneArray]:
    shape, by_columns, dtype = npy.read_header(file)
    colour = shape[-1:] == (3,)
    probe = prober(shape, dtype, colour)
    if by_columns:
        raise ReadWholeError
    require_length(file, file.tell(), shape, dtype)
    picture = npy.from_array(probe, "npy")
    require_plain(picture, probe)
    return picture, RawArray(file, file.tell(), shape, dtype, colour=colour)


def _scanned(scanner: Scanner, number: int, file: BinaryIO, prober: Prober) -> tuple[Picture, PlaneArray]:
    with ExitStack() as handles:
        scan = handles.enter_context(scanner(handles.enter_context(file), number))
        layout = scan.shape, scan.dtype, "S" in scan.axes
        probe = prober(*layout)
        picture = scan.picture(probe, max(scan.plane(at).max() for at in scan.places()))
        require_plain(picture, probe)
        if scan.coverage and not all(scan.covered(at).all() for at in scan.places()):
            weight: Any = DecodedArray(scan.covered, scan.shape, np.dtype(bool), layout[2])
            picture = replace(picture, weight=weight).noting(GAPS)
        return picture, DecodedArray(scan.plane, *layout, handles.pop_all().close)
