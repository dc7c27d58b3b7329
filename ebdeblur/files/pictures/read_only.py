"""The formats that are read but not written: Pillow's, then those of imageio's other plugins."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.coded.loss import too_small_to_be_lossless, webp_is_lossy
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import arranged
from ebdeblur.files.pictures.npy import from_array
from ebdeblur.files.pictures.picture import Picture, check_size
from ebdeblur.files.pictures.pillow import from_pillow, pillow_image
from ebdeblur.files.text import looks_like_text

_ANIMATED = ("GIF", "WEBP", "AVIF")  # in other formats the further frames are previews or layers
_PNM_HEADER = re.compile(rb"P([56])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")


def _frames(image: Any) -> int:
    return getattr(image, "n_frames", 1) if image.format in _ANIMATED else 1


def fits_png(file: BinaryIO) -> bool:
    """Whether the header shows one plane of 8 or 16 bits."""
    with pillow_image(file) as image:
        if image is None or _frames(image) > 1:
            return False
        return image.format == "PPM" if image.mode == "I" else image.mode != "F"


def read(file: BinaryIO, max_pixels: int) -> Picture:
    head = file.read(1024)
    if header := _PNM_HEADER.match(head):
        return _read_pnm(file, header, max_pixels)
    file.seek(0)
    with pillow_image(file) as image:
        if image is not None and image.format == "JPEG2000":
            return _read_jpeg2000(file, image.size, max_pixels)
        if image is not None:
            picture = from_pillow(image, max_pixels, _frames(image))
            file.seek(0)
            if image.format == "WEBP":
                picture = replace(picture, lossy=webp_is_lossy(file.read()))
            elif image.format == "AVIF" and picture.axes[0] == "Y":
                picture = replace(picture, lossy=too_small_to_be_lossless(picture.pixels, file.seek(0, 2)))
            return upright(picture)
    if looks_like_text(head):
        raise InputError("is a text file, not a picture")
    return _read_with_imageio(file, max_pixels)


def _read_pnm(file: BinaryIO, header: re.Match[bytes], max_pixels: int) -> Picture:
    """Pillow would stretch the values to full range, and cut 16-bit colour to 8."""
    kind, width, height, white = (int(group) for group in header.groups())
    check_size((height, width), max_pixels)
    count = height * width * (3 if kind == 6 else 1)
    file.seek(header.end())
    samples = np.fromfile(file, ">u2" if white > 255 else "u1", count)
    if samples.size < count:
        raise InputError("is truncated: the pixels end early")
    return replace(arranged(samples.reshape(height, width, -1), "YXS", "pnm"), saturation=white)


def _read_jpeg2000(file: BinaryIO, size: tuple[int, int], max_pixels: int) -> Picture:
    """Pillow would cut 16-bit colour to 8."""
    import imagecodecs

    check_size(size, max_pixels)
    file.seek(0)
    samples = imagecodecs.jpeg2k_decode(file.read())
    lossy = too_small_to_be_lossless(samples, file.tell())
    return replace(arranged(samples, "YXS"[: samples.ndim], "jpeg2000"), lossy=lossy)


def _read_with_imageio(file: BinaryIO, max_pixels: int) -> Picture:
    import imageio.v3 as iio

    file.seek(0)
    extension: Any = Path(file.name).suffix.lower() or None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each plugin that declines says so
        try:
            reader = iio.imopen(file, "r", extension=extension)
        except Exception:
            raise InputError("is not a picture in a format that can be read; convert it to TIFF") from None
        with reader:
            array = np.asarray(reader.read())
    check_size(array.shape, max_pixels)  # these plugins tell the size only by decoding
    return from_array(array, "imageio")
