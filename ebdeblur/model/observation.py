"""One plane of data, laid in the periodic grid on which it is sampled and solved."""

from dataclasses import dataclass

import numpy as np

from ebdeblur.numerics.fourier import Grid, Shape
from ebdeblur.numerics.kriging import bridge_rim, krige, smooth_fill
from ebdeblur.numerics.pointwise import CLIPPED, OBSERVED, UNOBSERVED

_LEEWAY = 8  # pixels of rim beyond the kernel's width, over which the scene joins its opposite edge


@dataclass(frozen=True)
class Patch:
    """A float32 plane, or part of one. NaN is unobserved; where `clipped`, the truth is at least the value."""

    values: np.ndarray
    clipped: np.ndarray | None = None
    periodic: bool = False


@dataclass(frozen=True)
class Observation:
    """The frame is the top left corner of the grid. With open boundaries the rest is an unobserved rim."""

    grid: Grid
    frame: Shape
    data: np.ndarray  # finite everywhere: what is unobserved holds a smooth guess
    status: np.ndarray  # UNOBSERVED, OBSERVED or CLIPPED
    count: int  # of OBSERVED pixels
    level: float  # the mean of the frame

    @classmethod
    def of(cls, patch: Patch, kernel_shape: tuple[int, ...]) -> "Observation":
        rows, columns = frame = patch.values.shape
        margin = (kernel_shape[0] - 1 + _LEEWAY, kernel_shape[1] - 1 + _LEEWAY)
        grid = Grid(frame) if patch.periodic else Grid.around(frame, margin)
        known = np.isfinite(patch.values)
        status = np.full(grid.shape, UNOBSERVED, np.uint8)
        status[:rows, :columns] = known
        if patch.clipped is not None:
            status[:rows, :columns][patch.clipped & known] = CLIPPED
        filled = smooth_fill(patch.values, known)
        count = int(np.count_nonzero(status == OBSERVED))
        return cls(grid, frame, bridge_rim(filled, grid.shape), status, count, float(filled.mean()))

    @property
    def whole(self) -> bool:
        """Whether every pixel of the grid is observed, so that the data term is diagonal in Fourier."""
        return self.count == self.grid.size

    def crop(self, field: np.ndarray) -> np.ndarray:
        return field[: self.frame[0], : self.frame[1]]

    def completed(self, precision: np.ndarray, draw: np.ndarray | None = None) -> np.ndarray:
        """The data, with what is unobserved at its mean under a Gaussian of this spectral precision.

        Given a `draw` of that Gaussian, it is a sample of the conditional law instead of its mean.
        """
        unknown = self.status == UNOBSERVED
        if not unknown.any():
            return self.data.copy()
        field = self.data.copy()
        if draw is not None:
            field -= bridge_rim(smooth_fill(self.crop(draw), ~self.crop(unknown)), self.grid.shape)
        krige(field, unknown, self.frame, self.grid, precision)
        return field if draw is None else field + draw
