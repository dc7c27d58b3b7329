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
_SEARCHED_BYTES = 2**16  # for that chunk, which a careless writer puts after others
_PALETTE = 3
_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"mDCV", b"cLLI")
_NAMES = {
    **dict.fromkeys(_COLOUR, "colour description"),
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    **{b"oFFs": "offset", b"sCAL": "scale", b"pCAL": "calibration"},
}
_STORAGE = (b"tIME", b"sBIT", b"hIST", b"sPLT", b"iDOT", b"acTL", b"fcTL")  # of the old pixels only
_SRGB_GAMMA = struct.pack(">I", 45455)
_IPTC_KEYWORD = b"Raw profile type iptc\0"  # as ImageMagick and ExifTool store it: in hexadecimal
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_INCH = 0.0254  # metres
_LARGEST_METADATA = 2**26  # bytes, once inflated


def read(file: BinaryIO, max_pixels: int) -> Picture:
    import imagecodecs

    head = file.read(_SEARCHED_BYTES)
    at = head.find(b"IHDR")
    if at < 0 or head[12:16] == b"CgBI":
        raise InputError("is truncated, damaged or Apple's variant of PNG: it does not start with its header")
    width, height, depth, colour_type = struct.unpack_from(">4xIIBB", head, at)
    check_size((height, width), max_pixels)
    stream, chunks, notes = bytearray(SIGNATURE), [], []
    for kind, body, checksum in _chunks(file):
        if kind in _PIXEL_CHUNKS:  # a fault in any other must not stop libpng
            stream += struct.pack(">I", len(body)) + kind + body + checksum
        elif not kind.isalpha() or struct.pack(">I", zlib.crc32(kind + body)) != checksum:
            notes.append(f"the {ascii(kind)[2:-1]} chunk is damaged and was left out")
        elif kind != b"fdAT":
            chunks.append((kind, body))
    with captured_log("imagecodecs"):  # it warns of every interlaced file
        samples = imagecodecs.png_decode(stream)
    picture = _with_metadata(arranged(samples, "YXS"[: samples.ndim], "png"), chunks)
    if colour_type == _PALETTE:
        picture = without_palette(picture)
    elif depth < 8:
        picture = picture.noting(f"{depth}-bit pixels were read as 0..255")
    picture = picture.noting(*dict.fromkeys(notes))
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
    stream = zlib.decompressobj()
    inflated = stream.decompress(data, _LARGEST_METADATA)
    if not stream.eof:
        raise zlib.error("cut short")
    return inflated


def _with_metadata(picture: Picture, chunks: list[tuple[bytes, bytes]]) -> Picture:
    copied, unread, seen = [], [], set()
    for kind, body in chunks:
        key = kind + body[:80].partition(b"\0")[0] if kind in (b"iTXt", b"zTXt") else kind
        if key in seen and (kind == b"iCCP" or body.startswith((_XMP_KEYWORD, _IPTC_KEYWORD))):
            continue  # there is only one of each, and inflating takes time
        seen.add(key)
        try:
            if kind == b"iCCP":
                picture = replace(picture, icc_profile=_inflated(body.partition(b"\0")[2][1:]))
            elif kind == b"eXIf":
                picture = replace(picture, exif=body.removeprefix(EXIF_PREFIX))
            elif kind == b"pHYs":
                x, y, in_metres = struct.unpack(">II?", body)
                scale = _INCH if in_metres else 1
                resolution = Resolution(y * scale, x * scale, in_metres) if x and y else None
                picture = replace(picture, resolution=resolution)
            elif kind == b"cICP":
                picture = replace(picture, colour=(body[0], body[1]))
            elif kind == b"zTXt" and body.startswith(_IPTC_KEYWORD):
                digits = _inflated(body[len(_IPTC_KEYWORD) + 1 :]).split(maxsplit=2)[2]
                picture = replace(picture, iptc=bytes.fromhex(digits.decode()))
            elif kind == b"iTXt" and body.startswith(_XMP_KEYWORD):
                compressed, text = body[len(_XMP_KEYWORD)], body[len(_XMP_KEYWORD) + 2 :].split(b"\0", 2)[2]
                picture = replace(picture, xmp=_inflated(text) if compressed else text)
            elif kind in _NAMES or (kind[:1].islower() and kind[3:].islower()):  # marked as safe to copy
                copied.append((kind, body))
            elif kind not in _STORAGE:
                unread.append(f"{kind.decode()} chunk")
        except (zlib.error, struct.error, IndexError, ValueError):
            picture = picture.noting(f"the {kind.decode()} chunk is damaged and was left out")
    is_srgb = b"sRGB" in dict(copied) or dict(copied).get(b"gAMA") == _SRGB_GAMMA  # as every format assumes
    own = [
        _NAMES.get(kind, f"{kind.decode()} chunk") for kind, _ in copied if not (is_srgb and kind in _COLOUR)
    ]
    return replace(picture, native=tuple(copied), own=tuple(own), unread=tuple(unread))


def _metadata_chunks(picture: Picture) -> Iterator[tuple[bytes, bytes]]:
    if picture.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile)
    if picture.colour:
        yield b"cICP", bytes((*picture.colour, 0, 1))  # as RGB, over the full range
    if picture.iptc:
        profile = f"\niptc\n{len(picture.iptc):8}\n{picture.iptc.hex(chr(10), -36)}\n"
        yield b"zTXt", _IPTC_KEYWORD + b"\0" + zlib.compress(profile.encode())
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
    # A photograph repeats no strings, so runs alone, after one fixed filter, pack it better and sooner.
    packing = {"level": 1, "filter": imagecodecs.PNG.FILTER.PAETH, "strategy": imagecodecs.PNG.STRATEGY.RLE}
    encoded = memoryview(imagecodecs.png_encode(samples, **packing))
    with open(path, "wb") as file:
        file.write(encoded[:_HEADER_END])
        for kind, body in _metadata_chunks(picture):
            file.write(
                struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
            )
        file.write(encoded[_HEADER_END:])
    return []
