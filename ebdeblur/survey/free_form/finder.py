"""The search for a free-form kernel, whole: sketch it, test it, polish it, and see whether it varies."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ebdeblur.model.blurs import Blur, Measured
from ebdeblur.model.blurs.free_form import Found, FoundField
from ebdeblur.model.blurs.kernels import aligned, centred, extent, framed, point, zoomed
from ebdeblur.model.blurs.psf import prepare_psf
from ebdeblur.survey.free_form.canvas import Canvas
from ebdeblur.survey.free_form.field import local_kernels
from ebdeblur.survey.free_form.frame import Frame, Window
from ebdeblur.survey.free_form.held_out import advantage, crossed_advantage
from ebdeblur.survey.free_form.polish import polished
from ebdeblur.survey.free_form.pyramid import Sketch, climb, window_for

_WIDEST, _WIDEST_SHARE = (
    171,
    0.25,
)  # of the support unless it is given: in px, and of the frame's shorter side
_LEAST_DEVIATION = 1.2  # px; the cartoon of a sharp picture asks for almost as much
_MODEL_ERROR = 0.0035  # of the contrast: the polish trusts no picture more closely than this
_MARGIN = 10  # px by which the polish may widen a kernel
_STEPS, _LOCAL_STEPS = 16, 5  # of the polish, for the frame and for a cell of it
_LENS_STEPS = 40  # a disk has far to go
_TRIAL_SHARE = 0.25  # of the steps, on each half
_LENS_RADIUS = 7.0  # px to which a wider disk is reduced
_LENS_ROOM = 1.22  # the polish takes light off a rim readily, and adds it slowly
_TRAIL_HANDICAP = 0.04  # nats a cell; a trail can curl up to mimic a lens, and then rings
_LENS_SMOOTHING = 0.5  # px; the price of faint weights breaks a wide kernel into dots


@dataclass(frozen=True)
class Finder:
    frame: Frame
    finest: float  # the scale beyond which the picture holds only noise
    margin: float  # nats a cell by which a kernel must win, on the half that it was not polished on
    given_support: int | None = None

    @property
    def support(self) -> int:
        side = min(self.frame.shape)
        if self.given_support:
            return min(self.given_support, side // 2)
        return min(_WIDEST, int(_WIDEST_SHARE * side))

    def find(self, rival: Blur, disk: Blur | None) -> Blur | None:
        """A kernel that beats `rival` and no blur, if any does. A `disk` is a second start, for a lens."""
        sketch = climb(self.frame, self.support, self.finest)
        blurred = Measured(weights=sketch.kernel).deviation() > _LEAST_DEVIATION
        trail = self._proven(sketch, rival, _STEPS) if blurred else None
        start = self._lens(disk) if disk else None
        lens = self._proven(start, rival, _LENS_STEPS) if start else None
        if lens and not (trail and _beats(trail, lens)):
            return _assembled(lens, None, _LENS_SMOOTHING)
        if trail is None:
            return None
        finish = partial(self._polished, steps=_LOCAL_STEPS)
        return _assembled(trail, local_kernels(self.frame, sketch, self.support, finish))

    def _lens(self, disk: Blur) -> Sketch | None:
        disk = disk.magnified(_LENS_ROOM)
        if disk.size() > self.support:
            return None
        scale = min(_LENS_RADIUS / disk["radius"], 1)
        kernel = disk.magnified(scale).kernel().astype(np.float32)
        return Sketch(kernel, window_for(self.frame, len(kernel), scale))

    def _proven(self, sketch: Sketch, rival: Blur, steps: int) -> Sketch | None:
        """Polished, if it passes the test of the halves."""
        trial = partial(self._polished, kernel=sketch.kernel, steps=round(_TRIAL_SHARE * steps))
        rivals = [rival.magnified(sketch.window.scale).kernel(), *[point()] * (rival.size() > 1)]
        if not crossed_advantage(sketch.window, trial, rivals) > self.margin:
            return None
        return Sketch(self._polished(sketch.window, sketch.kernel, steps), sketch.window)

    def _polished(self, window: Window, kernel: np.ndarray, steps: int) -> np.ndarray:
        side = (min(extent(kernel) + _MARGIN, math.ceil(self.support * window.scale)) - 1) | 1
        sigma = math.hypot(_MODEL_ERROR, window.sigma)
        return polished(Canvas.of(window.patch, side), framed(kernel, side), sigma, steps)


def _beats(one: Sketch, other: Sketch) -> bool:
    """On the other's own window."""
    kernel = zoomed(one.kernel, other.window.scale / one.window.scale)
    return advantage(other.window.patch, kernel, [other.kernel]) > _TRAIL_HANDICAP


def _assembled(whole: Sketch, local: list[list[np.ndarray | None]] | None, smoothing: float = 0.0) -> Blur:
    """In the frame's own pixels. A cell with no kernel of its own takes the frame's."""

    def enlarged(kernel: np.ndarray | None) -> np.ndarray:
        smooth = ndimage.gaussian_filter(whole.kernel if kernel is None else kernel, smoothing)
        return zoomed(smooth, 1 / whole.window.scale).astype(float)

    if local is None:
        # Trimmed as a given PSF is, so that it gives the same result when it comes back as one.
        return Found(weights=prepare_psf(centred(enlarged(None)))[0])
    nodes = [[enlarged(own) for own in row] for row in local]
    side = max(len(centred(node)) for row in nodes for node in row) + 2
    return FoundField.of(np.array([[aligned(node, side) for node in row] for row in nodes]))
