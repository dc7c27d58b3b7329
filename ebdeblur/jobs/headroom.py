"""A sharpened star is several times higher than it was, and often higher than its file's integers go."""

from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur import files
from ebdeblur.errors import UsageError
from ebdeblur.files.pictures.picture import strips


def with_headroom(
    image: np.ndarray, picture: files.Picture, output: Path, dtype: str | None, report: dict[str, Any]
) -> tuple[np.ndarray, str | None]:
    """The pixels and the type to write; the report is told why they changed. Only redrawn stars change them."""
    own = np.dtype(dtype or picture.pixels.dtype)
    packing = None if dtype else picture.packing
    if report["prior"]["family"] != "stars" or not (packing or own.kind in "iu"):
        return image, dtype
    top = packing.limits[1] if packing else float(np.iinfo(own).max)
    if not np.nanmax(image) > top:
        return image, dtype
    if dtype is None and _holds_floats(output):
        report["notes"].append(f"the sharpened stars rise above {top:g}, so the output is float32")
        return image, "float32"
    if not picture.axes.endswith("S"):
        return image, dtype
    dimmed, count = image.copy(), 0
    for rows in strips(image):  # clipping each colour alone would leave a white core in a coloured rim
        excess = np.maximum(np.fmax.reduce(image[rows], axis=-1, keepdims=True) / top, 1)
        dimmed[rows], count = np.minimum(image[rows] / excess, top), count + int(np.sum(excess > 1))
    report["warnings"].append(
        f"{count:,} pixels of stars were dimmed to {top:g}, which keeps their colour but not their flux; "
        "a float32 TIFF or FITS output keeps both"
    )
    return dimmed, dtype


def _holds_floats(output: Path) -> bool:
    try:
        files.check_writable_as(output, dtype="float32")
    except UsageError:
        return False
    return True
