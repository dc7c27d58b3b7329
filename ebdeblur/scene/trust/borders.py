"""Blank borders, as letterboxing and registration leave them. They are no part of the scene."""

import numpy as np

from ebdeblur.scene.group import Region

_THINNEST = 2
_DEPTH = 6  # lines inside the border against which its edge is judged


def scene_region(pixels: np.ndarray, dead: np.ndarray | None) -> Region:
    """The rows and columns of (..., rows, columns, samples) that lie inside any blank border."""
    rows, columns = pixels.shape[-3:-1]
    counts = [_blank(lines) for lines in _from_each_edge(pixels)]
    if dead is not None:  # dead lines are to be filled in, whatever they hold
        counts = [
            0 if lines[0].all() else count for count, lines in zip(counts, _from_each_edge(dead), strict=True)
        ]
    top, bottom, left, right = counts
    if top + bottom >= rows or left + right >= columns:
        return slice(0, rows), slice(0, columns)
    return slice(top, rows - bottom), slice(left, columns - right)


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
