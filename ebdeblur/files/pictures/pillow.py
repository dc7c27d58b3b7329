"""What Pillow opens: BMP, GIF, WebP, PNM and many more, and the part of JPEG that they share."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import silenced
from ebdeblur.files.pictures.exif import EXIF_PREFIX
from ebdeblur.files.pictures.layout import arranged, without_palette
from ebdeblur.files.pictures.picture import Picture, Resolution, check_size, strips

_PLAIN_MODES = ("1", "L", "LA", "RGB", "RGBA", "F", "I", "I;16", "I;16B", "I;16L")
_UNREAD = {"comment": "comment", "gamma": "gamma", "duration": "timing", "depth_images": "depth map"}
_LIMIT_IN_USE = threading.RLock()  # Pillow has one for the whole process


@contextmanager
def pillow_image(file: BinaryIO, max_pixels: int) -> Iterator[Any]:
    """The image with only its header read, or None if Pillow does not know the format.

    Pillow's own limit is set to ours, since only it sees the true size of a picture inside an icon.
    """
    from PIL import Image, ImageFile, UnidentifiedImageError

    with _LIMIT_IN_USE, silenced():  # it warns of odd tags, which do not touch the pixels
        limit = Image.MAX_IMAGE_PIXELS
        Image.MAX_IMAGE_PIXELS = (max_pixels + 1) // 2  # it refuses at twice that
        try:
            try:
                image = Image.open(file)
            except UnidentifiedImageError:
                image = None
            if isinstance(image, ImageFile.StubImageFile):  # HDF5 and the like, which it only recognises
                image = None
            if image is not None and image.format == "EPS":  # Pillow would run it through Ghostscript
                raise InputError("is PostScript, not pixels; export it as PNG or TIFF")
            yield image
        except Image.DecompressionBombError as error:
            check_size([int(re.findall(r"\d+", str(error))[0])], max_pixels)
            raise
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def tagged(picture: Picture, info: dict[str, Any]) -> Picture:
    """With the metadata that a Pillow image, or one modelled on it, lists."""
    xmp = info.get("xmp")
    return replace(
        picture,
        icc_profile=info.get("icc_profile") or None,
        exif=(info.get("exif") or b"").removeprefix(EXIF_PREFIX) or None,
        xmp=(xmp.encode() if isinstance(xmp, str) else xmp) or None,
        resolution=_resolution(info),
        unread=(*picture.unread, *(name for key, name in _UNREAD.items() if info.get(key))),
    )


def from_pillow(image: Any, max_pixels: int, frames: int = 1) -> Picture:
    """Decode the first `frames` frames; the picture is not yet upright."""
    check_size((frames, *image.size), max_pixels)
    mode, info = image.mode, dict(image.info)
    is_cut = mode in ("L", "LA", "RGB", "RGBA") and _is_deep(image)
    if frames == 1:
        samples = _samples(_plain(image))
    else:
        target = "RGBA" if image.has_transparency_data else "RGB" if mode == "P" else mode
        samples = np.stack([_samples(_frame(image, index).convert(target)) for index in range(frames)])
    axes = ("TYXS" if frames > 1 else "YXS")[: samples.ndim]
    if mode not in (*_PLAIN_MODES, "P", "PA"):
        info.pop("icc_profile", None)  # it described the old colours
    picture = tagged(arranged(samples, axes, (image.format or "").lower()), info)
    if is_cut:
        picture = picture.noting("its 16-bit values were cut to 8 bits; convert it to TIFF to keep them")
    if mode in ("P", "PA"):
        return without_palette(picture)
    return picture if mode in _PLAIN_MODES else picture.noting(f"converted from {mode} to RGB")


def _is_deep(image: Any) -> bool:
    """Whether the decoder is set up for 16 bits a sample. Pillow holds colour in 8."""
    for decoder, _, _, arguments in getattr(image, "tile", ()):
        if decoder == "SGI16" or (decoder == "sgi_rle" and arguments[2] == 2) or ";16B" in str(arguments):
            return True
    return False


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
