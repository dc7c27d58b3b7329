"""A blur that changes smoothly over the frame, as a turning camera or a lens's corners make it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ebdeblur.problem.blurs.base import Blur
from ebdeblur.problem.blurs.families import Measured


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


def shares(blur: Blur, frame: tuple[int, ...]) -> Iterator[tuple[np.ndarray, np.ndarray | float]]:
    """Each of a blur's kernels, with its share in every pixel of the frame."""
    if not isinstance(blur, Varying):
        yield blur.kernel(), 1.0
        return
    down, across = (
        np.array([_interpolated(np.eye(cells), ((pixel + 0.5) / length,)) for pixel in range(length)])
        for cells, length in zip(blur.cells, frame, strict=True)
    )
    for row, column in np.ndindex(blur.cells):
        yield blur.nodes[row, column], np.outer(down[:, row], across[:, column])


def as_sheet(blur: Blur) -> np.ndarray:
    """Its kernel; or, if it varies, its kernels side by side as they lie in the frame, parted by lines of NaN."""
    if not isinstance(blur, Varying):
        return blur.kernel()
    edged = np.pad(blur.nodes, ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
    return np.concatenate(np.concatenate(edged, axis=1), axis=1)[:-1, :-1]


def from_sheet(sheet: Any) -> Varying | None:
    """The blur that `as_sheet` laid out; None for any other array."""
    if not (isinstance(sheet, np.ndarray) and sheet.ndim == 2 and sheet.dtype.kind == "f"):
        return None
    gaps = np.isnan(sheet)
    rows, columns = (_runs(np.asarray(~gaps.all(axis=axis))) for axis in (1, 0))
    if len(rows) * len(columns) < 2 or any(len(set(map(len, runs))) > 1 for runs in (rows, columns)):
        return None
    nodes = np.array([[sheet[np.ix_(row, column)] for column in columns] for row in rows], float)
    # A PSF with a dead column through its middle is no sheet, and its halves do not each sum to 1.
    return Varying.of(nodes) if np.allclose(nodes.sum(axis=(2, 3)), 1, atol=1e-3) else None


def _runs(flags: np.ndarray) -> list[np.ndarray]:
    places = np.flatnonzero(flags)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
