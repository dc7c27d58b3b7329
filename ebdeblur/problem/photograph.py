"""How a photograph departs from y = Hx + noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Photograph:
    """y = curve(H·light) + noise, with a kernel whose every weight is a little wrong."""

    kernel_error: float  # the energy of that error, over the kernel's own
    gamma: bool = False  # whether the curve is sRGB's; else the values are the light
    paper: bool = False  # whether the scene is ink on paper, and so nowhere lighter than that

    @classmethod
    def stored(cls, entry: Mapping[str, Any]) -> "Photograph":
        if not 0 <= (error := float(entry["kernel_error"])) <= 100:
            raise ValueError("its kernel_error is out of range")
        return cls(error, bool(entry["gamma"]), bool(entry["paper"]))

    def summary(self) -> str:
        return ", in linear light" * self.gamma + ", on paper" * self.paper
