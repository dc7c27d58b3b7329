"""From no kernel to a rough one, coarse to fine. Each level makes room for what the last one found."""

import math
from dataclasses import dataclass

import numpy as np

from ebdeblur.problem.blurs.kernels import extent, framed, point, pruned, zoomed
from ebdeblur.survey.free_form.frame import Frame, Window
from ebdeblur.survey.free_form.l0_step import l0_step
from ebdeblur.survey.free_form.padded import PaddedWindow

_FIRST_SUPPORT = 11  # px at the coarsest level; a smaller picture has too few edges to hold a kernel
# λ at each turn of a level. The boldest edges come first, since fine ones fit any kernel.
_WEIGHTS = tuple(np.geomspace(8e-3, 1.25e-3, 6).tolist())
_NOISE_WEIGHT = 2.0  # the least λ, in variances of the noise
_GROWTH, _MARGIN = 1.4, 6  # of a kernel's extent within one level
_WIDEST = 110  # px at a level: a wider kernel is found on a reduced picture
_AMPLE = 24  # px at a level: a narrower one is worth a finer level, however little that shows
# A window's side, in kernels and in px. A wider one averages over more roll, and costs more.
_KERNELS_PER_WINDOW, _LEAST_WINDOW, _MOST_WINDOW = 10, 360, 640


@dataclass(frozen=True)
class Sketch:
    """A kernel in the pixels of the window that it was found on."""

    kernel: np.ndarray
    window: Window


def coarse_to_fine(frame: Frame, support: int, finest: float) -> list[Sketch]:
    """Each level's sketch, the finest first.

    The kernel spans at most `support` of the frame's pixels. No level is much finer than the scale `finest`.
    """
    coarsest = max(round(2 * math.log2(support / _FIRST_SUPPORT)), 0)
    kernel = point()
    sketches: list[Sketch] = []
    for level in range(coarsest, -1, -1):
        scale = 2 ** (-level / 2)
        side = room(kernel, support * scale)
        window = window_for(frame, side, scale)
        sketches.insert(0, Sketch(l0_kernel(window, framed(kernel, side)), window))
        kernel = pruned(zoomed(sketches[0].kernel, math.sqrt(2)), 0.05, 0.02)
        if extent(kernel) > _WIDEST or (scale >= finest and extent(kernel) > _AMPLE):
            break
    return sketches


def window_for(frame: Frame, side: int, scale: float) -> Window:
    wanted = min(max(_KERNELS_PER_WINDOW * side, _LEAST_WINDOW), _MOST_WINDOW)
    return frame.window(frame.richest(wanted / scale), scale)


def l0_kernel(window: Window, kernel: np.ndarray) -> np.ndarray:
    """The kernel after one level's turns of L0 deblurring."""
    padded = PaddedWindow.of(window.patch, len(kernel))
    for weight in _WEIGHTS:
        kernel = l0_step(padded, kernel, max(weight, _NOISE_WEIGHT * window.sigma**2))
    return kernel


def room(kernel: np.ndarray, support: float) -> int:
    """The odd side of a square in which this kernel can grow."""
    return max(int(min(_GROWTH * extent(kernel) + _MARGIN + 1, support + 0.5)) - 1, 2) | 1
