"""How values are stored in the page, and which of them are first shown as black and as white."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

_MISSING = 65535  # the code of NaN, where the data are floats
_SAMPLE = 1 << 18  # values that are enough for a percentile
# In noise deviations: from the sky down to black, from black to the knee, and at least from the sky up to white.
_SKY_DEPTH, _SKY_KNEE, _SKY_HEIGHT = 2.5, 5.0, 20.0


@dataclass(frozen=True)
class Levels:
    """What one channel holds. `spread` is about the noise, where most of the picture is background."""

    least: float
    most: float
    median: float
    spread: float
    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Levels":
        values = values[np.isfinite(values)] if values.dtype.kind == "f" else values.ravel()
        if not values.size:
            return cls(0, 1, 0, 1, 0, 1)
        least, most = float(values.min()), float(values.max())
        sample = values[:: values.size // _SAMPLE | 1].astype(float)
        low, lower, median, high = np.percentile(sample, [0.1, 15.9, 50, 99.9]).tolist()
        if high <= low:  # a few bright pixels on a flat ground
            low, high = least, most if most > least else least + (abs(least) or 1)
        return cls(least, most, median, median - lower or (high - low) / 256, low, high)


@dataclass(frozen=True)
class Coding:
    """value = centre + softness·sinh(first + step·code), or with a softness of 0, centre + code.

    Integers are exact. Floats get fine steps near the background and relative ones far from it, so that 16 bits
    hold both the sky's noise and a star a million times brighter.
    """

    centre: float
    softness: float = 0.0
    first: float = 0.0
    step: float = 1.0

    @classmethod
    def of(cls, levels: list[Levels], whole_numbers: bool) -> "Coding":
        least, most = min(each.least for each in levels), max(each.most for each in levels)
        if whole_numbers and most - least <= _MISSING:
            return cls(least)
        centre, softness = levels[0].median, levels[0].spread
        first, last = (math.asinh((value - centre) / softness) for value in (least, most))
        return cls(centre, softness, first, (last - first) / (_MISSING - 1) or 1e-9)

    def codes(self, values: np.ndarray) -> np.ndarray:
        work = np.subtract(values, self.centre, dtype=float)
        if self.softness:
            missing = ~np.isfinite(work)
            work = (np.arcsinh(work / self.softness) - self.first) / self.step
            work[missing] = _MISSING
        return np.rint(work).astype(np.uint16)


def packed(codes: np.ndarray) -> str:
    """Each code less the one before it; all low bytes, then all high bytes; deflated, in base 64."""
    flat = codes.ravel()
    steps = flat.copy()
    steps[1:] -= flat[:-1]
    if flat.max() < 256:  # the page takes a stream of half the length for bytes
        stream = steps.astype(np.uint8).tobytes()
    else:
        steps += 128  # small steps of either sign then share their high byte
        stream = steps.astype("<u2").view(np.uint8).reshape(-1, 2).T.tobytes()
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # on noise it is as small as the default, and far faster
    return base64.b64encode(packer.compress(stream) + packer.flush()).decode()


def first_stretch(levels: list[Levels], eight_bit: bool, starry: bool) -> dict[str, Any]:
    """One for both sides. `knee` is the height above black at which the asinh curve bends."""
    before = levels[0]
    black, white = before.low, max(each.high for each in levels)
    if starry:
        black = max(before.median - _SKY_DEPTH * before.spread, before.least)
        white = max(white, before.median + _SKY_HEIGHT * before.spread)
    elif eight_bit:
        black, white = 0, 255
    knee = min(_SKY_KNEE * before.spread, (white - black) / _SKY_KNEE)
    return {"black": black, "white": white, "curve": "asinh" if starry else "linear", "knee": knee}


def stretched(values: np.ndarray, stretch: dict[str, Any]) -> np.ndarray:
    """8-bit levels, as the page first shows them."""
    span = stretch["white"] - stretch["black"]
    shares = np.clip(np.nan_to_num((values.astype(float) - stretch["black"]) / span), 0, 1)
    if stretch["curve"] == "asinh":
        shares = np.arcsinh(shares * span / stretch["knee"]) / np.arcsinh(span / stretch["knee"])
    return np.rint(255 * shares).astype(np.uint8)
