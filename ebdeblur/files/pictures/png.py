"""PNG. libpng handles the pixels, because Pillow cuts 16-bit colour to 8; the other chunks are ours."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import captured_log
from ebdeblur.files.pictures.exif import EXIF_PREFIX, upright
from ebdeblur.files.pictures.layout import arranged, interleaved, without_palette
from ebdeblur.files.pictures.picture import Picture, Resolution, check_size

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33  # the signature and the IHDR chunk
_PALETTE = 3
_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt", b"oFFs", b"sCAL", b"pCAL")
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_INCH = 0.0254  # metres
_LARGEST_METADATA = 2**26  # bytes, once inflated
_FAST_LEVEL = 1  # higher levels take several times as long to save a tenth


def read(file: BinaryIO, max_pixels: int) -> Picture:
    import imagecodecs

    width, height, depth, colour_type = struct.unpack(">16xIIBB", file.read(26))
    check_size((height, width), max_pixels)
    stream, chunks = bytearray(SIGNATURE), []
    for kind, body, checksum in _chunks(file):
        if kind in _PIXEL_CHUNKS:  # a fault in any other must not stop libpng
            stream += struct.pack(">I", len(body)) + kind + body + checksum
        elif kind != b"fdAT":
            chunks.append((kind, body))
    with captured_log("imagecodecs"):  # it warns of every interlaced file
        samples = imagecodecs.png_decode(stream)
    picture = _with_metadata(arranged(samples, "YXS"[: samples.ndim], "png"), chunks)
    if colour_type == _PALETTE:
        picture = without_palette(picture)
    elif depth < 8:
        picture = picture.noting(f"{depth}-bit pixels were read as 0..255")
    if b"acTL" in dict(chunks):
        picture = picture.noting("only the first frame of the animation was read")
    return upright(picture)


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes, bytes]]:
    size = file.seek(0, 2)
    file.seek(len(SIGNATURE))
    kind = b""
    while kind != b"IEND":
        length, kind = struct.unpack(">I4s", file.read(8).ljust(8))
        if file.tell() + length + 4 > size:
            raise InputError("is truncated: the PNG data ends early")
        yield kind, file.read(length), file.read(4)


def _inflated(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_METADATA)


def _with_metadata(picture: Picture, chunks: list[tuple[bytes, bytes]]) -> Picture:
    copied = []
    for kind, body in chunks:
        try:
            if kind == b"iCCP":
                picture = replace(picture, icc_profile=_inflated(body.partition(b"\0")[2][1:]))
            elif kind == b"eXIf":
                picture = replace(picture, exif=body.removeprefix(EXIF_PREFIX))
            elif kind == b"pHYs":
                x, y, in_metres = struct.unpack(">II?", body)
                scale = _INCH if in_metres else 1
                picture = replace(picture, resolution=Resolution(y * scale, x * scale, in_metres))
            elif kind == b"iTXt" and body.startswith(_XMP_KEYWORD):
                compressed, text = body[len(_XMP_KEYWORD)], body[len(_XMP_KEYWORD) + 2 :].split(b"\0", 2)[2]
                picture = replace(picture, xmp=_inflated(text) if compressed else text)
            elif kind in _COPIED:
                copied.append((kind, body))
        except (zlib.error, struct.error, IndexError):
            picture = picture.noting(f"the {kind.decode()} chunk is damaged and was left out")
    return replace(picture, native=tuple(copied))


def _metadata_chunks(picture: Picture) -> Iterator[tuple[bytes, bytes]]:
    if picture.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile)
    if picture.exif:
        yield b"eXIf", picture.exif
    if picture.xmp:
        yield b"iTXt", _XMP_KEYWORD + bytes(4) + picture.xmp
    if picture.resolution:
        y, x, absolute = picture.resolution
        scale = 1 / _INCH if absolute else 1 if x % 1 == y % 1 == 0 else 1000 / min(x, y)
        if max(x, y) * scale < 2**31:
            yield b"pHYs", struct.pack(">II?", round(x * scale), round(y * scale), absolute)
    yield from picture.native or ()


def write(path: Path, picture: Picture, history: str) -> list[str]:
    import imagecodecs

    samples = np.ascontiguousarray(interleaved(picture)[0])
    encoded = memoryview(imagecodecs.png_encode(samples, level=_FAST_LEVEL))
    with open(path, "wb") as file:
        file.write(encoded[:_HEADER_END])
        for kind, body in _metadata_chunks(picture):
            file.write(
                struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
            )
        file.write(encoded[_HEADER_END:])
    return []
