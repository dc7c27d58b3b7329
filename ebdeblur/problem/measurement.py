"""Data with a weight for every pixel, laid in the periodic grid on which they are sampled and solved.

A weight multiplies its pixel's share of the negative log-likelihood. At 0 the pixel is unobserved, at 1 it is as
the noise model says, and between them Gaussian noise has the variance σ²/weight.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ebdeblur.numerics.fourier import Grid, Shape, corner
from ebdeblur.numerics.kriging import bridge_rim, krige, smooth_fill

_LEEWAY = 8  # pixels of rim beyond the kernel's width, over which the scene joins its opposite edge
_FAINT = 0.01  # a lower weight marks an outlier, whose variance must not speak for the frame
_WEIGHT_SCALE = 6.0  # px over which weights are averaged: slow enough to leave a blur's spectrum as it is


@dataclass(frozen=True)
class Patch:
    """One channel in float32, or a part of it. Values of weight 0 are NaN, so that none is used by mistake."""

    values: np.ndarray
    weight: np.ndarray | None = None  # None is 1 everywhere
    clipped: np.ndarray | None = None  # where the truth is at least the value
    periodic: bool = False
    spacing: tuple[float, ...] | None = None

    @property
    def empty(self) -> bool:
        return self.weight is not None and not self.weight.any()

    def weighted(self, weight: np.ndarray | None) -> "Patch":
        """The same with its weights multiplied by these."""
        if weight is None or (weight == 1).all():
            return self
        weight = weight.astype(np.float32) if self.weight is None else self.weight * weight
        return replace(self, values=np.where(weight > 0, self.values, np.float32(np.nan)), weight=weight)

    def __getitem__(self, part: tuple[slice, ...]) -> "Patch":
        weight, clipped = (None if layer is None else layer[part] for layer in (self.weight, self.clipped))
        return Patch(self.values[part], None, clipped, False, self.spacing).weighted(weight)


@dataclass(frozen=True)
class Measurement:
    """The frame is the first corner of the grid. With open boundaries the rest is a rim of weight 0."""

    grid: Grid
    frame: Shape
    data: np.ndarray  # finite everywhere: what is unobserved holds a smooth guess
    weight: np.ndarray
    clipped: np.ndarray
    level: float  # the mean of the frame

    @classmethod
    def of(cls, patch: Patch, kernel_shape: Shape) -> "Measurement":
        frame, margin = patch.values.shape, tuple(map(rim_for, kernel_shape))
        grid = Grid(frame, patch.spacing) if patch.periodic else Grid.around(frame, margin, patch.spacing)
        return cls.bare(patch).laid_in(grid)

    @classmethod
    def bare(cls, patch: Patch) -> "Measurement":
        """With no rim, for an operator that has its own. It copies nothing that it need not."""
        values, weight, clipped = patch.values, patch.weight, patch.clipped
        filled = values if weight is None else smooth_fill(values, weight > 0)
        weight = np.broadcast_to(np.float32(1) if weight is None else weight, values.shape)
        clipped = np.broadcast_to(False, values.shape) if clipped is None else clipped & (weight > 0)
        return cls(
            Grid(values.shape, patch.spacing), values.shape, filled, weight, clipped, float(filled.mean())
        )

    def laid_in(self, grid: Grid) -> "Measurement":
        """A bare one, with the rest of this grid for its rim."""
        weight, clipped = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, bool)
        weight[corner(self.frame)], clipped[corner(self.frame)] = self.weight, self.clipped
        return Measurement(grid, self.frame, bridge_rim(self.data, grid.shape), weight, clipped, self.level)

    @cached_property
    def exact_weight(self) -> np.ndarray:
        """The weight of the pixels that give a value, and 0 at those that give only a bound."""
        return self.weight * ~self.clipped if self.clipped.any() else self.weight

    @cached_property
    def count(self) -> int:
        """How many pixels give a value."""
        return int(np.count_nonzero(self.exact_weight > 0))

    @cached_property
    def graded(self) -> bool:
        return is_graded(self.weight)

    @cached_property
    def loudness(self) -> float:
        """The mean variance of the observed pixels' noise, over the model's."""
        return float(np.mean(1 / np.maximum(self.weight[self.weight > 0], _FAINT))) if self.graded else 1.0

    @property
    def intact(self) -> bool:
        """Whether every pixel of the frame counts in full."""
        return self.count == math.prod(self.frame) and not self.graded

    @property
    def whole(self) -> bool:
        """Whether every pixel of the grid counts in full, so that the data term is diagonal in Fourier."""
        return self.count == self.grid.size and not self.graded

    def crop(self, field: np.ndarray) -> np.ndarray:
        return field[corner(self.frame)]

    def completed(self, precision: np.ndarray, draw: np.ndarray | None = None) -> np.ndarray:
        """The data, with what is unobserved at its mean under a Gaussian of this spectral precision.

        Given a `draw` of that Gaussian, it is a sample of the conditional law instead of its mean.
        """
        unknown = self.weight == 0
        if not unknown.any():
            return self.data.copy()
        field = self.data.copy()
        if draw is not None:
            field -= bridge_rim(smooth_fill(self.crop(draw), ~self.crop(unknown)), self.grid.shape)
        krige(field, unknown, self.frame, self.grid, precision)
        return field if draw is None else field + draw


def rim_for(kernel_side: int) -> int:
    return kernel_side - 1 + _LEEWAY


def is_graded(weight: np.ndarray | None) -> bool:
    """Whether any weight lies strictly between 0 and 1."""
    return weight is not None and bool(((weight > 0) & (weight < 1)).any())


def local_mean(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A smooth mean over the known pixels nearby, and 1 far from any."""
    from scipy.ndimage import gaussian_filter

    total, count = (
        gaussian_filter(np.where(known, part, np.float32(0)), _WEIGHT_SCALE) for part in (values, 1)
    )
    return np.divide(total, count, out=np.ones_like(total), where=count > 0).astype(np.float32)
