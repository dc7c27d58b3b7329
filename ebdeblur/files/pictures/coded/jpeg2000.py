"""JPEG 2000, through imagecodecs: Pillow would cut 16-bit colour to 8."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from ebdeblur.files.pictures.coded.boxes import boxes
from ebdeblur.files.pictures.coded.loss import too_small_to_be_lossless
from ebdeblur.files.pictures.coded.shades import with_depth
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import arranged, straightened
from ebdeblur.files.pictures.picture import Picture, check_size
from ebdeblur.files.pictures.pillow import from_pillow

SIGNATURES = (b"\xff\x4f\xff\x51", b"\0\0\0\x0cjP  \r\n\x87\n")
_CMYK, _RGB_SPACES, _GREY = 12, (16, 18, 20, 21, 24), 17  # the enumerated colour spaces
_OPACITY, _PREMULTIPLIED = 1, 2
_XMP, _EXIF, _GEO = (
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"),
    b"JpgTiffExif->JP2",
    bytes.fromhex("b14bf8bd"),
)
_STRUCTURE = (
    b"jP  ",
    b"ftyp",
    b"rreq",
    b"jp2h",
    b"jp2c",
    b"uuid",
    b"ihdr",
    b"bpcc",
    b"colr",
    b"pclr",
    b"cmap",
    b"cdef",
)
_BOX_NAMES = {b"res ": "resolution", b"xml ": "XML", b"asoc": "georeferencing"}


class _Header(NamedTuple):
    shape: tuple[int, int, int]
    bits: int
    signed: bool
    space: int | None
    profile: bytes | None
    alpha: int | None  # the kind of the last component, if it is an opacity
    parts: list[tuple[bytes, memoryview]]


def _header(data: bytes) -> _Header:
    """The size is the stream's own, which the decoder obeys, and not the container's."""
    parts = [] if data.startswith(SIGNATURES[0]) else list(boxes(data))
    parts += [inner for kind, body in parts if kind == b"jp2h" for inner in boxes(body)]
    first = dict(reversed(parts))
    right, bottom, left, top, count, depth = struct.unpack_from(">8x4I16xHB", first.get(b"jp2c", data))
    colour = bytes(first.get(b"colr", b""))
    roles = {channel: kind for channel, kind, _ in struct.iter_unpack(">3H", first.get(b"cdef", b"")[2:])}
    last = roles.get(max(roles, default=0))
    return _Header(
        (bottom - top, right - left, count),
        depth % 128 + 1,
        depth >= 128,
        int.from_bytes(colour[3:7], "big") if colour[:1] == b"\1" else None,
        colour[3:] if colour[:1] in (b"\2", b"\3") else None,
        last if last in (_OPACITY, _PREMULTIPLIED) else None,
        parts,
    )


def _claims_cmyk(header: _Header) -> bool:
    return header.space == _CMYK or (header.profile or b"")[16:20] == b"CMYK"


def _is_cmyk(header: _Header) -> bool:
    return _claims_cmyk(header) and header.shape[2] == 4 and not header.signed


def _is_shown(header: _Header) -> bool:
    """Whether the components are grey or colour with at most a declared alpha, and not bands."""
    return _is_cmyk(header) or header.shape[2] - bool(header.alpha) in (1, 3)


def fits_png(file: BinaryIO) -> bool:
    header = _header(file.read())
    return header.bits <= 16 and not header.signed and _is_shown(header)


def read(file: BinaryIO, max_pixels: int) -> Picture:
    import imagecodecs

    data = file.read()
    header = _header(data)
    check_size(header.shape if header.shape[2] > 4 else header.shape[:2], max_pixels)
    samples = imagecodecs.jpeg2k_decode(data, numthreads=1)
    if _is_cmyk(header):
        picture = _from_inks(samples, header, max_pixels)
    else:
        picture = arranged(samples, ("YXS" if _is_shown(header) else "YXC")[: samples.ndim], "jpeg2000")
        picture = replace(picture, icc_profile=None if _claims_cmyk(header) else header.profile)
    picture = replace(with_depth(picture, header.bits), rendering=None)  # these may be measurements
    if header.alpha == _PREMULTIPLIED:
        picture = straightened(picture)
    lossy = too_small_to_be_lossless(samples, len(data))
    picture = replace(picture, format="jpeg2000", lossy=lossy).warning(*_doubts(header))
    return upright(_tagged(picture, header))


def _doubts(header: _Header) -> Iterator[str]:
    as_stored = "so they were restored as stored, and the colours may be wrong; convert it to RGB"
    if _claims_cmyk(header) and not _is_cmyk(header):
        yield f"it claims to be CMYK, but its components are not four inks, {as_stored}"
    elif header.space not in (None, _CMYK, _GREY, *_RGB_SPACES):
        yield f"its components are in JPEG 2000's colour space {header.space}, {as_stored}"
    if (count := sum(kind == b"jp2c" for kind, _ in header.parts)) > 1:
        yield f"only the first of its {count} images was read; if it is an ND2, the `microscopy` extra reads all"


def _from_inks(inks: np.ndarray, header: _Header, max_pixels: int) -> Picture:
    from PIL import Image

    if header.bits == 8:
        image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
        image.info["icc_profile"] = header.profile
        return from_pillow(image, max_pixels)
    white = np.float32(2**header.bits - 1)
    colours = np.rint((white - inks[..., :3]) * (1 - inks[..., 3:] / white)).astype(inks.dtype)
    picture = replace(arranged(colours, "YXS", ""), unread=("ICC profile",) * bool(header.profile))
    return picture.noting("converted from CMYK to RGB")


def _tagged(picture: Picture, header: _Header) -> Picture:
    named = {bytes(body[:16]): bytes(body[16:]) for kind, body in header.parts if kind == b"uuid"}
    xmp, exif = named.pop(_XMP, None), named.pop(_EXIF, None)
    unread = [
        _BOX_NAMES.get(kind, f"{ascii(kind)[2:-1]} box") for kind, _ in header.parts if kind not in _STRUCTURE
    ]
    unread += ["georeferencing" if name.startswith(_GEO) else "private boxes" for name in named]
    unread += ["colour description"] * (header.space in _RGB_SPACES[2:])
    return replace(picture, xmp=xmp, exif=exif, unread=(*picture.unread, *unread))
