"""PGM and PPM, as bytes or as text. Pillow would stretch the values to full range, and cut 16-bit colour to 8."""

import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.layout import arranged
from ebdeblur.files.pictures.picture import Picture, check_size

SIGNATURE = re.compile(rb"P[2356][\s#]")
_COMMENT = rb"#[^\r\n]*[\r\n]"
_HEADER = re.compile(
    rb"P(\d)" + (rb"(?:\s|" + _COMMENT + rb")+(\d{1,10})") * 3 + rb"(?:\s|" + _COMMENT + rb")"
)
_HEADER_BYTES = 2**20
_VALUES = re.compile(rb"[\d\s+]*")


def read(file: BinaryIO, max_pixels: int) -> Picture:
    header = _HEADER.match(file.read(_HEADER_BYTES))
    if not header:
        raise InputError("is truncated or damaged: its PNM header lacks a width, height or maximum")
    kind, width, height, white = (int(group) for group in header.groups())
    check_size((height, width), max_pixels)
    count, dtype = height * width * (3 if kind in (3, 6) else 1), np.dtype(">u2" if white > 255 else "u1")
    stored = file.seek(0, 2) - header.end()
    file.seek(header.end())
    if kind in (5, 6):
        samples = np.fromfile(file, dtype, min(count, stored // dtype.itemsize))
        more = file.read(1) == b"P"
    else:
        samples, more = _from_text(file.read(), count, white)
    if samples.size < count:
        raise InputError("is truncated: the pixels end early")
    picture = arranged(samples.astype(dtype, copy=False).reshape(height, width, -1), "YXS", "pnm")
    picture = replace(picture, unread=("comment",) * (b"#" in header[0]))
    if 0 < white < 2**16:
        picture = replace(picture, saturation=white)
    else:
        picture = picture.warning(
            f"its maximum value is {white}, where PNM allows 1 to 65535; check the result"
        )
    return picture.noting("only the first of the file's images was read") if more else picture


def _from_text(text: bytes, count: int, white: int) -> tuple[np.ndarray, bool]:
    """Up to `count` values, and whether another image follows. Any other text after them is passed over."""
    text = re.sub(_COMMENT, b" ", text.partition(b"\x1a")[0] + b"\n")  # DOS tools append that mark
    rest = _VALUES.sub(b"", text, count=1)
    values, more = text[: len(text) - len(rest)], rest.startswith(b"P")
    samples = np.fromstring(values.strip(), np.int64, sep=" ")
    whole = samples.size - (not values[-1:].isspace())  # the last may be the start of something else
    if rest and not more and whole < count:
        raise InputError("has something other than a whole number among its pixels")
    if (peak := samples[:count].max(initial=0)) > min(white, 2**16 - 1):
        raise InputError(f"has the value {peak}, over its own maximum of {min(white, 2**16 - 1)}")
    return samples[:count], more
