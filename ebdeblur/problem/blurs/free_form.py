"""A kernel of any shape: the request for one, and what was found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ebdeblur.problem.blurs.base import Blur
from ebdeblur.problem.blurs.families import Auto, Measured
from ebdeblur.problem.blurs.kernels import aligned, centred, extent, zoomed
from ebdeblur.problem.blurs.varying import Varying

_ROUND = 0.7  # of the longer axis, that a lens's shorter one reaches
_FILLED = 0.65  # of the ellipse that has its moments, that a lens's light covers; a trail covers far less
_SYMMETRIC = 0.8  # the correlation of a bright rim with itself, turned half round
_BULK = 0.9  # of the light


class Free(Auto):
    """Stands for a kernel that the survey has yet to find, within `support` if that is given."""

    family = "free"
    label = "free-form blur"
    OPTIONS: ClassVar = {"support": range(3, 602)}

    def size(self) -> int:
        return 1


@dataclass(frozen=True, eq=False)
class Found(Measured):
    """In a report it is a measured kernel with an `origin`, so whatever reads those reads this."""

    def magnified(self, factor: float) -> Blur:
        return self if factor == 1 else Found(weights=centred(zoomed(self.weights, factor)))

    def summary(self) -> str:
        return f"{'lens blur' if like_a_lens(self.weights) else 'camera shake'}, {extent(self.weights)} px"

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "origin": Free.family}


@dataclass(frozen=True, eq=False)
class FoundField(Varying, Found):
    """The same, varying over the frame."""

    def magnified(self, factor: float) -> Blur:
        return (
            self
            if factor == 1
            else FoundField.of(np.array([[zoomed(node, factor) for node in row] for row in self.nodes]))
        )


def with_origin(blur: Measured, entry: Mapping[str, Any]) -> Blur:
    """A kernel that was read from this entry of a report."""
    if entry.get("origin") != Free.family:
        return blur
    return FoundField.of(blur.nodes) if isinstance(blur, Varying) else Found(weights=blur.weights)


def like_a_lens(kernel: np.ndarray) -> bool:
    """Whether its light fills a round patch or its rim, rather than lying along a trail."""
    places, weights = np.argwhere(kernel > 0), kernel[kernel > 0]
    short, long = np.sqrt(np.linalg.eigvalsh(np.cov(places.T, aweights=weights, bias=True)) + 1 / 12)
    covered = np.searchsorted(np.cumsum(np.sort(weights)[::-1]), _BULK) + 1
    even = aligned(zoomed(kernel, 2), 2 * max(kernel.shape) + 3)
    symmetric = np.vdot(even, even[::-1, ::-1]) > _SYMMETRIC * np.vdot(even, even)
    return bool(short > _ROUND * long and (symmetric or covered > _FILLED * 4 * math.pi * short * long))
