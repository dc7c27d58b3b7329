"""A directory of TIFF or EXIF tags, as bytes.

Pillow and tifffile decode tags into numbers and ASCII, which loses text in other scripts and Exif 3's UTF-8.
"""

import io
import struct
from collections.abc import Container, Mapping
from typing import BinaryIO, NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, UNDEFINED, UTF8 = 1, 2, 3, 4, 7, 129
POINTERS = (13, 18)  # the types whose value is another directory's offset
RATIONALS = (5, 10)
_SIZES = {
    **dict.fromkeys((BYTE, ASCII, 6, UNDEFINED, UTF8), 1),
    **dict.fromkeys((SHORT, 8), 2),
    **dict.fromkeys((LONG, 9, 11, 13), 4),
    **dict.fromkeys((*RATIONALS, 12, 16, 17, 18), 8),
}
_MOST_ENTRIES = 4096


class Entry(NamedTuple):
    kind: int
    data: bytes  # little-endian
    at: int = 0  # where it was read

    @property
    def length(self) -> int:
        return len(self.data) // _SIZES[self.kind]

    @property
    def number(self) -> int:
        return int.from_bytes(self.data[: _SIZES[self.kind]], "little")


class Reader(NamedTuple):
    file: BinaryIO
    order: str  # "<" or ">"
    big: bool
    first: int  # the first directory's offset

    @classmethod
    def of(cls, source: BinaryIO | bytes) -> "Reader":
        file = io.BytesIO(source) if isinstance(source, bytes) else source
        file.seek(0)
        head = file.read(16)
        order = {b"II": "<", b"MM": ">"}[head[:2]]
        big = struct.unpack_from(f"{order}H", head, 2) == (43,)
        return cls(file, order, big, struct.unpack_from(f"{order}8xQ" if big else f"{order}4xI", head)[0])

    def entries(
        self, offset: int, skip: Container[int] = (), only: Container[int] = range(2**16)
    ) -> dict[int, Entry]:
        """Entries of unknown type, or whose value lies outside the file, are passed over."""
        counter, layout, width = ("Q", "HHQQ", 8) if self.big else ("H", "HHII", 4)
        size = room = self.file.seek(0, 2)
        self.file.seek(offset)
        (count,) = struct.unpack(self.order + counter, self.file.read(struct.calcsize(counter)))
        start, step, found = self.file.tell(), 4 + 2 * width, dict[int, Entry]()
        rows = struct.iter_unpack(self.order + layout, self.file.read(min(count, _MOST_ENTRIES) * step))
        for index, (code, kind, values, pointer) in enumerate(rows):
            length = values * _SIZES.get(kind, 0)
            at = pointer if length > width else start + (index + 1) * step - width
            if 0 < length <= min(room, size - at) and code in only and code not in skip and code not in found:
                room -= length
                self.file.seek(at)
                found[code] = Entry(kind, self.swapped(kind, self.file.read(length)), at)
        return found

    def swapped(self, kind: int, data: bytes) -> bytes:
        """From the file's byte order to little-endian, or back."""
        if self.order == "<":
            return data
        return np.frombuffer(data, f"u{4 if kind in RATIONALS else _SIZES[kind]}").byteswap().tobytes()


def long(value: int) -> Entry:
    return Entry(LONG, struct.pack("<I", value))


def encoded(entries: Mapping[int, Entry], offset: int) -> bytes:
    """A little-endian classic directory and its values, to be placed at the even `offset`."""
    table, values = struct.pack("<H", len(entries)), b""
    for code, entry in sorted(entries.items()):
        field = entry.data
        if len(field) > 4:
            field = struct.pack("<I", offset + 6 + 12 * len(entries) + len(values))
            values += entry.data + bytes(len(entry.data) % 2)
        table += struct.pack("<HHI4s", code, entry.kind, entry.length, field)
    return table + bytes(4) + values
