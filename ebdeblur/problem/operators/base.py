"""What a solver needs of an operator, and the plain ones that others are composed from."""

from functools import cached_property

import numpy as np

from ebdeblur.numerics.fourier import Grid, Shape, corner

Region = tuple[slice, ...]


def within(field: np.ndarray, region: Region) -> np.ndarray:
    """A view of a region of the last axes."""
    return field[(slice(None),) * (field.ndim - len(region)) + region]


class Operator:
    """To add one: give `grid`, `forward` and `adjoint`. ADMM and primal-dual then take it. `b @ a` applies a, then b.

    A scene may have leading axes, such as its colours, on which the operator acts alike.
    """

    grid: Grid  # of the scene

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """The caller may overwrite the result, and so may the next call."""
        raise NotImplementedError

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def adjoint_into(self, data: np.ndarray, out: np.ndarray) -> None:
        out[:] = self.adjoint(data)

    @property
    def transfer(self) -> np.ndarray | None:
        """Its half spectrum, if it is a filter on the grid. Solvers then invert it exactly."""
        return None

    @property
    def inner(self) -> Region:
        """The part of the grid that is the picture; the rest is a rim that the frame only glimpses."""
        return corner(self.grid.shape)

    @property
    def kernel(self) -> np.ndarray:
        """How it spreads a point."""
        return np.ones((1,) * self.grid.rank)

    def __matmul__(self, first: "Operator") -> "Operator":
        return Composition(self, first)


class Convolution(Operator):
    """On a periodic grid, in whose first corner the picture may fill a smaller `frame`."""

    def __init__(self, grid: Grid, kernel: np.ndarray, frame: Shape | None = None) -> None:
        self.grid, self._kernel, self._frame = grid, kernel, frame or grid.shape

    def forward(self, scene: np.ndarray) -> np.ndarray:
        return self.grid.filter(scene, self.transfer)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.grid.filter(data, self._reverse)

    @cached_property
    def transfer(self) -> np.ndarray:
        return self.grid.transfer(self._kernel)

    @cached_property
    def _reverse(self) -> np.ndarray:
        return np.conj(self.transfer)

    @property
    def inner(self) -> Region:
        return corner(self._frame)

    @property
    def kernel(self) -> np.ndarray:
        return self._kernel


class Crop(Operator):
    """An open boundary: only this region of the grid is seen."""

    def __init__(self, grid: Grid, region: Region) -> None:
        self.grid, self._region = grid, region

    def forward(self, scene: np.ndarray) -> np.ndarray:
        return within(scene, self._region).copy()

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        scene = np.zeros((*data.shape[: -self.grid.rank], *self.grid.shape), data.dtype)
        within(scene, self._region)[:] = data
        return scene

    @property
    def inner(self) -> Region:
        return self._region


class Composition(Operator):
    def __init__(self, second: Operator, first: Operator) -> None:
        self.grid, self._first, self._second = first.grid, first, second

    def forward(self, scene: np.ndarray) -> np.ndarray:
        return self._second.forward(self._first.forward(scene))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._first.adjoint(self._second.adjoint(data))

    @cached_property
    def transfer(self) -> np.ndarray | None:
        first, second = self._first.transfer, self._second.transfer
        return None if first is None or second is None else first * second

    @property
    def inner(self) -> Region:
        """That of the first operator, unless the second narrows it on the same grid."""
        narrows = self._second.grid.shape == self.grid.shape and self._second.inner != corner(self.grid.shape)
        return (self._second if narrows else self._first).inner

    @property
    def kernel(self) -> np.ndarray:
        """The wider of the two, which is all that the guard and the refinement ask of it."""
        return max(self._first.kernel, self._second.kernel, key=np.size)
