"""Camera shake made up for tests: the trail of a random path."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ebdeblur.errors import UsageError
from ebdeblur.problem.blurs.base import Blur
from ebdeblur.problem.spec import Key, Option

_WAVES = 12
_DECAY = (
    1.7  # the power of its frequency by which a wave's amplitude falls: a hand drifts more than it trembles
)
_POINTS_PER_PIXEL = 30


class Shake(Blur):
    """`path` numbers the random path, and `length` is its extent along the axis on which that is larger."""

    family = "shake"
    KEYS = (Key("length", 1, 800),)
    OPTIONS: ClassVar = {**Blur.OPTIONS, "path": range(2**32)}
    label = "simulated shake"
    LENGTHS = ("length",)
    SPAN = 1.0
    SHARP_EDGED = True

    @classmethod
    def keys_in_use(cls, named: set[str], options: Mapping[str, Option]) -> tuple[Key, ...]:
        if "length" not in named:
            raise UsageError(
                "blur shake makes up a path, and needs its length; --blur free finds a picture's own"
            )
        return cls.KEYS

    def reach(self) -> float:
        return float(np.abs(self._trail()).max())

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        across, up = self._trail()
        rows = np.maximum(1 - np.abs(y.reshape(-1, 1) - up), 0)
        columns = np.maximum(1 - np.abs(x.reshape(-1, 1) - across), 0)
        return rows @ columns.T

    def _trail(self) -> np.ndarray:
        """Places at equal steps of time, about their mean."""
        # NumPy keeps this generator's stream for good, so a stored report gives its kernel in any version.
        random = np.random.RandomState(int(self.options.get("path", 0)))
        orders = np.arange(1, _WAVES + 1)
        amplitudes, phases = random.randn(2, _WAVES, 1), random.uniform(0, 2 * np.pi, (2, _WAVES, 1))
        time = np.linspace(0, 1, _POINTS_PER_PIXEL * math.ceil(self["length"]))
        waves = amplitudes * np.cos(np.pi * orders[:, None] * time + phases)
        trail = orders**-_DECAY @ waves
        trail -= trail.mean(axis=1, keepdims=True)
        return trail * self["length"] / np.ptp(trail, axis=1).max()
