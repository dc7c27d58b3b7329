"""A grey or colour picture, or a stack of them. The survey finds whether it is a photograph."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ebdeblur.estimate.task import Estimate
from ebdeblur.numerics.fourier import Shape
from ebdeblur.problem.limits import within_limits
from ebdeblur.problem.measurement import rim_for
from ebdeblur.problem.model import Model
from ebdeblur.problem.operators.base import within
from ebdeblur.recipes.base import Part, Recipe
from ebdeblur.recipes.planes.estimator import ModelEstimator
from ebdeblur.recipes.planes.photograph import (
    NO_PHOTOGRAPH,
    PhotographPart,
    Sheet,
    admits_photograph,
    tones_of,
    white_of,
)
from ebdeblur.recipes.planes.plain import OVERLAP, PlainPart
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import Request
from ebdeblur.scene.group import Group, arranged
from ebdeblur.scene.source import Source, obstacle
from ebdeblur.scene.tiling import Footprint, Tile
from ebdeblur.settings import Settings
from ebdeblur.survey.plausibility import too_wide

_FADE = 8  # px to each side of a cut, over which the results of two different kernels are blended
_BYTES = 150  # for each pixel of a channel's grid, under TV


class Planes(Recipe):
    def __init__(self, source: Source, index: int, group: Group, request: Request, log: RunLog) -> None:
        self._source, self._index, self.group, self.request, self.log = source, index, group, request, log
        self.names, self.frame, self.planes = group.space.names, group.frame, group.planes
        self.origin, self.memory = tuple(part.start for part in group.region), request.settings.memory
        self.settings = replace(request.settings, psf=None, params=None)  # these would travel with every tile
        self._sheet: Sheet | None = None

    @property
    def scale(self) -> float:
        return self.group.scale

    def obstacle(self) -> str | None:
        return obstacle(self.group)

    def estimate(self, models: list[Model], first: int) -> list[Estimate]:
        group, full = self.group, self._own(self._source.array).shape[-3:-1]
        self.log.note(*(verdict.note for verdict in group.verdicts if verdict.note))
        held = [within_limits(model, group.scale, max(full)) for model in models]
        models = [model for model, _ in held]
        self.log.warn(*(change for _, changes in held for change in changes))
        if not models[0].blur.free and (doubt := too_wide(models[0].blur.kernel(), full)):
            self.log.warn(doubt)
        admitted = admits_photograph(models[0], self.settings) and white_of(group) is not None
        if admitted and models[0].floored and (free := self._as_photograph(models[0])):
            self.group, models = free, [replace(model, floor=-math.inf) for model in models]
        if models[0].photograph and not (admitted and tones_of(self.group)):
            self.log.note(NO_PHOTOGRAPH)
            models = [replace(model, photograph=None) for model in models]
        return self._fitted(models, first)

    def _as_photograph(self, model: Model) -> Group | None:
        """A floor keeps the colours apart. A photograph's light is never negative anyway, so its may be mixed."""
        model = replace(model, floor=-math.inf)
        group = self._source.groups(model, self.request.settings)[self._index]
        found = model.photograph or self._estimator(group, RunLog(self.log.progress)).finds_photograph(model)
        return group if found else None

    def _fitted(self, models: list[Model], first: int) -> list[Estimate]:
        return self._estimator(self.group, self.log).fit(models, first)

    def _estimator(self, group: Group, log: RunLog) -> ModelEstimator:
        return ModelEstimator(group, self.request, log, self._source.jpeg_tables, self._source.lossy)

    def footprint(self, models: list[Model]) -> Footprint:
        return self._footprint(models[0], models[0].blur.size(), models[0].blur.cells)

    def _footprint(self, model: Model, reach: int, cells: Shape) -> Footprint:
        fade, rim = tuple(_FADE * (count > 1) for count in cells), rim_for(reach)
        stages = (
            model.prior.PATIENCE + bool(self.settings.refine) + self.settings.uncertainty * len(self.names)
        )
        return Footprint(
            tuple(reach + OVERLAP + more for more in fade),
            fade,
            lambda shape: _BYTES * stages * math.prod(length + rim for length in shape),
            cells,
            rim,
        )

    def part(self, tile: Tile, models: list[Model]) -> Part:
        plain = *self._own_tile(tile, models), self.request.method_name, self.request.shortcuts
        if not models[0].photograph:
            return PlainPart(*plain)
        self._sheet = self._sheet or Sheet.of(self.group, models[0])
        return PhotographPart(*plain, self._sheet)

    def _own_tile(self, tile: Tile, models: list[Model]) -> tuple[Tile, list[Model], Settings, Group]:
        """The fields of a `PlanePart`."""
        local = [replace(model, blur=model.blur.local(tile.place(self.frame))) for model in models]
        return tile, local, self.settings, self.group.cut(tile.plane, tile.region)

    def place(self, out: Any, tile: Tile) -> tuple[Any, tuple[int | slice, ...]]:
        return within(self._own(out), (*self.group.region, slice(None))), (*tile.plane, *tile.core)

    def pass_through(self, out: Any, tiled: bool, blank: bool) -> None:
        given = self._own(self._source.array)
        if not tiled or given.shape != self.group.pixels.shape:
            self._own(out)[:] = np.nan if blank else given

    def _own(self, array: np.ndarray) -> np.ndarray:
        return arranged(array, self._source.axes)[self._index]
