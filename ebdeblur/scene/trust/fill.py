"""Fill and dead lines: connected pixels of one value that the scene does not fade into.

Deskewing, rotation, stitching and letterboxing leave areas of it, and a sensor's dead columns leave lines.
Light that was blurred and then cut off is constant too, but the scene beside it approaches it by a ramp, or its
noise frays the outline. So every pixel of an outline looks outward, and votes.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.scene.trust.verdict import Verdict, counted

_RUN, _STRIDE = 6, 3  # a value is suspect if so many samples in a line, this far apart, have it
_MOST_VALUES = 3  # that are tried in one plane
_DEPTH = 6  # px of the scene that an outline's pixel looks at
_ABRUPT = 0.8  # of the whole step that the scene has made at once; a blur of half a pixel makes less
_LEAST_VOTES = 24
_LIVELY = 0.25  # of the votes that must see noise or texture; the areas of a drawing are all flat
_PLAIN_OUTLINE = 1.2  # times its box's perimeter: white fill has straight edges, and a burnt-out sky has not
_WIDEST_LINE = 4  # px; a wider hole is not filled in
_BLENDED = 2  # px beside fill that an interpolation may have mixed with it


def constant_areas(pixels: np.ndarray, weight: np.ndarray | None) -> list[Verdict]:
    """Of (..., rows, columns, samples), which other sources have given this weight."""
    found: dict[bool, np.ndarray] = {}
    for plane in np.ndindex(pixels.shape[:-3]):
        known = None if weight is None else np.asarray(weight[plane].all(axis=-1))
        for value in _suspect_values(pixels[plane]):
            for is_line, box, area in _areas(pixels[plane], value, known):
                if is_line not in found:
                    found[is_line] = np.ones((*pixels.shape[:-1], 1), bool)
                found[is_line][plane][box][area] = False
    notes = {
        False: "fill ({}), as rotation or stitching leaves, is no part of the scene and stays as it is",
        True: "dead rows or columns ({}) were filled in",
    }
    return [
        Verdict(np.broadcast_to(good, pixels.shape), notes[is_line].format(counted(good)), keep=not is_line)
        for is_line, good in sorted(found.items())
    ]


def _suspect_values(plane: np.ndarray) -> list[np.ndarray]:
    """The commonest among constant runs, down or across."""
    sample, runs = plane[..., plane.shape[-1] // 2], []
    for lines, colours in ((sample, plane), (sample.T, plane.swapaxes(0, 1))):
        starts = len(lines) - _STRIDE * (_RUN - 1)
        taken = [lines[k * _STRIDE : k * _STRIDE + max(starts, 0) : 4 * _STRIDE] for k in range(_RUN)]
        constant = np.logical_and.reduce([taken[0] == later for later in taken[1:]])
        if plane.itemsize == 1:  # in 8 bits any smooth area has runs, so only likely values are tried
            likely = {
                0,
                255,
                *sample[:: max(len(sample) - 1, 1), :: max(sample.shape[1] - 1, 1)].ravel().tolist(),
            }
            constant &= np.logical_or.reduce([taken[0] == value for value in likely])
        rows, columns = np.nonzero(constant)
        rows, columns = (places[:: 1 + len(places) // 2000] for places in (4 * _STRIDE * rows, columns))
        along = colours[rows + _STRIDE * np.arange(_RUN)[:, None], columns]
        runs.append(along[0, (along == along[0]).all(axis=(0, 2))])
    values, counts = np.unique(np.concatenate(runs), axis=0, return_counts=True)
    return [
        value
        for value in values[np.argsort(-counts, kind="stable")[:_MOST_VALUES]]
        if np.isfinite(value).all()
    ]


def _areas(
    plane: np.ndarray, value: np.ndarray, known: np.ndarray | None
) -> list[tuple[bool, tuple[slice, ...], np.ndarray]]:
    """For each area of this value that is no part of the scene: whether it is a line, a box, and its pixels there."""
    same = np.logical_and.reduce([plane[..., sample] == level for sample, level in enumerate(value)])
    same = same if known is None else same & known
    outline, steps = _outward(plane, value, same, known)
    at_once, soon, lively = _votes(steps, 2.0 * (plane.dtype.kind != "f"))
    if np.count_nonzero(soon) < _LEAST_VOTES:
        return []
    labels, count = ndimage.label(
        same if known is None else same | ~known
    )  # a hole does not cut a line in two
    labels *= same
    total, at_once, soon, lively = (
        np.bincount(labels[outline], votes, count + 1) for votes in (None, at_once, soon, soon & lively)
    )
    elected = np.flatnonzero((soon > np.maximum(total / 2, _LEAST_VOTES)) & (lively > _LIVELY * soon))
    boxes, areas = ndimage.find_objects(labels) if len(elected) else [], []
    for label in elected:
        box = tuple(slice(max(s.start - _BLENDED, 0), s.stop + _BLENDED) for s in boxes[label - 1])
        area, sides = labels[box] == label, [s.stop - s.start for s in boxes[label - 1]]
        on_edge = any(s.start == 0 or s.stop == n for s, n in zip(boxes[label - 1], same.shape, strict=True))
        # A line has the scene on both sides. A strip along the frame's edge has it on one, and is fill.
        is_line = (
            _two_sided(area) and not ndimage.minimum_filter(area, _WIDEST_LINE + 1, mode="constant").any()
        )
        crisp = at_once[label] > 0.9 * soon[label]
        white = np.nanmax(steps) <= 0
        if white and not (is_line or (on_edge and total[label] < 2 * _PLAIN_OUTLINE * sum(sides))):
            continue
        if crisp or (on_edge and not is_line):
            areas.append(
                (bool(is_line), box, area if crisp else ndimage.maximum_filter(area, 2 * _BLENDED + 1))
            )
    return areas


def _two_sided(area: np.ndarray) -> bool:
    """Whether little of it lies on the edges of its box, which has a margin except at the frame's own."""
    return 4 * (area.sum() - area[1:-1, 1:-1].sum()) < max(area.shape)


