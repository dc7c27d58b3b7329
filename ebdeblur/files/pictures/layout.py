"""Between the way a file lays out its samples and the way a Picture holds them."""

from dataclasses import replace

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.picture import Picture, full_scale, strips

_STACK_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TZCYX"}


def stack_axes(shape: tuple[int, ...]) -> str:
    """The axes of an array that names none and has its planes last."""
    if len(shape) not in _STACK_AXES:
        raise InputError(f"a picture has 2 to 5 dimensions, but this array's shape is {shape}")
    return _STACK_AXES[len(shape)]


def reordered(array: np.ndarray, axes: str, wanted: str) -> np.ndarray:
    return array.transpose([axes.index(letter) for letter in wanted])


def arranged(samples: np.ndarray, axes: str, format: str) -> Picture:
    """The Picture of a decoded array. Along S, if there is one, lie grey or RGB and then perhaps alpha."""
    if samples.dtype.kind not in "buif":
        raise InputError(f"holds values of type {samples.dtype}, not real numbers")
    notes = []
    if samples.dtype.kind == "b":
        samples = np.where(samples, np.uint8(255), np.uint8(0))
        notes.append("1-bit pixels were read as 0 and 255")
    order = "".join(letter for letter in axes if letter not in "YXS") + "YX" + "S" * ("S" in axes)
    pixels = reordered(samples.astype(samples.dtype.newbyteorder("="), copy=False), axes, order)

    alpha, grey_as_rgb = None, False
    if "S" in axes:
        if pixels.shape[-1] in (2, 4):
            pixels, alpha = pixels[..., :-1], pixels[..., -1].copy()
        grey_as_rgb = pixels.shape[-1] == 3 and is_grey(pixels)
        if grey_as_rgb:
            notes.append("the three colour channels are equal, so the picture was read as grey")
        if grey_as_rgb or pixels.shape[-1] == 1:
            pixels, order = pixels[..., 0], order[:-1]
    pixels = np.ascontiguousarray(pixels)
    return Picture(
        pixels, order, format, alpha, notes=tuple(notes), stored_axes=axes, grey_as_rgb=grey_as_rgb
    )


def is_grey(rgb: np.ndarray) -> bool:
    return all(
        np.array_equal(rgb[rows, ..., 0], rgb[rows, ..., channel], equal_nan=True)
        for rows in strips(rgb)
        for channel in (1, 2)
    )


def straightened(picture: Picture) -> Picture:
    """Finish a picture whose colours were stored multiplied by their alpha."""
    if picture.alpha is None:
        return picture
    dtype = picture.pixels.dtype
    coverage = np.where(picture.alpha > 0, picture.alpha / np.float32(full_scale(dtype)), 1)
    colours = picture.pixels / (coverage[..., None] if "S" in picture.axes else coverage)
    if dtype.kind != "f":
        colours = np.minimum(np.rint(colours), picture.saturation or full_scale(dtype))
    return replace(picture, pixels=colours.astype(dtype)).noting(
        "the colours were divided by their premultiplied alpha"
    )


def without_palette(picture: Picture) -> Picture:
    """Finish a picture whose palette was expanded: one of greys was never RGB, unless its profile is."""
    keep_rgb = picture.grey_as_rgb and bool(picture.icc_profile)
    return replace(picture, grey_as_rgb=keep_rgb, notes=("the palette was replaced by the values it shows",))


def interleaved(picture: Picture) -> tuple[np.ndarray, str]:
    """The samples to store and their axes: the reverse of `arranged`, but with S last."""
    samples, axes = picture.pixels, picture.axes
    if "S" not in axes and (picture.grey_as_rgb or picture.alpha is not None):
        samples, axes = np.repeat(samples[..., None], 3 if picture.grey_as_rgb else 1, axis=-1), axes + "S"
    if picture.alpha is not None:
        samples = np.concatenate([samples, picture.alpha[..., None]], axis=-1)
    return samples, axes


def as_stored(picture: Picture) -> tuple[np.ndarray, str]:
    """The samples to store and their axes, in the order of the file that they came from."""
    samples, axes = interleaved(picture)
    order = picture.stored_axes if sorted(picture.stored_axes) == sorted(axes) else axes
    return reordered(samples, axes, order), order
