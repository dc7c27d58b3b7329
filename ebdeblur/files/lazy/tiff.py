"""A TIFF's planes: one run of bytes, or pages that may be compressed or lie in other files."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files.lazy.arrays import DecodedArray, PlaneArray, RawArray
from ebdeblur.files.lazy.probe import Prober, ReadWholeError, require_length, require_plain
from ebdeblur.files.pictures.picture import Picture
from ebdeblur.files.pictures.tiff import reader as tiff_reader


def read(max_pixels: int, position: int, file: BinaryIO, prober: Prober) -> tuple[Picture, PlaneArray]:
    import tifffile

    asked = []

    def decode(series: Any, pages: np.ndarray | None) -> np.ndarray:
        plane = series.keyframe
        stacked = series.shape[: -plane.ndim] if pages is None else pages.shape
        if plane.axes not in ("YX", "YXS") or series.shape[-plane.ndim :] != plane.shape:
            raise ReadWholeError
        probe = prober((*stacked, *plane.shape), series.dtype, plane.axes == "YXS")
        asked.append((series.parent.series.index(series), series.kind, stacked, pages, probe))
        return probe

    picture = tiff_reader.read(file, max_pixels, position, decode)
    if not asked or picture.native.mask is not None:
        raise ReadWholeError
    number, kind, stacked, pages, probe = asked[0]
    require_plain(picture, probe)
    file.seek(0)
    tiff = tifffile.TiffFile(file) if kind == "shaped" else tifffile.TiffFile(file, is_shaped=False)
    series = tiff.series[number]
    shape, colour = (*stacked, *series.keyframe.shape), series.keyframe.axes == "YXS"
    if pages is None and series.dataoffset is not None and not series.is_multifile:
        require_length(file, series.dataoffset, shape, series.dtype)
        stored = series.dtype.newbyteorder(tiff.byteorder)
        return picture, RawArray(file, series.dataoffset, shape, stored, colour=colour)
    if pages is None and (len(series.pages) != math.prod(stacked) or any(p is None for p in series.pages)):
        raise ReadWholeError
    numbers = np.arange(len(series.pages)).reshape(stacked) if pages is None else pages

    def page(at: tuple[int, ...]) -> np.ndarray:
        if numbers[at] < 0:
            return np.zeros(series.keyframe.shape, series.dtype)
        return series.pages[int(numbers[at])].asarray(maxworkers=1)

    if picture.weight is not None:  # some planes were never recorded
        weight: Any = DecodedArray(
            lambda at: np.broadcast_to(numbers[at] >= 0, series.keyframe.shape), shape, np.dtype(bool), colour
        )
        picture = replace(picture, weight=weight)
    return picture, DecodedArray(page, shape, series.dtype, colour, file.close)
