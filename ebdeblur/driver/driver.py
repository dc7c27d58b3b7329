"""One run: recognise the picture, then estimate, solve in tiles and check each group of channels, and report."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ebdeblur.driver.guard import FLAT, came_out_flat, fallback_warning
from ebdeblur.driver.report import build_report, in_file_units
from ebdeblur.driver.tile_job import Restored, TileJob, restore_tile
from ebdeblur.driver.tile_loop import Spread, TileLoop
from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.blurs import Auto, NoBlur
from ebdeblur.problem.model import Model
from ebdeblur.recipes.base import Recipe, Recognised
from ebdeblur.run.idle_options import RESTORING, idle_notes
from ebdeblur.run.log import RunLog
from ebdeblur.run.memory import room_to_solve
from ebdeblur.run.strength import strengthened
from ebdeblur.scene.tiling import Tile, tiling
from ebdeblur.trace import Trace


@dataclass(frozen=True)
class Result:
    image: Any  # floats in the input's shape and units, not clipped; None from `estimate_parameters`
    report: dict[str, Any]
    trace: Trace
    kernel: np.ndarray | None  # the blur of the first channel
    uncertainty: np.ndarray | None = None  # the standard error of each pixel, if asked for


class Driver:
    """`image` and `deviation` are written tile by tile, so they may be on disk. None is not asked for."""

    def __init__(
        self, picture: Recognised, log: RunLog, image: Any, deviation: Any, spread: Spread | None
    ) -> None:
        self._picture, self._log, self._spread = picture, log, spread
        self._image, self._deviation, self._settings = image, deviation, picture.request.settings
        self._seconds = {"estimate": 0.0, "solve": 0.0}
        self._converged, self._error_bars = True, list[dict[str, Any]]()

    def run(self) -> Result:
        picture, request, log = self._picture, self._picture.request, self._log
        log.note(*request.notes)
        estimates: list[Estimate] = []
        for index, recipe in enumerate(picture.recipes):
            channels = range(len(estimates), len(estimates) + len(recipe.names))
            models = [
                request.model(channel, len(picture.names), rgb=len(channels) > 1) for channel in channels
            ]
            log.subject = f"channel {index}: " * (len(picture.recipes) > 1)
            estimates += self._group(recipe, models, channels.start)
        log.subject = ""
        if self._image is not None:
            log.used.update(RESTORING, ["seed"] * self._settings.uncertainty)
        nothing_done = all(estimate.model.free for estimate in estimates)  # which a warning has said
        if not nothing_done:
            log.note(*idle_notes(request.given, log.used))
        for found, undone in ((log.fallbacks, True), (log.doubts, False)):
            if found:
                log.warn(fallback_warning(found, undone))
        if not self._converged:
            log.warn("the solver stopped before it converged; raise --solver-iterations")
        report = build_report(request, picture.names, estimates, log, self._converged)
        report["seconds"] = self._seconds
        if self._deviation is not None:
            report["uncertainty"] = min(
                self._error_bars,
                key=lambda entry: entry["effective_sample_size"] or math.inf,
                default={"effective_sample_size": None, "method": None},
            )
        blur = estimates[0].model.blur
        kernel = None if blur.free else blur.kernel()
        return Result(self._image, picture.described(report), log.trace, kernel, self._deviation)

    def _group(self, recipe: Recipe, models: list[Model], first: int) -> list[Estimate]:
        with self._timed("estimate"):
            reason = recipe.obstacle()
            estimates = [] if reason else recipe.estimate(models, first)
        for out, blank in ((self._image, False), (self._deviation, True)):
            if out is not None:
                recipe.pass_through(out, not reason, blank)
        if reason:
            self._log.warn(f"{reason}, so nothing could be estimated and it is returned unchanged")
            return [Estimate(replace(m, blur=NoBlur()) if isinstance(m.blur, Auto) else m) for m in models]
        if self._image is not None:
            models = [strengthened(estimate.model, self._settings.strength) for estimate in estimates]
            with self._timed("solve"):
                self._restore(recipe, models, first)
        return [in_file_units(estimate, recipe.scale) for estimate in estimates]

    def _restore(self, recipe: Recipe, models: list[Model], first: int) -> None:
        settings, log, footprint = self._settings, self._log, recipe.footprint(models)
        room = room_to_solve(recipe.memory) if recipe.memory else math.inf
        tiles = tiling(
            recipe.frame, recipe.planes, footprint, settings.tile, room, settings.boundary == "periodic"
        )
        need = max(footprint.need(tile.shape) for tile in tiles)
        if need > room:
            log.warn(
                f"--memory is too small for this PSF: even small tiles take {need / 2**20:.0f} MiB to solve"
            )
        log.tiles = max(log.tiles, len(tiles) // len(recipe.planes))
        loop = TileLoop(tiles, log, settings.thread_count, room / need, self._spread)
        recipe.prepare(models, loop)
        numbers = iter(range(len(tiles)))

        def job(tile: Tile) -> TileJob:
            return TileJob(
                recipe.part(tile, models), self._image.dtype, (settings.seed, first, next(numbers))
            )

        rows: list[list[dict[str, float]]] = [[] for _ in models]
        low, high = np.inf, -np.inf
        steps = recipe.planned_steps(models)
        for tile, restored in zip(tiles, loop("solve", job, restore_tile, steps), strict=True):
            self._lay(recipe, tile, restored, first)
            low, high = np.fmin(low, restored.extremes[0]), np.fmax(high, restored.extremes[1])
            for channel, own in enumerate(restored.rows):
                rows[channel] = max(rows[channel], own, key=len)  # the slowest tile speaks for all
        for channel, own in enumerate(rows, first):
            for row in own:
                log.add(channel, "solve", row)
        if came_out_flat(float(np.max(high - low)), models[0]):
            log.warn(FLAT)

    def _lay(self, recipe: Recipe, tile: Tile, restored: Restored, first: int) -> None:
        self._log.note(*restored.notes)
        self._converged &= restored.converged
        self._error_bars += restored.error_bars
        for out, values in ((self._image, restored.pixels), (self._deviation, restored.deviation)):
            if values is not None:
                array, index = recipe.place(out, tile)
                values = tile.blended(values, partial(array.__getitem__, index))
                if restored.untouched:
                    where, given = restored.untouched
                    np.copyto(values, given if out is self._image else np.nan, where=where)
                array[index] = values
        corner = np.add(recipe.origin, [part.start for part in tile.region])
        for channel, reason, box in restored.faults:
            *depth, rows, columns = (corner[:, None] + box[-len(corner) :]).tolist()
            entry = {"channel": first + channel, "plane": list(tile.plane), "rows": rows, "columns": columns}
            found = self._log.fallbacks if restored.mended else self._log.doubts
            found.append(entry | {"reason": reason} | ({"planes": depth[0]} if depth else {}))

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - started
