"""JPEG XL. imagecodecs gives the pixels alone, so the header (ISO/IEC 18181-1) is read here."""

import io
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures import jpeg
from ebdeblur.files.pictures.coded.boxes import boxes
from ebdeblur.files.pictures.coded.loss import too_small_to_be_lossless
from ebdeblur.files.pictures.coded.shades import with_colour, with_depth
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import arranged, straightened
from ebdeblur.files.pictures.picture import Picture, check_size

SIGNATURES = (b"\xff\x0a", b"\0\0\0\x0cJXL \r\n\x87\n")
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _GREY, _XYB, _CUSTOM, _D65, _P3, _DISPLAY_P3 = 0, 1, 2, 2, 1, 11, 12
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"Exif", b"xml ")
_HEADER_BYTES = 4096
_LARGEST_METADATA = 2**26  # bytes, once inflated


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int) -> int:
        value, self._rest = self._rest & (2**count - 1), self._rest >> count
        return value

    def choice(self, *forms: tuple[int, int]) -> int:
        """Two bits pick one of four forms: an offset, and how many bits are added to it."""
        offset, count = forms[self.take(2)]
        return offset + self.take(count)

    def name(self) -> int:
        return self.choice((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self) -> tuple[int, int]:
        small = self.take(1)

        def side() -> int:
            return 8 * (self.take(5) + 1) if small else self.choice((1, 9), (1, 13), (1, 18), (1, 30))

        height, ratio = side(), self.take(3)
        return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()

    def skip_preview(self) -> None:
        forms = (
            ((16, 0), (32, 0), (1, 5), (33, 9)) if self.take(1) else ((1, 6), (65, 8), (321, 10), (1345, 12))
        )
        self.choice(*forms)
        if not self.take(3):
            self.choice(*forms)

    def depth(self) -> int | None:
        """None for floats."""
        if not self.take(1):
            return self.choice((8, 0), (10, 0), (12, 0), (1, 6))
        self.choice((32, 0), (16, 0), (24, 0), (1, 6))
        self.take(4)
        return None


@dataclass
class _Header:
    size: tuple[int, int]
    orientation: int = 1
    animated: bool = False
    bits: int | None = 8
    premultiplied: bool = False
    xyb: bool = True  # the colour space of its lossy mode
    colour: tuple[int, int] = (1, 13)
    unread: list[str] = field(default_factory=list)


def _header(stream: bytes) -> _Header:
    bits = _Bits(stream[2:_HEADER_BYTES])
    header = _Header(bits.size())
    if bits.take(1):
        return header
    if bits.take(1):
        header.orientation = bits.take(3) + 1
        if bits.take(1):
            bits.size()
        if bits.take(1):
            bits.skip_preview()
        header.animated = bool(bits.take(1))
        if header.animated:
            bits.choice((100, 0), (1000, 0), (1, 10), (1, 30))
            bits.choice((1, 0), (1001, 0), (1, 8), (1, 10))
            bits.choice((0, 0), (0, 3), (0, 16), (0, 32))
            bits.take(1)
    header.bits = bits.depth()
    bits.take(1)
    for index in range(bits.choice((0, 0), (1, 0), (2, 4), (1, 12))):
        usual = bits.take(1)
        if index or not (usual or bits.name() == _ALPHA):
            raise InputError(
                "has channels other than colour and alpha (CMYK, depth or the like); convert it to TIFF"
            )
        if not usual:
            bits.depth()
            bits.choice((0, 0), (3, 0), (4, 0), (1, 3))
            bits.take(8 * bits.choice((0, 0), (0, 4), (16, 5), (48, 10)))
            header.premultiplied = bool(bits.take(1))
    header.xyb = bool(bits.take(1))
    if not bits.take(1):
        _read_colour(bits, header)
    return header


def _read_colour(bits: _Bits, header: _Header) -> None:
    """Its names for primaries and curves are H.273's numbers."""
    has_profile, space = bits.take(1), bits.name()
    if not has_profile and space != _XYB and bits.name() == _D65:
        primaries = 1 if space == _GREY else bits.name()
        if primaries != _CUSTOM and not bits.take(1):
            header.colour = (_DISPLAY_P3 if primaries == _P3 else primaries, bits.name())
            return
    header.unread.append("ICC profile" if has_profile else "colour description")


def _parts(data: bytes) -> dict[bytes, bytes]:
    """The boxes, unpacked; of the pixels' stream only the start."""
    import imagecodecs

    if data.startswith(SIGNATURES[0]):
        return {b"jxlc": data[:_HEADER_BYTES]}
    parts = {b"jxlc": b""}
    for kind, body in boxes(data):
        if kind in (b"jxlc", b"jxlp"):
            parts[b"jxlc"] = (parts[b"jxlc"] + body[4 * (kind == b"jxlp") :][:_HEADER_BYTES])[:_HEADER_BYTES]
        elif kind == b"brob" and bytes(body[:4]) in (b"Exif", b"xml ") and bytes(body[:4]) not in parts:
            parts[bytes(body[:4])] = bytes(imagecodecs.brotli_decode(bytes(body[4:]), out=_LARGEST_METADATA))
        else:
            parts.setdefault(bytes(body[:4]) if kind == b"brob" else kind, bytes(body))
    return parts


def read(file: BinaryIO, max_pixels: int) -> Picture:
    import imagecodecs

    data = file.read()
    parts = _parts(data)
    header = _header(parts[b"jxlc"])
    check_size(header.size, max_pixels)
    if b"jbrd" in parts:  # a JPEG repacked without loss, whose tables the noise model can use
        original = io.BytesIO(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1))
        return replace(jpeg.read(original, max_pixels), format="jpegxl", native=None)
    samples = np.asarray(imagecodecs.jpegxl_decode(data, index=0, keeporientation=True, numthreads=1))
    exif = parts.get(b"Exif", b"")
    picture = replace(
        arranged(samples, "YXS"[: samples.ndim], "jpegxl"),
        lossy=header.xyb or (not header.animated and too_small_to_be_lossless(samples, len(data))),
        exif=exif[4 + int.from_bytes(exif[:4], "big") :] or None,
        xmp=parts.get(b"xml "),
        unread=(*header.unread, *(f"{ascii(kind)[2:-1]} box" for kind in parts if kind not in _STRUCTURE)),
    )
    picture = with_colour(with_depth(picture, header.bits or 32), *header.colour)
    if header.premultiplied:
        picture = straightened(picture)
    if header.animated:
        picture = picture.noting("only the first frame of the animation was read")
    return upright(picture, header.orientation)


def fits_png(file: BinaryIO) -> bool:
    return (_header(_parts(file.read())[b"jxlc"]).bits or 32) <= 16
