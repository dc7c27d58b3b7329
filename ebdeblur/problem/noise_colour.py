"""The spectrum of noise that is not white."""

from dataclasses import dataclass
from functools import reduce

import numpy as np


@dataclass(frozen=True)
class NoiseColour:
    """Noise power relative to σ², at some radial frequencies in cycles per pixel.

    Between them its logarithm is linear, and beyond them it is constant.
    """

    frequencies: tuple[float, ...]
    power: tuple[float, ...]

    def __call__(self, *frequencies: np.ndarray) -> np.ndarray:
        radius = reduce(np.hypot, frequencies, np.zeros(()))
        return np.exp(np.interp(radius, self.frequencies, np.log(self.power))).astype(np.float32)
