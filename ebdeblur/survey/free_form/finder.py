"""The search for a free-form kernel, whole: sketch it, test it, refine it, and see whether it varies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ebdeblur.problem.blurs import Blur, Measured
from ebdeblur.problem.blurs.free_form import Found, FoundField
from ebdeblur.problem.blurs.kernels import aligned, centred, extent, framed, point, zoomed
from ebdeblur.problem.blurs.psf import prepare_psf
from ebdeblur.scene.colour import Tones
from ebdeblur.survey.free_form.field import local_kernels
from ebdeblur.survey.free_form.frame import Frame, Window
from ebdeblur.survey.free_form.held_out import GAMMA_MARGIN, advantage, crossed_advantage
from ebdeblur.survey.free_form.ink import kernels_from_print
from ebdeblur.survey.free_form.light_trails import best_trail
from ebdeblur.survey.free_form.padded import PaddedWindow
from ebdeblur.survey.free_form.pyramid import Sketch, coarse_to_fine, l0_kernel, room, window_for
from ebdeblur.survey.free_form.refinement import refined

_WIDEST, _WIDEST_SHARE = 171, 0.25  # of a support that is not given: in px, and of the shorter side
_LEAST_DEVIATION = 1.2  # px; the L0 kernel of a sharp picture is almost as wide
_MODEL_ERROR = 0.0035  # of the contrast: the refinement trusts no picture more closely than this
_HOME_ADVANTAGE = 0.04  # nats a cell that a kernel may have on the values that it was sketched on
_AWAY_MARGIN = 0.08  # nats a cell in linear light, on which the rival was not fitted
_LONG = 35  # px; the fine detail of a longer trail may differ over the frame, so it is tried a level up too
_MARGIN = 10  # px by which the refinement may widen a kernel
_STEPS, _LOCAL_STEPS = 16, 5  # of the refinement, for the frame and for a cell of it
_LENS_STEPS = 40  # a disk has far to go
_TRIAL_SHARE = 0.25  # of the steps, on each half
_LENS_RADIUS = 7.0  # px to which a wider disk is reduced
_LENS_ROOM = 1.22  # the refinement takes light off a rim readily, and adds it slowly
_TRAIL_HANDICAP = 0.04  # nats a cell; a trail can curl up to mimic a lens, and then rings
_LENS_SMOOTHING = 0.5  # px; the price of faint weights breaks a wide kernel into dots


@dataclass(frozen=True)
class Finder:
    frame: Frame
    finest: float  # the scale beyond which the picture holds only noise
    margin: float  # nats a cell by which a kernel must win, on the half that it was not refined on
    given_support: int | None = None
    tones: Tones | None = None  # of a photograph, whose blur may have acted on the light behind a gamma curve

    @property
    def support(self) -> int:
        side = min(self.frame.shape)
        if self.given_support:
            return min(self.given_support, side // 2)
        return min(_WIDEST, int(_WIDEST_SHARE * side))

    def find(self, rival: Blur, disk: Blur | None) -> Blur | None:
        """A kernel that beats `rival` and no blur, if any does. A `disk` is a second start, for a lens."""
        finest, *coarser = coarse_to_fine(self.frame, self.support, self.finest)
        if Measured(weights=finest.kernel).deviation() <= _LEAST_DEVIATION:
            return self._best_of(None, rival, disk)
        if self.tones:
            light = replace(self, frame=self.frame.in_linear_light(self.tones), margin=_AWAY_MARGIN)
            if (decoded := light._better_here(finest)) and (found := light._best_of(decoded, rival, None)):
                return found
        found = self._best_of(finest, rival, disk)
        if found is None and coarser and extent(coarser[0].kernel) > _LONG:
            return self._best_of(coarser[0], rival, None)
        return found

    def from_print(self, disk: Blur) -> Blur | None:
        printed = kernels_from_print(self.frame, disk) if self.tones else None
        found = _field(*printed) if printed else None
        return found if found and extent(found.kernel()) <= (self.given_support or math.inf) else None

    def from_lights(self) -> Blur | None:
        """A light's trail, as it is: the refinement would break so thin a line into dots."""
        found = best_trail(self.frame.in_linear_light(self.tones), self.support, self.finest)
        return _assembled(found, None) if found else None

    def _better_here(self, other: Sketch) -> Sketch | None:
        """A sketch on this frame's values, if it explains them better than the other does its own."""
        window = self.frame.window(other.window.box, other.window.scale)
        theirs = max(advantage(other.window.patch, other.kernel, [point()]), 0)
        if advantage(window.patch, other.kernel, [point()]) < theirs - _HOME_ADVANTAGE:
            return None
        kernel = l0_kernel(window, framed(other.kernel, room(other.kernel, self.support * window.scale)))
        better = advantage(window.patch, kernel, [point()]) > theirs + GAMMA_MARGIN
        return Sketch(kernel, window) if better else None

    def _best_of(self, sketch: Sketch | None, rival: Blur, disk: Blur | None) -> Blur | None:
        trail = self._proven(sketch, rival, _STEPS) if sketch else None
        start = self._lens(disk) if disk else None
        lens = self._proven(start, rival, _LENS_STEPS) if start else None
        if lens and not (trail and _beats(trail, lens)):
            return _assembled(lens, None, _LENS_SMOOTHING)
        if trail is None or sketch is None:
            return None
        finish = partial(self._refined, steps=_LOCAL_STEPS)
        return _assembled(trail, local_kernels(self.frame, sketch, self.support, finish))

    def _lens(self, disk: Blur) -> Sketch | None:
        disk = disk.magnified(_LENS_ROOM)
        if disk.size() > self.support:
            return None
        scale = min(_LENS_RADIUS / disk["radius"], 1)
        kernel = disk.magnified(scale).kernel().astype(np.float32)
        return Sketch(kernel, window_for(self.frame, len(kernel), scale))

    def _proven(self, sketch: Sketch, rival: Blur, steps: int) -> Sketch | None:
        """Refined, if it passes the test of the halves."""
        rivals = [rival.magnified(sketch.window.scale).kernel(), *[point()] * (rival.size() > 1)]
        trial = partial(self._refined, kernel=sketch.kernel, steps=round(_TRIAL_SHARE * steps))
        if not crossed_advantage(sketch.window, trial, rivals) > self.margin:
            return None
        return Sketch(self._refined(sketch.window, sketch.kernel, steps), sketch.window)

    def _refined(self, window: Window, kernel: np.ndarray, steps: int) -> np.ndarray:
        side = (min(extent(kernel) + _MARGIN, math.ceil(self.support * window.scale)) - 1) | 1
        sigma = math.hypot(_MODEL_ERROR, window.sigma)
        return refined(PaddedWindow.of(window.patch, side), framed(kernel, side), sigma, steps)