def _outward(
    plane: np.ndarray, value: np.ndarray, same: np.ndarray, known: np.ndarray | None
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """The places on the outline, and from each the next pixels outward, less the value."""
    places, steps = [], []
    for axis in (0, 1):
        behind, ahead = (same[(slice(None),) * axis + (part,)] for part in (slice(-1), slice(1, None)))
        place = np.array(np.divmod(np.flatnonzero(behind != ahead), behind.shape[1]))
        forward = same[tuple(place)]
        place[axis] += ~forward
        path = np.repeat(place[..., None], _DEPTH, axis=-1)
        path[axis] += np.where(forward, 1, -1)[:, None] * np.arange(1, _DEPTH + 1)
        inside = (path[axis, :, -1] >= 0) & (path[axis, :, -1] < same.shape[axis])
        if known is not None:
            inside[inside] = known[tuple(path[:, inside])].all(axis=1)
        places.append(place[:, inside])
        steps.append((plane[tuple(path[:, inside])] - value.astype(float)).mean(axis=-1))
    return tuple(np.concatenate(places, axis=1)), np.concatenate(steps)


def _votes(steps: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the scene starts at the first pixel; where by the second; and where it is not flat itself."""
    deep = steps[:, -3:]
    height, noise = np.abs(deep).mean(axis=1), np.abs(np.diff(deep, 2)[:, 0]) / 2
    clear = (steps != 0).all(axis=1) & (height > least)
    # Nothing is cut off at a value that the noise passes in both directions.
    crossing = (steps.min(axis=1) < 0) & (steps.max(axis=1) > 0)
    first, second = (clear & (crossing | (np.abs(steps[:, k]) > _ABRUPT * height - noise)) for k in (0, 1))
    return first, first | second, np.ptp(deep, axis=1) > 0
