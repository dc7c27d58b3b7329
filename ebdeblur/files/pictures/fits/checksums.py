"""DATASUM and CHECKSUM (FITS 4.0, section 4.4.2.7).

They are summed over the bytes as stored: Astropy would check a tile-compressed image only after unpacking it.
"""

import re
from typing import Any, BinaryIO

import numpy as np

_ALL_ONES = 2**32 - 1
_CARD, _CHUNK = 80, 2**22
_DATASUM = re.compile(rb"DATASUM = *'? *(\d+)")


def _sum(file: BinaryIO, length: int) -> int:
    total = 0
    while length > 0 and (chunk := file.read(min(length, _CHUNK))):
        total += int(np.frombuffer(chunk + bytes(-len(chunk) % 4), ">u4").sum(dtype=np.uint64))
        length -= len(chunk)
    return total


def failed_sum(file: BinaryIO, place: dict[str, Any]) -> str | None:
    """ "data", "header" or "header or data": the part of the unit at `place` that no longer has its sum."""
    file.seek(place["hdrLoc"])
    header = file.read(place["datLoc"] - place["hdrLoc"])
    cards = [header[start : start + _CARD] for start in range(0, len(header), _CARD)]
    stated = next((int(found[1]) for card in cards if (found := _DATASUM.match(card))), None)
    has_checksum = any(re.match(rb"CHECKSUM= *'\w", card) for card in cards)
    if stated is None and not has_checksum:
        return None
    data = _sum(file, place["datSpan"])
    # A ones' complement sum is the ordinary sum modulo 2³² − 1.
    if stated is not None and (data - stated) % _ALL_ONES:
        return "data"
    if has_checksum and (data + int(np.frombuffer(header, ">u4").sum(dtype=np.uint64))) % _ALL_ONES:
        return "header or data" if stated is None else "header"
    return None
