"""What every blur family offers. A family is a profile on the pixel grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from ebdeblur.errors import UsageError
from ebdeblur.problem.spec import Component, Key

LARGEST_SUPPORT = 4095
ANGLE = Key("angle", -math.inf, math.inf, positive=False)
_DIFFERENCE_STEP = 1e-5
_SMOOTH_RATIO = 1.6  # between starting sizes where the likelihood has one mode
_RIPPLED_RATIO = 1.1  # where spectral zeros give it many


class Hints(Protocol):
    """Sizes that a picture suggests. Each is worked out only if a family asks for it."""

    @property
    def streaks(self) -> list[tuple[float, float]]:
        """Lengths and angles."""

    @property
    def diameter(self) -> float | None: ...


@dataclass(frozen=True)
class Blur(Component):
    """To add a family: give `family`, `KEYS`, `reach` and `profile`, and list it in `BLURS`.

    The class variables tell the search how to look for it.
    """

    OPTIONS: ClassVar[Mapping[str, range | tuple[str, ...]]] = {"support": range(1, LARGEST_SUPPORT + 1)}
    label: ClassVar[str] = ""  # in plain words, if the family's name is not
    LENGTHS: ClassVar[tuple[str, ...]] = ("width",)  # the keys measured in pixels
    SPAN: ClassVar[float] = 4.0  # how many pixels a point is spread over, for each pixel of those keys
    SHARP_EDGED: ClassVar[bool] = False

    @property
    def unknown(self) -> bool:
        """Whether anything about it is still to be estimated."""
        return bool(self.free)

    @property
    def rank(self) -> int:
        """The number of axes of its kernel."""
        return 2

    @property
    def cells(self) -> tuple[int, ...]:
        """How many different kernels it has down and across the frame."""
        return (1, 1)

    def local(self, place: tuple[float, ...]) -> "Blur":
        """The blur at this place, given as shares of the frame's height and width."""
        return self

    @property
    def rippled(self) -> bool:
        """Whether the transfer function can have zeros, as an edge gives it."""
        return self.SHARP_EDGED or "support" in self.options

    def reach(self) -> float:
        """The distance from the centre beyond which the kernel no longer matters."""
        raise NotImplementedError

    def profile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Unnormalised weights on a row x and a column y of pixels. They point right and up, as the picture is seen."""
        raise NotImplementedError

    def size(self) -> int:
        size = int(self.options.get("support", 2 * math.ceil(self.reach()) + 1))
        if size > LARGEST_SUPPORT:
            raise UsageError(f"this {self.family} blur is {size} px wide; the limit is {LARGEST_SUPPORT}")
        return size

    def kernel(self, size: int | None = None) -> np.ndarray:
        """The image of a point at index size // 2. It sums to 1."""
        size = size or self.size()
        offsets = np.arange(size, dtype=float) - size // 2
        weights = self.profile(offsets[None, :], -offsets[:, None])
        return weights / weights.sum()

    def derivative(self, key: Key, size: int | None = None) -> np.ndarray:
        """∂kernel/∂log(value) for a positive key, else ∂kernel/∂value; the normalisation is included."""
        size, value = size or self.size(), self[key.name]
        step = _DIFFERENCE_STEP * (value if key.positive else 1.0)
        above, below = (self.at(**{key.name: value + sign * step}).kernel(size) for sign in (1, -1))
        return (above - below) / (2 * _DIFFERENCE_STEP)

    def summary(self) -> str:
        """In plain words, such as "defocus, radius 4.2 px"."""
        words = [self.label or self.family]
        for key in self.keys:
            if key.name in self.values:
                value = self[key.name]
                amount = f"{value:.0f}°" if key is ANGLE else f"{value:.1f}"
                words.append(f"{key.name} {amount}" + " px" * (key.name in self.LENGTHS))
        return ", ".join(words)

    def canonical(self) -> "Blur":
        """The same kernel with an estimated angle in [0°, 180°), unless its bounds lie elsewhere."""
        if "angle" not in self.values or self.source.get("angle") == "given":
            return self
        low, high = self.bounds.get("angle", (ANGLE.low, ANGLE.high))
        angle = self["angle"] % 180
        return self.at(angle=angle) if low <= angle <= high else self

    def span(self) -> float:
        """Roughly how many pixels a point is spread over."""
        return self.SPAN * max((self.values.get(name, 0.0) for name in self.LENGTHS), default=0.0)

    def deviation(self) -> float:
        """The kernel's standard deviation along its longest axis, in pixels."""
        kernel = self.kernel()
        moments = np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=np.abs(kernel).ravel(), bias=True)
        return math.sqrt(max(np.linalg.eigvalsh(moments)[-1], 0))

    def magnified(self, factor: float) -> "Blur":
        """The same blur on pixels `factor` times smaller."""
        gain = dict.fromkeys(self.LENGTHS, factor)
        return replace(
            self,
            values={name: value * gain.get(name, 1) for name, value in self.values.items()},
            bounds={
                name: (low * gain.get(name, 1), high * gain.get(name, 1))
                for name, (low, high) in self.bounds.items()
            },
        )

    def starts(self, largest_span: float, hints: Hints) -> Iterator[dict[str, float]]:
        """Values from which to search for the free keys."""
        largest_span = min(largest_span, 3 * float(self.options.get("support", math.inf)))
        ratio = _RIPPLED_RATIO if self.rippled else _SMOOTH_RATIO
        count = math.ceil(math.log(max(largest_span / 2, ratio), ratio)) + 1
        others = {
            key.name: math.sqrt(key.low * key.high) if key.positive else 0.0
            for key in self.KEYS
            if key.name not in self.LENGTHS
        }
        spans = [2 * ratio**step for step in range(count)]
        if self.SHARP_EDGED:
            spans += [length for length, _ in hints.streaks]
        for span in spans:
            yield others | dict.fromkeys(self.LENGTHS, span / self.SPAN)

    def favourites(self, hints: Hints) -> list[dict[str, float]]:
        """Starts that are followed to the end, however poor their first step."""
        return []

    def _rotated(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cos, sin = math.cos(math.radians(self["angle"])), math.sin(math.radians(self["angle"]))
        return cos * x + sin * y, cos * y - sin * x