def _beats(one: Sketch, other: Sketch) -> bool:
    """On the other's own window."""
    kernel = zoomed(one.kernel, other.window.scale / one.window.scale)
    return advantage(other.window.patch, kernel, [other.kernel]) > _TRAIL_HANDICAP


def _assembled(whole: Sketch, local: list[list[np.ndarray | None]] | None, smoothing: float = 0.0) -> Blur:
    """In the frame's own pixels. A cell with no kernel of its own takes the frame's."""
    if local is not None:
        kernels = [[whole.kernel if own is None else own for own in row] for row in local]
        return _field(kernels, whole.window.scale)
    return _field([[ndimage.gaussian_filter(whole.kernel, smoothing)]], whole.window.scale)


def _field(kernels: Iterable[Iterable[np.ndarray]], scale: float) -> Blur:
    nodes = [[zoomed(own, 1 / scale).astype(float) for own in row] for row in kernels]
    if len(nodes) * len(nodes[0]) == 1:
        # Trimmed as a given PSF is, so that it gives the same result when it comes back as one.
        return Found(weights=prepare_psf(centred(nodes[0][0]))[0])
    side = max(len(centred(node)) for row in nodes for node in row) + 2
    return FoundField.of(np.array([[aligned(node, side) for node in row] for row in nodes]))
