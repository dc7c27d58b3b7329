"""Restore a group tile by tile."""

import itertools
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.cancellation import stoppable
from ebdeblur.driver.guard import BLOCK, guarded
from ebdeblur.driver.tiling import Tile, rim_reaches_core, tiling
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation, Patch
from ebdeblur.run.log import RunLog
from ebdeblur.run.methods import Restored
from ebdeblur.run.request import Request
from ebdeblur.scene.backdrop import backdrop
from ebdeblur.scene.group import Group
from ebdeblur.scene.trust.clipping import burnt_areas
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.scene.trust.verdict import product
from ebdeblur.solve.minimise import Solver
from ebdeblur.solve.refine import refine

# `Solver.leeway` at which a photograph's error has settled to about 0.01 dB.
_BRIGHTNESS_LEEWAY, _COLOUR_LEEWAY = 2.0, 4.0


@dataclass(frozen=True)
class Outcome:
    converged: bool
    effective_sample_size: float | None


@dataclass(frozen=True)
class TileRestorer:
    """Fills `image`, and `deviation` if there is one. Both have the shape of the group's pixels."""

    group: Group
    models: list[Model]  # in working units
    request: Request
    first: int  # the number of the group's first channel
    image: np.ndarray
    deviation: np.ndarray | None
    log: RunLog

    def restore(self, threads: int) -> Outcome:
        log = self.log
        tiles = tiling(self.group, self.models[0].blur, self.request.settings.tile)
        if self.request.settings.refine and self.models[0].prior.POINT_SOURCES:
            log.note("--refine is skipped: its blocks would spread the sources that this prior has resolved")
        log.progress("solve", 0, len(tiles))
        done: list[list[Restored]] = []
        with ThreadPoolExecutor(threads) as pool, stoppable(pool) as each:
            if len(tiles) == 1:  # a spare thread then takes half of each iteration
                results = iter([self._tile(0, tiles[0], pool if threads > 1 else None)])
            else:
                results = (each if threads > 1 else map)(self._tile, range(len(tiles)), tiles)
            for tile, result in zip(tiles, results, strict=True):
                self._lay(tile, result)
                done.append([replace(restored, field=np.empty(0), variance=None) for restored in result])
                log.progress("solve", len(done), len(tiles))
        for channel, by_tile in enumerate(zip(*done, strict=True)):
            slowest = max((restored.rows for restored in by_tile), key=len)  # it speaks for all
            for row in slowest:
                log.add(self.first + channel, "solve", row)
        everything = list(itertools.chain(*done))
        sizes = [r.effective_sample_size for r in everything if r.effective_sample_size is not None]
        return Outcome(all(restored.converged for restored in everything), min(sizes, default=None))

    def _tile(self, number: int, tile: Tile, helper: Executor | None = None) -> list[Restored]:
        patches = self.group.patches(tile.plane, tile.region)
        if any(patch.empty for patch in patches):
            return [Restored(np.empty(0), [], True)] * len(patches)
        return [self._channel(patch, channel, tile, number, helper) for channel, patch in enumerate(patches)]

    def _lay(self, tile: Tile, results: list[Restored]) -> None:
        if not results[0].field.size:
            return
        restored = self.group.to_file(
            np.stack([result.field[tile.inner] for result in results]), self.image.dtype
        )
        tile.lay(self._burnt_out_kept(tile, restored), self.image)
        self._report_trips(tile, results)
        if self.deviation is not None:
            variances = np.stack(
                [result.variance[tile.inner] for result in results if result.variance is not None]
            )
            tile.lay(self.group.deviation_in_file(variances, restored), self.deviation)

    def _channel(
        self, patch: Patch, channel: int, tile: Tile, number: int, helper: Executor | None
    ) -> Restored:
        model, settings = self.models[channel], self.request.settings
        model = replace(model, blur=model.blur.local(tile.place(self.group.frame)))
        kernel = model.blur.kernel()
        sigma = model.noise.variance(0) ** 0.5 if model.noise.GAUSSIAN else 0.0
        if not model.prior.given and (spikes := spike_verdict(patch, kernel, sigma)):
            patch = patch.weighted(spikes.weight)
            self.log.note(spikes.note)
        seen = Observation.of(patch, kernel.shape)
        if self._may_have_backdrop(channel) and (ground := backdrop(seen, model.noise)) is not None:
            model = replace(model, floor=np.maximum(model.floor, ground))
            self.log.note(
                "the scene is kept from dipping under its dark background, against rings; "
                "give theta in --prior for the plain MAP"
            )
        random = np.random.default_rng([settings.seed, self.first + channel, number, 1])
        solver = self._solver(model, channel, tile, seen.level)
        restored = self.request.method.restore(seen, model, solver, settings, random, helper)
        if settings.refine and not model.prior.POINT_SOURCES:
            restored = replace(restored, field=refine(seen, model, restored.field, helper))
        if self._plain or not settings.guard:
            return restored
        field, trips = guarded(restored.field, seen, model)
        return replace(restored, field=field, trips=trips)

    def _solver(self, model: Model, channel: int, tile: Tile, level: float) -> Solver:
        """It spares the work that would not show, unless the user has asked for an exact MAP."""
        settings = self.request.settings
        solver = Solver.of(settings, model)
        exact = self._plain or solver.linearised or settings.solver_tolerance is not None
        if exact or not self.request.shortcuts:
            return solver
        colour = self._is_colour_difference(channel)
        minor_rim = tile.surrounded or (colour and tile.core != tile.region)
        return replace(
            solver,
            leeway=_COLOUR_LEEWAY if colour else _BRIGHTNESS_LEEWAY,
            fixed_rim=minor_rim and not rim_reaches_core(model, level),
        )

    def _is_colour_difference(self, channel: int) -> bool:
        return channel > 0 and self.group.space.rows is not None

    @property
    def _plain(self) -> bool:
        """A user who gives θ has asked for the MAP as it is, and point sources have their own checks."""
        return self.models[0].prior.POINT_SOURCES or self.models[0].prior.given

    def _burnt_out_kept(self, tile: Tile, restored: np.ndarray) -> np.ndarray:
        """A clipped pixel does not bind the solver, which may hollow a light out to fit its steep flanks."""
        if self.group.saturation is None or self._plain:
            return restored
        recorded = self.group.pixels[tile.plane][tile.core]
        levels = zip(np.moveaxis(recorded, -1, 0), self.group.saturation, strict=True)
        burnt = np.moveaxis(
            np.array([sample >= level for sample, level in levels]), 0, -1
        )  # as `restored` lies
        weight = product(replace(v, weight=v.weight[tile.plane][tile.core]) for v in self.group.verdicts)
        if weight is not None:
            burnt &= weight > 0
        if burnt.any():
            places = np.nonzero(burnt_areas(burnt))
            restored[places] = np.maximum(restored[places], recorded[places])
        return restored

    def _report_trips(self, tile: Tile, results: list[Restored]) -> None:
        for channel, result in enumerate(results, self.first):
            for trip in result.trips:
                places = np.argwhere(trip.blocks) * BLOCK
                origin = [
                    part.start + whole.start
                    for part, whole in zip(tile.region, self.group.region, strict=True)
                ]
                first, last = (
                    (origin + places.min(axis=0)).tolist(),
                    (origin + places.max(axis=0) + BLOCK).tolist(),
                )
                self.log.fallbacks.append(
                    {
                        "channel": channel,
                        "plane": list(tile.plane),
                        "rows": [first[0], last[0]],
                        "columns": [first[1], last[1]],
                        "reason": trip.reason,
                    }
                )

    def _may_have_backdrop(self, channel: int) -> bool:
        """Only a deblurred brightness rings."""
        return (
            not self._is_colour_difference(channel)
            and self.models[channel].blur.size() > 1
            and not self._plain
        )
