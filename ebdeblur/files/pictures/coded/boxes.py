"""The boxes in which JPEG 2000, JPEG XL, AVIF and HEIC keep their parts."""

from collections.abc import Iterator


def boxes(data: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type and content of each. The decoder judges one that is cut short: it may be only trailing bytes."""
    data, at = memoryview(data), 0
    while at + 8 <= len(data):
        length, start = int.from_bytes(data[at : at + 4], "big"), at + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8], "big"), start + 8
        end = at + length if length else len(data)
        if end < start:
            return
        yield bytes(data[at + 4 : at + 8]), data[start:end]
        at = end


def brands(head: bytes) -> set[bytes]:
    """The kinds of ISO media file that this one claims to be."""
    if head[4:8] != b"ftyp":
        return set()
    return {head[at : at + 4] for at in range(8, min(int.from_bytes(head[:4], "big"), len(head)), 4)}
