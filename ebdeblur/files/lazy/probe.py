"""The ordinary reader is shown the same file with tiny planes, and gives the metadata.

If it hands those planes back as they were, the real ones need no more than fetching. Any other file is read whole.
"""

import math
import os
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture, check_size

PROBE = (5, 6)  # wider than any colour axis, and not square, so that a turn shows
Prober = Callable[[tuple[int, ...], Any, bool], np.ndarray]
"""From a stack's shape and type, and whether its last axis is colour, to the same with tiny planes."""


class ReadWholeError(Exception):
    """The file is small, or needs more than fetching."""


def probe_for(
    most_held: int, max_pixels: int, shape: tuple[int, ...], dtype: Any, colour: bool
) -> np.ndarray:
    grey, tiny = shape[: len(shape) - colour], (*PROBE, 3)[: 2 + colour]
    small = len(grey) < 3 or math.prod(shape) <= most_held or min(grey[-2:]) < 8
    unusual = np.dtype(dtype).kind not in "uif" or (colour and shape[-1] != 3)
    if small or unusual or math.prod(grey[:-2]) * math.prod(PROBE) > MAX_PIXELS // 10:
        raise ReadWholeError
    check_size(grey[-2:] if max_pixels == MAX_PIXELS else grey, max_pixels)
    return np.broadcast_to(np.arange(math.prod(tiny)).reshape(tiny), (*grey[:-2], *tiny)).astype(dtype)


def require_plain(picture: Picture, probe: np.ndarray) -> None:
    layered = picture.alpha is not None or picture.no_data is not None
    if layered or not np.array_equal(picture.pixels, probe, equal_nan=True):
        raise ReadWholeError


def require_length(file: BinaryIO, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
    if os.fstat(file.fileno()).st_size < offset + math.prod(shape) * np.dtype(dtype).itemsize:
        raise ReadWholeError  # the ordinary reader says what is wrong
