"""What Pillow opens: BMP, GIF, WebP, PNM and many more, and the part of JPEG that they share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.exif import EXIF_PREFIX
from ebdeblur.files.pictures.layout import arranged, without_palette
from ebdeblur.files.pictures.picture import Picture, Resolution, check_size, strips

_PLAIN_MODES = ("1", "L", "LA", "RGB", "RGBA", "F", "I", "I;16", "I;16B", "I;16L")


@contextmanager
def pillow_image(file: BinaryIO) -> Iterator[Any]:
    """The image with only its header read, or None if Pillow does not know the format."""
    from PIL import Image, UnidentifiedImageError

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # --max-pixels is the one limit
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of odd tags, which do not touch the pixels
            try:
                image = Image.open(file)
            except UnidentifiedImageError:
                image = None
            if image is not None and image.format == "EPS":  # Pillow would run it through Ghostscript
                raise InputError("is PostScript, not pixels; export it as PNG or TIFF")
            yield image
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def from_pillow(image: Any, max_pixels: int, frames: int = 1) -> Picture:
    """Decode the first `frames` frames; the picture is not yet upright."""
    check_size((frames, *image.size), max_pixels)
    mode, info = image.mode, dict(image.info)
    profile = info.get("icc_profile")
    if frames == 1:
        samples = _samples(_plain(image))
    else:
        target = "RGBA" if image.has_transparency_data else "RGB" if mode == "P" else mode
        samples = np.stack([_samples(_frame(image, index).convert(target)) for index in range(frames)])
    if image.format == "PPM" and mode == "I":  # Pillow's name for a 16-bit PGM
        samples = samples.astype(np.uint16)
    axes = ("TYXS" if frames > 1 else "YXS")[: samples.ndim]
    xmp = info.get("xmp")
    picture = replace(
        arranged(samples, axes, image.format.lower()),
        icc_profile=profile if mode in (*_PLAIN_MODES, "P", "PA") else None,
        exif=info.get("exif", b"").removeprefix(EXIF_PREFIX) or None,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        resolution=_resolution(info),
    )
    if mode in ("P", "PA"):
        return without_palette(picture)
    return picture if mode in _PLAIN_MODES else picture.noting(f"converted from {mode} to RGB")


def _frame(image: Any, index: int) -> Any:
    image.seek(index)
    return image


def _plain(image: Any) -> Any:
    if image.mode in _PLAIN_MODES and not (image.mode == "L" and image.has_transparency_data):
        return image
    if image.mode == "CMYK" and image.info.get("icc_profile"):
        from PIL import ImageCms

        try:
            inks = io.BytesIO(image.info["icc_profile"])
            return ImageCms.profileToProfile(image, inks, ImageCms.createProfile("sRGB"), outputMode="RGB")
        except ImageCms.PyCMSError:
            pass  # viewers ignore a broken profile too
    return image.convert("RGBA" if image.has_transparency_data else "RGB")


def _samples(image: Any) -> np.ndarray:
    """Copy out in strips: converting the whole image at once takes two more copies."""
    width, height = image.size
    row = np.asarray(image.crop((0, 0, width, 1)))
    samples = np.empty((height, *row.shape[1:]), row.dtype)
    for rows in strips(samples):
        samples[rows] = np.asarray(image.crop((0, rows.start, width, min(rows.stop, height))))
    return samples


def _resolution(info: dict[str, Any]) -> Resolution | None:
    x, y = info.get("jfif_density", (1, 1))
    if info.get("jfif_unit") == 0 and x != y and x > 0 and y > 0:
        return Resolution(y, x, absolute=False)
    x, y = (float(value) for value in info.get("dpi", (0, 0)))
    return Resolution(y, x) if x > 0 and y > 0 else None
