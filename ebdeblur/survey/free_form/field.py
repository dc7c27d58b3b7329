"""Kernels that differ over the frame, as a turning camera and a lens's corners make them."""

import itertools
from collections.abc import Callable

import numpy as np

from ebdeblur.problem.blurs.kernels import extent, framed, point
from ebdeblur.survey.free_form.frame import Frame, Window
from ebdeblur.survey.free_form.held_out import advantage
from ebdeblur.survey.free_form.pyramid import Sketch, l0_kernel, room

_MOST_CELLS = 3  # along each axis
_LEAST_CELL, _KERNELS_PER_CELL = 150, 4  # px at the sketch's scale, and extents of its kernel
_OVERLAP = 0.15  # of a cell, on each side
_WINDOW, _KERNELS_PER_WINDOW = 320, 6  # the side of the part of a cell that is used
_CLEARLY_BETTER = 0.03  # nats a cell; under one kernel for the whole frame, a cell's own gains up to 0.01
_LEAST_SHARE = 0.5  # of the cells, that must differ


def local_kernels(
    frame: Frame, sketch: Sketch, support: int, finish: Callable[[Window, np.ndarray], np.ndarray]
) -> list[list[np.ndarray | None]] | None:
    """A kernel for each cell in which the sketch's is clearly wrong; None if one kernel serves the frame.

    Two L0 kernels are compared, before `finish` refines the winner, since neither was fitted to the spectrum.
    """
    rows, columns = _cells(frame, sketch)
    if rows * columns == 1:
        return None
    start = framed(sketch.kernel, room(sketch.kernel, support * sketch.window.scale))
    corners = set(itertools.product((0, rows - 1), (0, columns - 1)))
    better: dict[tuple[int, ...], Sketch] = {}
    for count, cell in enumerate(sorted(np.ndindex(rows, columns), key=lambda cell: cell not in corners)):
        if count == len(corners) and len(better) < _LEAST_SHARE * count:  # they differ most
            return None
        window = _window(frame, sketch, cell)
        kernel = l0_kernel(window, start)
        if advantage(window.patch, kernel, [sketch.kernel, point()]) > _CLEARLY_BETTER:
            better[cell] = Sketch(kernel, window)
    if len(better) < _LEAST_SHARE * rows * columns:
        return None
    own = {cell: finish(local.window, local.kernel) for cell, local in better.items()}
    return [[own.get((row, column)) for column in range(columns)] for row in range(rows)]


def _cells(frame: Frame, sketch: Sketch) -> list[int]:
    least = max(_LEAST_CELL, _KERNELS_PER_CELL * extent(sketch.kernel)) / sketch.window.scale
    return [int(np.clip(length // least, 1, _MOST_CELLS)) for length in frame.shape]


def _window(frame: Frame, sketch: Sketch, cell: tuple[int, ...]) -> Window:
    (top, bottom), (left, right) = map(_span, cell, _cells(frame, sketch), frame.shape)
    side, scale = max(_WINDOW, _KERNELS_PER_WINDOW * extent(sketch.kernel)), sketch.window.scale
    return frame.window(frame.richest(side / scale, (top, left, bottom, right)), scale)


def _span(index: int, count: int, length: int) -> tuple[int, int]:
    start, stop = max(index - _OVERLAP, 0), min(index + 1 + _OVERLAP, count)
    return int(start * length / count), int(stop * length / count)
