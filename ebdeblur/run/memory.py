"""`--memory`: how much a process may take, and how much of that is left for solving."""

import math
import re

from ebdeblur.errors import UsageError

VOLUME_MEMORY = 4.0  # GiB, unless the user says
HELD_SHARE = 0.25  # of the memory: a stack and its result that take more stay on disk
_PROGRAM = 350 << 20  # bytes that Python and the libraries take
_BYTES_FROM = 2**20  # a bare number this large cannot mean GiB


def room_to_solve(memory: str | float | None) -> float:
    """In bytes."""
    whole = memory_bytes(memory)
    return max((1 - HELD_SHARE) * whole - _PROGRAM, whole / 3)


def memory_bytes(memory: str | float | None) -> int:
    """From text such as 512M or 2.5GiB, or a number of GiB. Every prefix counts in 1024s."""
    match = re.fullmatch(
        r"([\d.]+(?:e\+?\d+)?) ?(?:([kmgt])(?:i?b)?|(b))?",
        str(VOLUME_MEMORY if memory is None else memory).strip().lower(),
    )
    try:
        number = float(match[1]) if match else 0.0
    except ValueError:
        number = 0.0
    if not (match and 0 < number < math.inf):
        raise UsageError(f"--memory takes a size such as 512M or 8G, not {memory!r}")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0 if match[3] or number >= _BYTES_FROM else 3
    return round(number * 1024**power)
