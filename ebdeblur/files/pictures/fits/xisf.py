"""PixInsight's XISF 1.0, read as the FITS image that it stands for. Its one Python library is under the GPL."""

import base64
import hashlib
import math
import zlib
from dataclasses import replace
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import require, silenced
from ebdeblur.files.pictures.fits import header as keywords
from ebdeblur.files.pictures.fits.reader import FitsSource
from ebdeblur.files.pictures.layout import arranged
from ebdeblur.files.pictures.picture import Picture, check_size

SIGNATURE = b"XISF0100"
_TYPES = {"UInt8": "u1", "UInt16": "u2", "UInt32": "u4", "UInt64": "u8", "Float32": "f4", "Float64": "f8"}
_LAYOUT_KEYWORDS = ("SIMPLE", "XTENSION", "BITPIX", "NAXIS", "EXTEND", "BSCALE", "BZERO", "END")
_READ = ("FITSKeyword", "ColorFilterArray", "Data", "Thumbnail")


def read(file: BinaryIO, max_pixels: int) -> Picture:
    length = int.from_bytes(file.read(16)[8:12], "little")
    images = ElementTree.fromstring(_bytes_at(file, 16, length).rstrip(b"\0")).findall("{*}Image")
    if not images:
        raise InputError("holds no image")
    image = images[0]
    *sides, channels = (int(side) for side in image.get("geometry", "").split(":"))
    space, kind = image.get("colorSpace", "Gray"), image.get("sampleFormat")
    if len(sides) != 2 or kind not in _TYPES or space not in ("Gray", "RGB"):
        raise InputError(
            f"holds {kind} in {space} along {len(sides)} axes, not a grey or RGB picture; save it as FITS"
        )
    check_size([*sides, channels if channels > 4 else 1], max_pixels)
    dtype = np.dtype((">" if image.get("byteOrder") == "big" else "<") + _TYPES[kind])
    values = np.frombuffer(_block(file, image, math.prod(sides) * channels * dtype.itemsize), dtype).copy()
    letter = "S" if channels - (3 if space == "RGB" else 1) in (0, 1) else "C"  # one more is alpha
    if image.get("pixelStorage") == "Normal":
        picture = arranged(values.reshape(*sides[::-1], channels), "YX" + letter, "xisf")
    else:
        picture = arranged(values.reshape(channels, *sides[::-1]), letter + "YX", "xisf")
    header, unread = _header(image)
    pattern = next(image.iterfind("{*}ColorFilterArray"), image).get("pattern", "")
    if sorted(pattern) == sorted("RGGB"):
        header["BAYERPAT"] = pattern
    picture = replace(
        picture,
        grey_as_rgb=False,
        pixel_size=keywords.pixel_size(header),
        saturation=keywords.saturation(header, None),
        mosaic=keywords.mosaic(header, picture.pixels.shape) if channels == 1 else None,
        native=FitsSource(header),
        own=("FITS header",) * bool(len(header)),
        unread=unread,
    )
    return picture.one_of(len(images))


def _bytes_at(file: BinaryIO, start: int, length: int) -> bytes:
    if not 0 <= start <= start + length <= file.seek(0, 2):
        raise InputError("is truncated: the XISF data ends early")
    file.seek(start)
    return file.read(length)


def _block(file: BinaryIO, image: ElementTree.Element, size: int) -> bytes:
    """The pixels' `size` bytes: attached to the file or embedded in the XML, and perhaps compressed."""
    place, *numbers = image.get("location", "").split(":")
    holder = next(image.iterfind("{*}Data"), image)
    if place == "attachment":
        data = _bytes_at(file, *map(int, numbers))
    elif place == "embedded":
        data = (
            bytes.fromhex(holder.text or "")
            if holder.get("encoding") == "hex"
            else base64.b64decode(holder.text or "")
        )
    else:
        raise InputError("keeps its pixels in another file; save it as one XISF file")
    facts = image.attrib | holder.attrib
    method, _, digest = facts.get("checksum", "").lower().partition(":")
    if digest and hashlib.new(method.replace("sha-", "sha").replace("-", "_"), data).hexdigest() != digest:
        raise InputError("is damaged: the checksum of its pixels fails")
    if "compression" in facts:
        codec, _, *item = facts["compression"].split(":")
        pieces = [
            tuple(map(int, piece.split(",")))
            for piece in facts.get("subblocks", f"{len(data)},{size}").split(":")
        ]
        if sum(whole for _, whole in pieces) != size or min(min(piece) for piece in pieces) <= 0:
            raise InputError("is damaged: its blocks do not add up to its pixels")
        ends = np.cumsum([packed for packed, _ in pieces])
        data = b"".join(
            _inflated(codec, data[end - packed : end], whole)
            for end, (packed, whole) in zip(ends, pieces, strict=True)
        )
        if codec.endswith("+sh"):  # the first bytes of all values, then the second bytes, and so on
            data = np.frombuffer(data, np.uint8).reshape(int(item[0]), -1).T.tobytes()
    if len(data) != size:
        raise InputError(f"has {len(data):,} bytes of pixels, but its header describes {size:,}")
    return data


def _inflated(codec: str, data: bytes, size: int) -> bytes:
    import imagecodecs

    if codec.startswith("zlib"):
        return zlib.decompressobj().decompress(data, size)
    if codec.startswith(("lz4", "zstd")):
        return bytes((imagecodecs.zstd_decode if codec[0] == "z" else imagecodecs.lz4_decode)(data, out=size))
    raise InputError(f"is compressed with {codec}, which XISF 1.0 does not define")


def _value(fits: Any, text: str) -> Any:
    """In FITS's notation, though some programs leave the quotes off their strings."""
    try:
        return fits.Card.fromstring(f"VALUE   = {text}").value if len(text) <= 70 else text.strip("'")
    except fits.VerifyError:
        return text


def _header(image: ElementTree.Element) -> tuple[Any, tuple[str, ...]]:
    fits = require("astropy.io.fits", "XISF", "fits")
    header, unread = fits.Header(), []
    with silenced():
        for element in image.iterfind("{*}FITSKeyword"):
            name, value, comment = (element.get(key, "").strip() for key in ("name", "value", "comment"))
            try:
                card = fits.Card(name, _value(fits, value), comment) if value else fits.Card(name, comment)
            except ValueError:
                card = None
            if card is None or not keywords.repaired(card):
                unread.append(f"keyword {name}")
            elif name.rstrip("0123456789") not in _LAYOUT_KEYWORDS:
                header.append(card, end=True)
    others = (element.tag.rpartition("}")[2] for element in image)
    return header, (*unread, *(f"XISF {name}" for name in others if name not in _READ))
