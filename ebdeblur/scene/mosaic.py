"""Recognise a colour sensor's raw mosaic, whose neighbouring pixels a deblurring would mix."""

import numpy as np

from ebdeblur.scene.group import Group
from ebdeblur.scene.trust.verdict import product

_SIDE = 256  # of the middle part that is looked at
_LEAST_CELLS = 64
_SIGNIFICANT = 8.0  # standard errors of the mean sign of a wave
_AGREEMENT = 0.15  # the least such mean
_COLOUR_SHARE = 0.015  # of the mean level, for the weaker wave; a sensor's odd and even lines differ by less


def mosaic_warning(group: Group, declared: str | None) -> str | None:
    """A header often outlives the demosaicing into three planes."""
    pixels, weight = group.pixels, product(group.verdicts)
    if pixels.shape[-1] > 1:
        return None
    first = (0,) * (pixels.ndim - 3)
    if declared and pixels[..., 0, 0, 0].size != 3:
        sign = f"its header says {declared}"
    elif _looks_like_mosaic(pixels[first][..., 0], None if weight is None else weight[first][..., 0]):
        sign = "its levels repeat every 2×2 pixels"
    else:
        return None
    return (
        f"this seems to be a Bayer mosaic ({sign}), and deblurring mixes its colours; demosaic it first, "
        "or give --no-mosaic-check if it is none"
    )


def _looks_like_mosaic(plane: np.ndarray, weight: np.ndarray | None) -> bool:
    """Colour puts a wave on the spectrum's corner, or two equal ones on the ends of its axes.

    They are R + B − 2G and R − B. Odd and even lines of one colour give one wave on one axis only.
    """
    middle = tuple(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in plane.shape)
    part = np.where(True if weight is None else weight[middle] > 0, plane[middle], np.float32(np.nan))
    rows, columns = (max(n - 1, 0) // 2 * 2 for n in part.shape)

    def waves(shift: int) -> np.ndarray:
        a, b, c, d = (
            part[i + shift :: 2, j + shift :: 2][: rows // 2, : columns // 2] for i in (0, 1) for j in (0, 1)
        )
        return np.stack([a - b + c - d, a + b - c - d, a - b - c + d]) / 4

    # A slope looks the same from the next cell on, where the waves along the axes have changed their sign.
    cells = (waves(0) + np.array([-1, -1, 1])[:, None, None] * waves(1)).reshape(3, -1) / 2
    cells = cells[:, np.isfinite(cells).all(axis=0)]
    if cells.shape[1] < _LEAST_CELLS:
        return False
    # Signs and medians, since the edges of a regular drawing add up as a wave does.
    agreed = np.abs(np.sign(cells).mean(axis=1)) > max(_SIGNIFICANT / np.sqrt(cells.shape[1]), _AGREEMENT)
    across, down, corner = agreed & (
        np.abs(np.median(cells, axis=1)) > _COLOUR_SHARE * np.nanmean(np.abs(part))
    )
    return bool(corner or (across and down))
