"""HEIC through pi-heif, and AVIF through imagecodecs: Pillow would cut either to 8 bits."""

import io
import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import require
from ebdeblur.files.pictures.coded.boxes import boxes
from ebdeblur.files.pictures.coded.loss import too_small_to_be_lossless
from ebdeblur.files.pictures.coded.shades import with_colour, with_depth
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import arranged, straightened
from ebdeblur.files.pictures.picture import Picture, check_size
from ebdeblur.files.pictures.pillow import pillow_image, tagged

AVIF_BRANDS = {b"avif", b"avis"}
HEIC_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"}
_IDENTITY = 0  # the matrix of a picture coded as RGB; any other rounds its colours
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20  # flags in the third byte of av1C


def _properties(data: bytes) -> list[tuple[bytes, memoryview]]:
    """Those of all items, the first image's first."""
    meta = dict(boxes(data)).get(b"meta", memoryview(b""))
    return list(boxes(dict(boxes(dict(boxes(meta[4:])).get(b"iprp", b""))).get(b"ipco", b"")))


def _finished(picture: Picture, samples: np.ndarray, data: bytes, bits: int) -> Picture:
    described = (body for kind, body in _properties(data) if kind == b"colr" and body[:4] == b"nclx")
    primaries, curve, matrix = struct.unpack_from(">4x3H", next(described, b"nclx\0\2\0\2\0\2"))
    first = samples[0] if picture.axes[0] == "T" else samples
    lossy = ("S" in picture.axes and matrix != _IDENTITY) or too_small_to_be_lossless(
        first, len(data) * first.size // samples.size
    )
    return with_colour(with_depth(replace(picture, lossy=lossy), bits), primaries, curve)


def read_avif(file: BinaryIO, max_pixels: int) -> Picture:
    import imagecodecs

    data = file.read()
    with pillow_image(io.BytesIO(data), max_pixels) as image:
        if image is None:
            raise InputError("is a truncated or damaged AVIF")
        frames, info = image.n_frames, dict(image.info)
        check_size((frames, *image.size), max_pixels)
    samples = imagecodecs.avif_decode(data, numthreads=1)
    flags = next((body[2] for kind, body in _properties(data) if kind == b"av1C"), 0)
    bits = 8 if samples.itemsize == 1 else 10 if flags & (_HIGH_DEPTH | _TWELVE_BITS) == _HIGH_DEPTH else 12
    picture = tagged(arranged(samples, ("TYXS" if frames > 1 else "YXS")[: samples.ndim], "avif"), info)
    return upright(_finished(picture, samples, data, bits))  # Pillow gives the file's rotation as EXIF's


def read_heic(file: BinaryIO, max_pixels: int) -> Picture:
    data = file.read()
    images = require("pi_heif", "HEIC", "photo").open_heif(
        data, convert_hdr_to_8bit=False, hdr_to_16bit=False
    )
    check_size(images.size, max_pixels)
    samples = np.array(images)[:, : images.size[0]]
    picture = tagged(arranged(samples, "YXS"[: samples.ndim], "heic"), images.info)
    picture = _finished(picture, samples, data, images.info["bit_depth"])
    if images.premultiplied_alpha:
        picture = straightened(picture)
    if images.info.get("aux"):
        picture = replace(picture, unread=(*picture.unread, "auxiliary images (gain maps or mattes)"))
    if len(images) > 1:
        picture = picture.noting(f"only the main one of the file's {len(images)} images was read")
    return upright(picture, 1)  # libheif has turned it, and its EXIF only repeats how
