"""The blur families."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import j1

from ebdeblur.problem.blurs.base import ANGLE, Blur, Hints
from ebdeblur.problem.spec import Key, Option

_FIRST_ZERO_OF_J1 = 3.8317059702075125


class NoBlur(Blur):
    family = "none"
    label = "no blur"

    def reach(self) -> float:
        return 0.0

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return ((x == 0) & (y == 0)).astype(float)


class Auto(NoBlur):
    """Stands for a family that the evidence has yet to choose."""

    family = "auto"
    label = "unknown blur"

    @property
    def unknown(self) -> bool:
        return True


class Gaussian(Blur):
    """Round with `width`, or elliptical with `width_x` along `angle` and `width_y` across it."""

    family = "gaussian"
    KEYS = (Key("width", 0.2, 100), Key("width_x", 0.2, 100), Key("width_y", 0.2, 100), ANGLE)
    label = "Gaussian blur"
    LENGTHS = ("width", "width_x", "width_y")

    @classmethod
    def keys_in_use(cls, named: set[str], options: Mapping[str, Option]) -> tuple[Key, ...]:
        return cls.KEYS[:1] if "width" in named else cls.KEYS[1:]

    def starts(self, largest_span: float, hints: Hints) -> Iterator[dict[str, float]]:
        # A round start would leave the angle without a gradient.
        for start in super().starts(largest_span, hints):
            for angle in (0.0, 45.0, 90.0, 135.0):
                yield start | {"width_y": 0.8 * start["width_y"], "angle": angle}

    def reach(self) -> float:
        return 4 * max(value for name, value in self.values.items() if name != "angle")

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if "width" in self.values:
            return np.exp(-(x**2 + y**2) / (2 * self["width"] ** 2))
        along, across = self._rotated(x, y)
        return np.exp(-((along / self["width_x"]) ** 2 + (across / self["width_y"]) ** 2) / 2)


class Laplace(Blur):
    family = "laplace"
    KEYS = (Key("width", 0.1, 100),)
    label = "Laplace blur"

    def reach(self) -> float:
        return 7 * self["width"]

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-(np.abs(x) + np.abs(y)) / self["width"])


class Moffat(Blur):
    family = "moffat"
    # The shape is barely identifiable and runs away without the semi-blind paper's bounds.
    KEYS = (Key("width", 0.2, 100), Key("shape", 1, 5))
    label = "Moffat blur"

    def reach(self) -> float:
        # Where the profile has fallen to 1/5000 of its peak; the wings never end.
        shape = self["shape"]
        return self["width"] * math.sqrt(shape * (5000 ** (2 / (shape + 2)) - 1))

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        shape = self["shape"]
        return (1 + (x**2 + y**2) / (shape * self["width"] ** 2)) ** (-(shape + 2) / 2)


class Disk(Blur):
    """Each pixel weighs the area of it that the disk covers, or with `edge=pixel` 1 if its centre is inside."""

    family = "disk"
    KEYS = (Key("radius", 0.5, 400),)
    OPTIONS: ClassVar = {**Blur.OPTIONS, "edge": ("area", "pixel")}
    label = "defocus"
    LENGTHS = ("radius",)
    SPAN = 2.0
    SHARP_EDGED = True

    def starts(self, largest_span: float, hints: Hints) -> Iterator[dict[str, float]]:
        if self.options.get("edge") != "pixel":
            yield from super().starts(largest_span, hints)
            return
        # This kernel changes by jumps, so no gradient leads from one to the next: list them all.
        squares = np.arange(math.ceil(largest_span / 2) + 1) ** 2
        for square in np.unique(np.add.outer(squares, squares)):
            yield {"radius": math.sqrt(min(square, squares[-1]) + 0.1)}

    def favourites(self, hints: Hints) -> list[dict[str, float]]:
        return [{"radius": hints.diameter / 2}] if hints.diameter else []

    def reach(self) -> float:
        return self["radius"] - 0.5

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.options.get("edge") == "pixel":
            return (np.hypot(x, y) <= self["radius"]).astype(float)
        corners = self._corner_area(np.hstack([x - 0.5, x[:, -1:] + 0.5]), np.vstack([y + 0.5, y[-1:] - 0.5]))
        return np.maximum(-np.diff(np.diff(corners, axis=0), axis=1), 0)

    def _corner_area(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Signed area of the disk inside the rectangle from the origin to (x, y)."""
        radius = self["radius"]
        width, height = np.minimum(np.abs(x), radius), np.minimum(np.abs(y), radius)
        straight = np.minimum(width, np.sqrt((radius - height) * (radius + height)))

        def under_arc(t: np.ndarray) -> np.ndarray:
            return (t * np.sqrt(np.maximum(radius**2 - t**2, 0)) + radius**2 * np.arcsin(t / radius)) / 2

        return np.sign(x) * np.sign(y) * (straight * height + under_arc(width) - under_arc(straight))


class Motion(Blur):
    """A straight, uniform streak, one pixel wide."""

    family = "motion"
    KEYS = (Key("length", 1, 800), ANGLE)
    LENGTHS = ("length",)
    SPAN = 1.0
    SHARP_EDGED = True

    def starts(self, largest_span: float, hints: Hints) -> Iterator[dict[str, float]]:
        for length, angle in hints.streaks:
            yield {"length": length, "angle": angle}
        if "angle" not in self.bounds or math.isfinite(sum(self.bounds["angle"])):
            yield from super().starts(largest_span, hints)

    def reach(self) -> float:
        return self["length"] / 2 + 0.5

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along, across = self._rotated(x, y)
        return _coverage(along, self["length"]) * np.maximum(1 - np.abs(across), 0)


class Box(Blur):
    """A centred square: unless its size is odd, it covers its outer pixels in part."""

    family = "box"
    KEYS = (Key("size", 1, 400),)
    label = "box blur"
    LENGTHS = ("size",)
    SPAN = 1.0
    SHARP_EDGED = True

    def reach(self) -> float:
        return self["size"] / 2 - 0.5

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return _coverage(x, self["size"]) * _coverage(y, self["size"])


class Airy(Blur):
    family = "airy"
    KEYS = (Key("radius", 0.5, 200),)
    label = "Airy pattern"
    LENGTHS = ("radius",)
    SPAN = 2.0

    def reach(self) -> float:
        return 8 * self["radius"]

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        phase = np.maximum(np.hypot(x, y) * _FIRST_ZERO_OF_J1 / self["radius"], 1e-9)
        return (2 * j1(phase) / phase) ** 2


@dataclass(frozen=True, eq=False)
class Measured(Blur):
    """A kernel given as an array that sums to 1."""

    family = "psf"
    SHARP_EDGED = True
    weights: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Measured) and np.array_equal(self.weights, other.weights))

    @property
    def rank(self) -> int:
        return self.weights.ndim

    def size(self) -> int:
        return max(self.weights.shape)

    def kernel(self, size: int | None = None) -> np.ndarray:
        return self.weights

    def summary(self) -> str:
        return f"measured PSF, {'×'.join(map(str, self.weights.shape[::-1]))} px"

    def span(self) -> float:
        return float(self.size())

    def describe(self) -> dict[str, Any]:
        # The weights travel with the report, so that it can be plotted and reused without the PSF's file.
        return {"family": self.family, "kernel": self.weights.tolist()}


def _coverage(offset: np.ndarray, length: float) -> np.ndarray:
    return np.clip(length / 2 + 0.5 - np.abs(offset), 0, 1)
