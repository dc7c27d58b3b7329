"""What the driver asks of a kind of picture. A recipe has no loop, tiler or report of its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ebdeblur.estimate.task import Estimate
from ebdeblur.numerics.fourier import Shape
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.run.request import Request
from ebdeblur.scene.tiling import Footprint, Tile
from ebdeblur.settings import Settings
from ebdeblur.solve.base import Solution, Solver
from ebdeblur.threads import Each


class OverTiles(Protocol):
    """The driver's loop. It yields `work(job(tile), threads, tick)` for each tile; `work` may run elsewhere."""

    def __call__(self, stage: str, job: Callable[[Tile], Any], work: Callable[..., Any]) -> Iterator[Any]: ...


@dataclass(frozen=True)
class Part:
    """One tile of a group of channels. It holds all that restoring it takes, so it can travel to another machine."""

    tile: Tile
    models: list[Model]  # one for each channel, in working units
    settings: Settings
    notes: list[str] = field(default_factory=list, kw_only=True)  # it may add to them as it goes

    def problems(self, each: Each) -> Iterator[tuple[Problem, Solver]]:
        """Usually one for each channel; none if nothing in the tile was observed."""
        raise NotImplementedError

    def result(self, solution: Solution) -> Any:
        """What it keeps of one problem's solution."""
        return solution.picture

    def channels(self, results: Sequence[Any]) -> Sequence[np.ndarray]:
        """Each channel over the tile's region, in working units."""
        return results

    def instead(self, channels: Sequence[np.ndarray]) -> "Part | None":
        """Another statement of the tile, if this one has plainly failed."""
        return None

    def pixels(self, channels: Sequence[np.ndarray], dtype: Any) -> np.ndarray:
        """The tile's core as its file has it. With no channels, what stands for an unobserved tile."""
        raise NotImplementedError

    def deviation(self, variances: Sequence[np.ndarray], pixels: np.ndarray) -> np.ndarray:
        """The same for the error bars of these pixels."""
        raise NotImplementedError

    def untouched(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Where in the core the input comes back as it was, and the input there."""
        raise NotImplementedError

    @property
    def as_asked(self) -> bool:
        """A user who gives θ has asked for the MAP as it is. The guard then only warns."""
        return self.models[0].prior.given

    @property
    def sampled(self) -> bool:
        """Whether the sampler knows its posterior. Otherwise the bootstrap gives its error bars."""
        return False

    @property
    def white(self) -> float:
        """The range that its problems' values are shown on; 0 if that is a tile's own."""
        return 0.0

    @property
    def pixel_side(self) -> int:
        """How many of the picture's pixels make the side of one of its problems'."""
        return 1


class Recipe:
    """A group of channels that share a blur: what is read of it, how its model is found, and its problem."""

    names: Sequence[str]  # of its channels
    frame: Shape
    planes: Sequence[tuple[int, ...]]  # the frames of a stack or a film, which share the model
    origin: Shape = (0, 0)  # where the frame lies in the picture
    memory: str | float | None = None  # that it keeps to; None for no limit

    @property
    def scale(self) -> float:
        """Working units for each of the file's."""
        raise NotImplementedError

    def obstacle(self) -> str | None:
        """Why nothing can be estimated, if so."""
        raise NotImplementedError

    def estimate(self, models: list[Model], first: int) -> list[Estimate]:
        """`models` are in the file's units and the estimates in working units; `first` numbers the channels."""
        raise NotImplementedError

    def footprint(self, models: list[Model]) -> Footprint:
        raise NotImplementedError

    def prepare(self, models: list[Model], over_tiles: OverTiles) -> None:
        """A pass over the tiles, for what all of them must agree on."""

    def planned_steps(self, models: list[Model]) -> int | None:
        """The solver's steps for a tile, if they are known ahead and slow enough to be worth showing."""
        return None

    def part(self, tile: Tile, models: list[Model]) -> Part:
        raise NotImplementedError

    def place(self, out: Any, tile: Tile) -> tuple[Any, tuple[int | slice, ...]]:
        """An array and the index in it of a tile's core, for any `out` of the picture's shape."""
        raise NotImplementedError

    def pass_through(self, out: Any, tiled: bool, blank: bool) -> None:
        """Write the input, or NaN if `blank`, wherever no tile will: everywhere, unless it is `tiled`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Recognised:
    """A picture as the driver takes it."""

    array: Any
    request: Request
    recipes: Sequence[Recipe]
    names: list[str]  # of all their channels
    described: Callable[[dict[str, Any]], dict[str, Any]]  # a report, with what only this kind can tell
    in_parts: bool = False  # whether it is read and written a tile at a time, so that it may stay on disk
