"""Photographs of 10 or 12 bits, and colours that are not sRGB's."""

from dataclasses import replace

import numpy as np

from ebdeblur.files.pictures.picture import Picture, Rendering, full_scale

_SRGB_PRIMARIES, _SRGB_CURVES = (0, 1, 2), (0, 1, 2, 6, 13)  # with the unspecified, which viewers take for it


def with_depth(picture: Picture, bits: int) -> Picture:
    """The values stay as stored. In a 16-bit file they would look black, so a picture to look at is stretched."""
    dtype, white = picture.pixels.dtype, 2**bits - 1
    if dtype.kind != "u" or bits >= 8 * dtype.itemsize or picture.pixels.max() > white:
        return picture
    alpha = picture.alpha
    if alpha is not None:
        alpha = np.rint(np.minimum(alpha / white, 1) * full_scale(dtype)).astype(dtype)
    rendering = Rendering(lambda values: values / np.float32(white), f"the {bits}-bit values were scaled")
    return replace(picture, alpha=alpha, saturation=white, rendering=rendering)


def with_colour(picture: Picture, primaries: int, curve: int) -> Picture:
    if picture.icc_profile or (primaries in _SRGB_PRIMARIES and curve in _SRGB_CURVES):
        return picture
    return replace(
        picture, colour=(1 if primaries in _SRGB_PRIMARIES else primaries, 13 if curve in (0, 2) else curve)
    )
