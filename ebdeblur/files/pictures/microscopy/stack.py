"""What the makers' formats share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.calibration import if_known
from ebdeblur.files.pictures.layout import arranged
from ebdeblur.files.pictures.picture import Optics, Picture


def chosen(images: Sequence[Any], number: int) -> Any:
    if not images:
        raise InputError("holds no image")
    if number >= len(images):
        raise InputError(f"has {len(images)} images, so there is no number {number + 1}")
    return images[number]


def stack(
    samples: np.ndarray,
    axes: str,
    format: str,
    optics: list[Optics],
    names: Sequence[str],
    bits: Any = None,
    **facts: Any,
) -> Picture:
    """The Picture of samples along some of TCZYXS. `bits` is the detector's depth, and so where it clips."""
    single = tuple(index for index, axis in enumerate(axes) if axis not in "YX" and samples.shape[index] == 1)
    kept = "".join(axis for index, axis in enumerate(axes) if index not in single)
    picture = arranged(samples.squeeze(single), kept, format)
    depth = int(bits) if str(bits).isdecimal() and samples.dtype.kind == "u" else 0
    clips = 0 < depth < 8 * samples.itemsize and samples.max() < 2**depth
    return replace(
        picture,
        optics=if_known(optics),
        channel_names=tuple(names) if any(names) else (),
        saturation=2**depth - 1 if clips else None,
        unread=("other acquisition settings",),
        **facts,
    )
