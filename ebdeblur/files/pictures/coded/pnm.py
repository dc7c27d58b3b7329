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
_HEADER_BYTES = 2**16
_TEXT_BYTES = 32  # for each value; far more than five digits and any padding take


def read(file: BinaryIO, max_pixels: int) -> Picture:
    header = _HEADER.match(file.read(_HEADER_BYTES))
    if not header:
        raise InputError("is truncated or damaged: its PNM header lacks a width, height or maximum")
    kind, width, height, white = (int(group) for group in header.groups())
    check_size((height, width), max_pixels)
    if not 0 < white < 2**16:
        raise InputError(f"has the maximum value {white}, where PNM allows 1 to 65535")
    count, dtype = height * width * (3 if kind in (3, 6) else 1), np.dtype(">u2" if white > 255 else "u1")
    stored = file.seek(0, 2) - header.end()
    file.seek(header.end())
    if kind in (5, 6):
        samples = np.fromfile(file, dtype, min(count, stored // dtype.itemsize))
        more = file.read(1) == b"P"
    else:
        text = re.sub(_COMMENT, b" ", file.read(min(stored, _HEADER_BYTES + _TEXT_BYTES * count)) + b"\n")
        text, mark, _ = text.partition(b"P")
        if text.translate(None, b"0123456789 \t\r\n\f\v\x1a"):
            raise InputError("has something other than a whole number among its pixels")
        samples, more = np.fromstring(text.strip(b"\x1a \r\n"), np.int64, sep=" ")[:count], bool(mark)
        if samples.max(initial=0) > white:
            raise InputError(f"has the value {samples.max()}, over its own maximum of {white}")
    if samples.size < count:
        raise InputError("is truncated: the pixels end early")
    picture = arranged(samples.astype(dtype, copy=False).reshape(height, width, -1), "YXS", "pnm")
    picture = replace(picture, saturation=white, unread=("comment",) * (b"#" in header[0]))
    return picture.noting("only the first of the file's images was read") if more else picture
