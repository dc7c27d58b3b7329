"""The parts of a frame on which its stars and its noise are studied."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.group import Group, Region

SIDE = 512
_ACROSS = 3  # enough to see a PSF change from the middle to the corners
_SLACK = 1.25  # a frame this much longer than a window is not cut in two


@dataclass(frozen=True)
class Window:
    patch: Patch
    corner: tuple[int, int]
    frame: tuple[int, int]

    def shares(self, places: np.ndarray) -> np.ndarray:
        """Its own rows and columns as shares of the whole frame."""
        return (places + self.corner + 0.5) / self.frame

    @property
    def middle(self) -> tuple[float, ...]:
        return tuple(self.shares(np.array(self.patch.values.shape) / 2))


def regions(frame: tuple[int, ...], side: int = SIDE) -> list[Region]:
    """They cover a small frame, and reach from corner to corner of a large one."""
    spans = []
    for length in frame:
        count = min(math.ceil(length / (_SLACK * side)), _ACROSS)
        size = length // count if length <= _SLACK * side * count else side
        spans.append(
            [slice(at, at + size) for at in np.linspace(0, length - size, count).astype(int).tolist()]
        )
    return list(itertools.product(spans[0], spans[1]))


def windows_of(group: Group, channel: int, side: int = SIDE) -> list[Window]:
    """Of a stack, those of its middle plane."""
    plane = group.planes[len(group.planes) // 2]
    windows = (
        Window(group.patches(plane, region, channel)[0], (region[0].start, region[1].start), group.frame)
        for region in regions(group.frame, side)
    )
    return [window for window in windows if not window.patch.empty]
