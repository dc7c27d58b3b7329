"""Restore a group tile by tile."""

import itertools
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.model.model import Model
from ebdeblur.model.observation import Observation, Patch
from ebdeblur.pipeline.journal import Journal
from ebdeblur.pipeline.methods import Restored
from ebdeblur.pipeline.request import Request
from ebdeblur.pipeline.tiling import Tile, tiling
from ebdeblur.scene.backdrop import backdrop
from ebdeblur.scene.group import Group
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.solve.refine import refine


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
    journal: Journal

    def restore(self, threads: int) -> Outcome:
        journal = self.journal
        tiles = tiling(self.group, self.models[0].blur, self.request.settings.tile)
        if self.request.settings.refine and self.models[0].prior.POINT_SOURCES:
            journal.note(
                "--refine is skipped: its blocks would spread the sources that this prior has resolved"
            )
        journal.progress("solve", 0, len(tiles))
        done: list[list[Restored]] = []
        pool = ThreadPoolExecutor(threads)
        try:
            if len(tiles) == 1:  # a spare thread then takes half of each iteration
                results = iter([self._tile(0, tiles[0], pool if threads > 1 else None)])
            else:
                results = pool.map(self._tile, range(len(tiles)), tiles)
            for tile, result in zip(tiles, results, strict=True):
                self._lay(tile, result)
                done.append([replace(restored, field=np.empty(0), variance=None) for restored in result])
                journal.progress("solve", len(done), len(tiles))
        finally:
            pool.shutdown(cancel_futures=True)
        for channel, by_tile in enumerate(zip(*done, strict=True)):
            slowest = max((restored.rows for restored in by_tile), key=len)  # it speaks for all
            for row in slowest:
                journal.add(self.first + channel, "solve", row)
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
        tile.lay(restored, self.image)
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
        if not model.prior.given and (spikes := spike_verdict(patch, kernel)):
            patch = patch.weighted(spikes.weight)
            self.journal.note(spikes.note)
        seen = Observation.of(patch, kernel.shape)
        if self._may_have_backdrop(channel) and (ground := backdrop(seen, model.noise)) is not None:
            model = replace(model, floor=np.maximum(model.floor, ground))
            self.journal.note(
                "the scene is kept from dipping under its dark background, against rings; "
                "give theta in --prior for the plain MAP"
            )
        random = np.random.default_rng([settings.seed, self.first + channel, number, 1])
        restored = self.request.method.restore(seen, model, settings, random, helper)
        if settings.refine and not model.prior.POINT_SOURCES:
            return replace(restored, field=refine(seen, model, restored.field))
        return restored

    def _may_have_backdrop(self, channel: int) -> bool:
        """Only a deblurred brightness rings, and a user who gives θ has asked for the MAP as it is."""
        model = self.models[channel]
        brightness = channel == 0 or self.group.space.rows is None
        plain = model.prior.POINT_SOURCES or model.prior.given
        return brightness and model.blur.size() > 1 and not plain
