"""Blank borders, as letterboxing and registration leave them. They are no part of the scene."""

import numpy as np

from ebdeblur.scene.trust.verdict import Verdict

_THINNEST = 2
_DEPTH = 6  # lines inside the border against which its edge is judged


def blank_border(pixels: np.ndarray, weight: np.ndarray | None) -> Verdict | None:
    """Of (..., rows, columns, samples), which other sources have given this weight."""
    rows, columns = pixels.shape[-3:-1]
    counts = [_blank(lines) for lines in _from_each_edge(pixels)]
    if weight is not None:  # dead lines are to be filled in, whatever they hold
        counts = [
            n if lines[0].any() else 0 for n, lines in zip(counts, _from_each_edge(weight), strict=True)
        ]
    top, bottom, left, right = counts
    if not any(counts) or top + bottom >= rows or left + right >= columns:
        return None
    inside = np.zeros((rows, columns, 1), bool)
    inside[top : rows - bottom, left : columns - right] = True
    note = (
        f"a blank border is left as it is; the scene is the {columns - left - right}×{rows - top - bottom} pixels "
        f"from column {left}, row {top}"
    )
    return Verdict(np.broadcast_to(inside, pixels.shape), note, keep=True)


def _from_each_edge(pixels: np.ndarray) -> list[np.ndarray]:
    return [np.moveaxis(pixels, axis, 0)[::step] for axis in (-3, -2) for step in (1, -1)]


def _blank(lines: np.ndarray) -> int:
    """How many leading lines have one value, provided that the scene then starts abruptly.

    A flat background that the scene fades into is data, and constrains the deblurring.
    """
    value = lines[(0,) * (lines.ndim - 1)]
    count = 0
    while count < len(lines) and np.all(lines[count] == value):
        count += 1
    if count < _THINNEST or count + _DEPTH > len(lines):
        return 0
    inside = np.nan_to_num(np.abs(lines[count : count + _DEPTH].astype(float) - value)).reshape(_DEPTH, -1)
    abrupt = np.mean(inside[0] > 0) > 0.4 and inside[0].mean() > 0.7 * inside[1:].mean(axis=1).max()
    return count if abrupt else 0
