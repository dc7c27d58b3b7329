"""What the makers' formats share: each gives an image as a Scan, which is read whole or a plane at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import hushed
from ebdeblur.files.pictures.calibration import if_known
from ebdeblur.files.pictures.layout import arranged
from ebdeblur.files.pictures.picture import Optics, Picture, check_size

Place = dict[str, int]
"""Of a plane, along each axis but Y, X and S."""

GAPS = "the pixels that no tile covers were left out"


@dataclass(frozen=True)
class Scan:
    """One image of an open file."""

    format: str
    sizes: dict[str, int]  # along some of TCZ, then YX, and perhaps S
    dtype: np.dtype
    fetch: Callable[[Place], np.ndarray]
    facts: dict[str, Any]  # the keywords of `_described`
    coverage: Callable[[Place], np.ndarray] | None = None  # where a plane has data, unless all have it all

    @property
    def axes(self) -> str:
        return "".join(axis for axis, size in self.sizes.items() if size > 1 or axis in "YX")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[axis] for axis in self.axes)

    def plane(self, at: tuple[int, ...]) -> np.ndarray:
        return self.fetch(self._place(at)).reshape(self.shape[len(at) :])

    def covered(self, at: tuple[int, ...]) -> np.ndarray:
        assert self.coverage is not None
        known = self.coverage(self._place(at))
        return np.broadcast_to(known[..., None] if "S" in self.axes else known, self.shape[len(at) :])

    def places(self) -> Iterator[tuple[int, ...]]:
        return np.ndindex(*self.shape[: self.axes.index("Y")])

    def picture(self, samples: np.ndarray, top: float) -> Picture:
        """`top` is the image's largest value."""
        return _described(arranged(samples, self.axes, self.format), top, **self.facts)

    def _place(self, at: tuple[int, ...]) -> Place:
        return {axis: 0 for axis in self.sizes if axis not in "YXS"} | dict(zip(self.axes, at, strict=False))


Scanner = Callable[[BinaryIO, int], AbstractContextManager[Scan]]
"""Opens the image of this number."""


def chosen(images: Sequence[Any], number: int) -> Any:
    if not images:
        raise InputError("holds no image")
    if number >= len(images):
        raise InputError(f"has {len(images)} images, so there is no number {number + 1}")
    return images[number]


def read_whole(scanner: Scanner, file: BinaryIO, max_pixels: int, number: int = 0) -> Picture:
    with hushed(), scanner(file, number) as scan:
        check_size([size for axis, size in scan.sizes.items() if axis != "S"], max_pixels)
        samples = np.empty(scan.shape, scan.dtype)
        for at in scan.places():
            samples[at] = scan.plane(at)
        picture = scan.picture(samples, samples.max())
        weight = np.reshape([scan.covered(at) for at in scan.places()], scan.shape) if scan.coverage else None
    if weight is None or weight.all():
        return picture
    return replace(picture, weight=weight[..., 0] if picture.grey_as_rgb else weight).noting(GAPS)


def _described(
    picture: Picture, top: float, optics: list[Optics], names: Sequence[str], bits: Any = None, **facts: Any
) -> Picture:
    """`bits` is the detector's depth, and so where it clips."""
    dtype = picture.pixels.dtype
    depth = int(bits) if str(bits).isdecimal() and dtype.kind == "u" else 0
    return replace(
        picture,
        optics=if_known(optics),
        channel_names=tuple(names) if any(names) else (),
        saturation=2**depth - 1 if 0 < depth < 8 * dtype.itemsize and top < 2**depth else None,
        unread=("other acquisition settings",),
        **facts,
    )
