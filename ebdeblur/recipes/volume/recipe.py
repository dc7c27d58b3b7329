"""One channel of a z-stack, or of a film of them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.base import Part, Recipe
from ebdeblur.recipes.volume.channel import Channel, footprint
from ebdeblur.recipes.volume.estimator import VolumeEstimator
from ebdeblur.recipes.volume.psf.sampling import spacing, undersampling
from ebdeblur.recipes.volume.request import VolumeRequest
from ebdeblur.recipes.volume.scan import Scan
from ebdeblur.recipes.volume.stack import Piece, Stack
from ebdeblur.run.log import RunLog
from ebdeblur.run.memory import VOLUME_MEMORY
from ebdeblur.scene.tiling import Footprint, Tile
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.base import Solver
from ebdeblur.solve.descent import solver as scaled_gradient
from ebdeblur.solve.descent.penalties import steps_for
from ebdeblur.threads import Each, shared_map

_SMALLEST = (2, 8, 8)


@dataclass(frozen=True)
class Block(Part):
    piece: Piece
    scale: float

    @property
    def sampled(self) -> bool:
        """The sampler does not know the floor, which is what pins a dark volume down."""
        return not self.models[0].floored

    def problems(self, each: Each) -> Iterator[tuple[Problem, Solver]]:
        (model,), patch, settings = self.models, self.piece.patch, self.settings
        if patch.empty:
            return
        if settings.solver == scaled_gradient.NAME:
            yield (
                Problem.of_volume(patch, model, each),
                scaled_gradient.ScaledDescent.of(settings, steps_for(model)),
            )
        else:
            yield (
                Problem.of(Measurement.of(patch, model.blur.kernel().shape), model),
                Admm.of(settings, model.prior),
            )

    def pixels(self, channels: Sequence[np.ndarray], dtype: Any) -> np.ndarray:
        (values,) = channels or [np.broadcast_to(max(float(self.models[0].floor), 0), self.tile.shape)]
        return np.divide(values[self.tile.inner], self.scale, dtype=dtype)

    def deviation(self, variances: Sequence[np.ndarray], pixels: np.ndarray) -> np.ndarray:
        return self.pixels([np.sqrt(variances[0])], pixels.dtype)

    def untouched(self) -> tuple[np.ndarray, np.ndarray] | None:
        piece, inner = self.piece, self.tile.inner
        return None if piece.kept is None else (piece.kept[inner], piece.raw[inner])


class Volume(Recipe):
    origin = (0, 0, 0)

    def __init__(self, stack: Stack, number: int, asked: VolumeRequest, log: RunLog) -> None:
        self._stack, self._number, self._asked, self._log = stack, number, asked, log
        self._settings = replace(
            asked.request.settings, psf=None, params=None
        )  # these would travel with every tile
        self.names, self.frame, self.planes = ("grey",), stack.frame, [(time,) for time in range(stack.times)]
        self.memory = self._settings.memory or VOLUME_MEMORY

    @cached_property
    def channel(self) -> Channel:
        ticks = itertools.count()
        scan = Scan.of(self._stack, self._number, lambda: self._log.progress("survey", next(ticks), None))
        steps = spacing(self._asked.request.models[self._number].blur.kernel(), self._asked.voxel)
        return Channel(self._stack, self._number, scan, steps, self._settings.boundary == "periodic")

    @property
    def scale(self) -> float:
        return self.channel.scale

    def obstacle(self) -> str | None:
        if np.less(self.frame, _SMALLEST).any():
            return "the volume has under 2 planes, or is under 8 pixels across"
        return None if self.channel.scan.span else "the volume has no variation"

    def estimate(self, models: list[Model], first: int) -> list[Estimate]:
        (model,) = models
        if doubt := undersampling(model.blur, self._asked.voxel):
            self._log.warn(doubt)
        with shared_map(self._settings.thread_count) as each:
            return [
                VolumeEstimator(self.channel, self._asked, self._log, each).fit(model.rescaled(self.scale))
            ]

    def footprint(self, models: list[Model]) -> Footprint:
        settings = self._settings
        return footprint(
            models[0].blur.kernel().shape, settings.solver == scaled_gradient.NAME, settings.uncertainty
        )

    def planned_steps(self, models: list[Model]) -> int | None:
        fast = self._settings.solver == scaled_gradient.NAME
        return self._settings.solver_iterations or steps_for(models[0]) if fast else None

    def part(self, tile: Tile, models: list[Model]) -> Part:
        piece = self.channel.read(tile.plane[0], tile.region, models[0])
        return Block(tile, models, self._settings, piece, self.scale, notes=list(piece.notes))

    def place(self, out: Any, tile: Tile) -> tuple[Any, tuple[int | slice, ...]]:
        return out, self._stack.index(self._number, tile.plane[0], tile.core)

    def pass_through(self, out: Any, tiled: bool, blank: bool) -> None:
        stack = self._stack
        for time, slab in itertools.product(range(0 if tiled else stack.times), stack.slabs(1)):
            values = np.asarray(stack.array[index := stack.index(self._number, time, slab)])
            out[index] = np.full(values.shape, np.nan, np.float32) if blank else values
