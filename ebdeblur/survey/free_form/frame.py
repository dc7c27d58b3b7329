"""One channel of the whole frame, from which windows are cut at any scale."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from PIL import Image
from scipy import ndimage

from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.problem.blurs import Blur, Free
from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.colour import Tones
from ebdeblur.scene.group import Group

Box = tuple[float, ...]  # top, left, bottom, right, in the frame's pixels
_MAP_SIDE = 400  # of the map on which windows are chosen
_CONTRAST = 0.8  # that a window is brought to, between these percentiles:
_PERCENTILES = (0.5, 99.5)
_TAINT = 0.05  # a reduced pixel with more than this share of clipped ones is so too
_STRIP_PIXELS = 1 << 20


def reader(group: Group, channel: int, *asked: Blur) -> Callable[[], Patch] | None:
    """What reads the frame for a free-form kernel. Each plane of a stack has a shake of its own, so `auto` has none."""
    wanted = len(group.planes) == 1 or any(isinstance(blur, Free) for blur in asked)
    return partial(_whole_channel, group, channel) if wanted else None


def reduced(whole: Callable[[], Patch] | None, factor: float) -> Callable[[], Patch] | None:
    """A reader of the same frame on pixels `factor` times larger."""
    if whole is None:
        return None

    def read() -> Patch:
        patch = whole()
        box = (0, 0, *patch.values.shape)
        clipped = None if patch.clipped is None else _Octaves(patch.clipped).cut(box, 1 / factor) > _TAINT
        return Patch(_Octaves(patch.values).cut(box, 1 / factor), None, clipped)

    return read


def _whole_channel(group: Group, channel: int) -> Patch:
    """Of the middle plane. It is read in strips, so that the other colours are never held whole."""
    plane, (rows, columns) = group.planes[len(group.planes) // 2], group.frame
    values, clipped = np.empty(group.frame, np.float32), np.zeros(group.frame, bool)
    step = max(_STRIP_PIXELS // columns, 1)
    for top in range(0, rows, step):
        strip = slice(top, min(top + step, rows)), slice(0, columns)
        (patch,) = group.patches(plane, strip, channel)
        values[strip] = patch.values
        if patch.clipped is not None:
            clipped[strip] = patch.clipped
    return Patch(values, None, clipped)


@dataclass(frozen=True)
class Window:
    """A part of the frame, brought to a standard contrast."""

    patch: Patch
    scale: float  # its pixels to one of the frame's
    sigma: float  # of its noise
    box: Box = ()


class Frame:
    def __init__(self, patch: Patch, sigma: float) -> None:
        """`patch` is NaN where it is unobserved."""
        self.shape, self._sigma = patch.values.shape, sigma
        self._tones: Tones | None = None
        missing = np.isnan(patch.values)
        values = smooth_fill(patch.values, ~missing) if missing.any() else patch.values
        self._values = _Octaves(values)
        self._flags = [_Octaves(f) if f is not None and f.any() else None for f in (missing, patch.clipped)]

    @property
    def whole(self) -> Box:
        return (0, 0, *self.shape)

    def in_linear_light(self, tones: Tones | None) -> "Frame":
        """The same, with windows that are decoded from sRGB between these levels."""
        decoded = copy.copy(self)
        decoded._tones = tones
        return decoded

    def as_stored(self) -> "Frame":
        return self.in_linear_light(None)

    def window(self, box: Box, scale: float) -> Window:
        values, sigma = self._values.cut(box, scale), self._sigma
        if self._tones:
            sigma *= float(np.sqrt(np.mean(self._tones.slope(values[::4, ::4]) ** 2)))
            values = self._tones.decoded(values)
        missing, clipped = (flags.cut(box, scale) if flags else None for flags in self._flags)
        low, high = np.percentile(values[:: 1 + len(values) // 200], _PERCENTILES)
        gain = _CONTRAST / max(high - low, 0.2 * np.ptp(values), 1e-20)
        patch = Patch(
            ((values - low) * gain).astype(np.float32), None, None if clipped is None else clipped > _TAINT
        )
        return Window(
            patch.weighted(None if missing is None else missing < 0.5),
            scale,
            float(sigma * gain * scale),
            box,
        )

    def richest(self, side: float, within: Box | None = None) -> Box:
        """The box of about this side squared with the most edges in its poorest direction."""
        top, left, bottom, right = within or self.whole
        height = min(bottom - top, max(side, side * side / (right - left)))
        width = min(right - left, side * side / height)
        scale, tensor = self._structure
        part = tensor[
            :, int(top * scale) : math.ceil(bottom * scale), int(left * scale) : math.ceil(right * scale)
        ]
        size = [
            min(max(round(n * scale), 1), m) for n, m in zip((height, width), part.shape[1:], strict=True)
        ]
        sums = np.pad(part, ((0, 0), (1, 0), (1, 0))).cumsum(axis=1, dtype=float).cumsum(axis=2)
        sums = sums[:, size[0] :] - sums[:, : -size[0]]
        down, across, both = sums[:, :, size[1] :] - sums[:, :, : -size[1]]
        poorest = down + across - np.hypot(down - across, 2 * both)
        row, column = np.unravel_index(poorest.argmax(), poorest.shape)
        top = int(min(top + row / scale, bottom - height))
        left = int(min(left + column / scale, right - width))
        return top, left, top + int(height), left + int(width)

    @cached_property
    def _structure(self) -> tuple[float, np.ndarray]:
        """A scale, and there the structure tensor, weighed by the steps and not their squares, away from lights."""
        scale = min(_MAP_SIDE / max(self.shape), 0.5)
        patch = self.as_stored().window(self.whole, scale).patch
        down, across = np.nan_to_num([ndimage.sobel(patch.values, axis) for axis in (0, 1)])
        weight = 1 / (np.hypot(down, across) + 0.2)
        if patch.clipped is not None:
            weight *= ~ndimage.maximum_filter(patch.clipped, 7)
        return scale, np.array([down * down, across * across, down * across]) * weight


class _Octaves:
    """A layer and its halvings, so that no cut reads many more pixels than it returns."""

    def __init__(self, layer: np.ndarray) -> None:
        self._octaves = [layer]

    def cut(self, box: Box, scale: float) -> np.ndarray:
        octave = max(int(-math.log2(scale)) - 1, 0)
        while len(self._octaves) <= octave:
            last = self._octaves[-1]
            if any(n % 2 for n in last.shape):
                last = np.pad(last, [(0, n % 2) for n in last.shape], "edge")
            pairs = np.add(last[::2], last[1::2], dtype=np.float32)
            self._octaves.append((pairs[:, ::2] + pairs[:, 1::2]) / 4)
        top, left, bottom, right = (int(edge) >> octave for edge in box)
        part, scale = self._octaves[octave][top:bottom, left:right].astype(np.float32), scale * 2**octave
        if scale == 1:
            return part
        rows, columns = (max(int(n * scale), 1) for n in part.shape)
        used = (0, 0, min(columns / scale, part.shape[1]), min(rows / scale, part.shape[0]))
        return np.asarray(Image.fromarray(part).resize((columns, rows), Image.Resampling.BICUBIC, used))
