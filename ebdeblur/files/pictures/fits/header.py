"""What a FITS header says of its image."""

import math
from typing import Any

import numpy as np

from ebdeblur.files.pictures.picture import Packing, PixelSize, shifted_mosaic

_ARCSECONDS_PER_DEGREE = 3600


def repaired(card: Any) -> bool:
    """Mend a card that breaks the standard now, so that it cannot stop the writing of the result."""
    try:
        card.verify("silentfix+ignore")
        return card.image.isascii() and card.image.isprintable()
    except Exception:
        return False


def _value(header: Any, keyword: str) -> Any:
    return header[keyword] if keyword in header and repaired(header.cards[keyword]) else ""


def number(header: Any, *keywords: str) -> float | None:
    """The first of `keywords` that holds a number."""
    for keyword in keywords:
        try:
            return float(_value(header, keyword))
        except (TypeError, ValueError):  # absent, blank or text
            continue
    return None


def word(header: Any, keyword: str) -> str:
    return str(_value(header, keyword)).strip().upper()


def physical(stored: np.ndarray, header: Any) -> tuple[np.ndarray, Packing | None]:
    scale, zero = number(header, "BSCALE") or 1.0, number(header, "BZERO") or 0.0
    if stored.dtype.kind == "f":
        return (stored if (scale, zero) == (1, 0) else stored * scale + zero), None
    stored = stored.astype(stored.dtype.newbyteorder("="))
    blank = None if number(header, "BLANK") is None else int(header["BLANK"])
    bits = 8 * stored.itemsize
    if blank is not None and not np.iinfo(stored.dtype).min <= blank <= np.iinfo(stored.dtype).max:
        blank = None
    if scale == 1 and blank is None:
        if zero == 0:
            return stored, None
        if zero == (-128 if bits == 8 else 2 ** (bits - 1)):  # the standard's way to change signedness
            flipped = stored.view(f"u{stored.itemsize}") ^ np.array(2 ** (bits - 1), f"u{stored.itemsize}")
            return (flipped.view(np.int8) if bits == 8 else flipped), None
    pixels = (stored * scale + zero).astype(np.float32 if bits <= 16 else np.float64)
    if blank is not None:
        pixels[stored == blank] = np.nan
    return pixels, Packing(stored.dtype, scale, zero, blank)


def saturation(header: Any, packing: Packing | None) -> float | None:
    level = number(header, "SATURATE", "SATLEVEL")
    if level is not None and level > 0:
        return level
    return packing.limits[1] if packing else None


def mosaic(header: Any, shape: tuple[int, ...]) -> str | None:
    """BAYERPAT, moved by its offsets. It is named from the top, and ROWORDER may say that row 0 is not."""
    pattern = word(header, "BAYERPAT") or word(header, "COLORTYP")
    if sorted(pattern) != sorted("RGGB") or shape[:-2] == (3,):  # programs leave it in after demosaicing
        return None
    rows = int(number(header, "YBAYROFF", "BAYOFFY") or 0)
    if word(header, "ROWORDER") == "BOTTOM-UP":
        rows += shape[-2] - 1
    return shifted_mosaic(pattern, rows, int(number(header, "XBAYROFF", "BAYOFFX") or 0))


def pixel_size(header: Any) -> PixelSize | None:
    """From the world coordinates, where they are in degrees."""
    if number(header, "CD1_1", "CD1_2") is not None:
        matrix = [[number(header, f"CD{world}_{pixel}") or 0 for world in (1, 2)] for pixel in (1, 2)]
    else:
        steps = [number(header, f"CDELT{world}") or 0 for world in (1, 2)]
        matrix = [
            [step * _rotation(header, world, pixel) for world, step in enumerate(steps, 1)]
            for pixel in (1, 2)
        ]
    x, y = (math.hypot(*column) * _ARCSECONDS_PER_DEGREE for column in matrix)
    celestial = word(header, "CTYPE1").startswith(("RA--", "DEC-", "GLON", "GLAT", "ELON", "ELAT"))
    return PixelSize(y, x, "arcsec") if celestial and x and y else None


def _rotation(header: Any, world: int, pixel: int) -> float:
    element = number(header, f"PC{world}_{pixel}")
    return float(world == pixel) if element is None else element
