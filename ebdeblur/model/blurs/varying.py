"""A blur that changes smoothly over the frame, as a turning camera or a lens's corners make it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ebdeblur.model.blurs.base import Blur
from ebdeblur.model.blurs.families import Measured


@dataclass(frozen=True, eq=False)
class Varying(Measured):
    """`nodes` is (rows, columns, height, width): the kernels at the middles of equal cells of the frame.

    Between them kernels are bilinear, and beyond the outer ones constant. `weights` is the frame's middle one,
    which serves wherever a single kernel is needed.
    """

    nodes: np.ndarray = field(default_factory=lambda: np.ones((1, 1, 1, 1)))

    @classmethod
    def of(cls, nodes: np.ndarray) -> "Varying":
        return cls(weights=_interpolated(nodes, (0.5, 0.5)), nodes=nodes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Varying) and np.array_equal(self.nodes, other.nodes)

    @property
    def cells(self) -> tuple[int, ...]:
        return self.nodes.shape[:2]

    def local(self, place: tuple[float, ...]) -> Blur:
        return Measured(weights=_interpolated(self.nodes, place))

    def summary(self) -> str:
        return f"{super().summary()}, varying over the frame"

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "field": {"kernels": self.nodes.tolist()}}


def _interpolated(nodes: np.ndarray, place: tuple[float, ...]) -> np.ndarray:
    for share in place:
        position = np.clip(share * len(nodes) - 0.5, 0, len(nodes) - 1)
        nodes = np.tensordot(np.maximum(1 - np.abs(np.arange(len(nodes)) - position), 0), nodes, 1)
    return nodes
