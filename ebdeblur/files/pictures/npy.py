"""NumPy's .npy, which names no axes: they follow from the shape."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.layout import arranged, as_stored, stack_axes
from ebdeblur.files.pictures.picture import Picture, check_size

_MOST_CHANNELS = 4  # a longer last axis is the picture's width


def read_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is stored by columns, and the type."""
    npy = np.lib.format
    return (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)


def read_array(file: BinaryIO, max_pixels: int) -> np.ndarray:
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError("holds pickled Python objects, which are never loaded; save a numeric array")
    if dtype.kind not in "buif":
        raise InputError(f"holds values of type {dtype}, not real numbers")
    check_size(shape[:-1] if len(shape) > 2 and shape[-1] == 3 else shape, max_pixels)
    start = file.tell()
    if file.seek(0, 2) - start < math.prod(shape) * dtype.itemsize:
        raise InputError("is truncated: the array ends early")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def from_array(array: np.ndarray, format: str) -> Picture:
    shape = array.shape
    axes = stack_axes(shape)
    if len(shape) == 2:
        return arranged(array, axes, format)
    if shape[-1] <= _MOST_CHANNELS and shape[-1] < max(shape[-3:-1]):
        is_colour = shape[-1] == 3 or (shape[-1] == 4 and array.dtype == np.uint8)
        axes = stack_axes(shape[:-1]) + ("S" if is_colour else "C")
    picture = arranged(array, axes, format)
    alpha = "" if picture.alpha is None else ", and its fourth sample as alpha"
    return picture.noting(f"the array of shape {shape} was read with axes {axes}{alpha}")


def read(file: BinaryIO, max_pixels: int) -> Picture:
    return from_array(read_array(file, max_pixels), "npy")


def write(path: Path, picture: Picture, history: str) -> list[str]:
    with open(path, "wb") as file:
        np.save(file, np.ascontiguousarray(as_stored(picture)[0]), allow_pickle=False)
    return []
