"""One window at one scale, laid in a periodic grid. What the picture does not show is filled from the model."""

from dataclasses import dataclass

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, Patch


@dataclass
class PaddedWindow:
    grid: Grid
    data: np.ndarray
    exact: np.ndarray  # where the picture gives the value
    floor: np.ndarray  # elsewhere the least that it can be: the level of a clipped pixel, or minus infinity

    @classmethod
    def of(cls, patch: Patch, side: int) -> "PaddedWindow":
        """For kernels of up to this side."""
        seen = Measurement.of(patch, (side, side))
        floor = np.where(seen.clipped, seen.data, np.float32(-np.inf))
        return cls(seen.grid, seen.data, seen.exact_weight > 0, floor)

    def fill(self, prediction: np.ndarray) -> None:
        np.copyto(self.data, np.maximum(prediction, self.floor), where=~self.exact)


def differences(field: np.ndarray) -> np.ndarray:
    """∇, forward and periodic: (down, across)."""
    steps = np.stack([np.roll(field, -1, 0), np.roll(field, -1, 1)])
    steps -= field
    return steps


def differences_adjoint(steps: np.ndarray) -> np.ndarray:
    """∇ᵀ."""
    return np.roll(steps[0], 1, 0) - steps[0] + np.roll(steps[1], 1, 1) - steps[1]
