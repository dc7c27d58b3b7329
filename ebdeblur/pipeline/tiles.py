"""Restore a group in overlapping tiles, each an open-boundary problem of which only the middle is kept."""

import itertools
import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.model.model import Model
from ebdeblur.model.observation import Observation, Patch
from ebdeblur.pipeline.journal import Journal
from ebdeblur.pipeline.methods import Restored
from ebdeblur.pipeline.request import Request
from ebdeblur.scene.backdrop import backdrop
from ebdeblur.scene.group import Group, Region
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.solve.refine import refine

_UNTILED_PIXELS = 1100**2
_TILE_SIDE = 640  # its arrays stay in the cache
_OVERLAP = 24  # beyond the kernel's width: how far the prior carries the influence of an edge
_LEAST_CORE = 4  # overlaps, so that most of the work is kept


@dataclass(frozen=True)
class Tile:
    plane: tuple[int, ...]
    core: Region
    region: Region  # the core with its overlap

    @property
    def inner(self) -> Region:
        rows, columns = (
            slice(c.start - r.start, c.stop - r.start) for c, r in zip(self.core, self.region, strict=True)
        )
        return rows, columns


@dataclass(frozen=True)
class Outcome:
    converged: bool
    effective_sample_size: float | None


def tiling(group: Group, kernel_size: int, side: int | None) -> list[Tile]:
    """It depends on the picture and the model alone, so the pixels do not depend on the number of threads."""
    overlap = kernel_size + _OVERLAP
    if side is None:
        small = math.prod(group.frame) <= _UNTILED_PIXELS
        side = max(group.frame) if small else max(_TILE_SIDE, _LEAST_CORE * overlap)
    whole = max(group.frame) <= side
    spans = []
    for length in group.frame:
        edges = np.linspace(0, length, math.ceil(length / side) + 1).round().astype(int).tolist()
        low, high = (-math.inf, math.inf) if group.periodic and not whole else (0, length)
        spans.append(
            [
                (slice(a, b), slice(max(a - overlap, low), min(b + overlap, high)))
                for a, b in itertools.pairwise(edges)
            ]
        )
    return [
        Tile(plane, (rows[0], columns[0]), (rows[1], columns[1]))
        for plane, rows, columns in itertools.product(group.planes, *spans)
    ]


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
        tiles = tiling(self.group, self.models[0].blur.size(), self.request.settings.tile)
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
            for result in results:
                done.append(result)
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
        results = [self._channel(patch, channel, number, helper) for channel, patch in enumerate(patches)]
        restored = self.group.to_file(
            np.stack([result.field[tile.inner] for result in results]), self.image.dtype
        )
        self.image[tile.plane][tile.core] = restored
        if self.deviation is not None:
            variances = np.stack(
                [result.variance[tile.inner] for result in results if result.variance is not None]
            )
            self.deviation[tile.plane][tile.core] = self.group.deviation_in_file(variances, restored)
        return [replace(result, field=np.empty(0), variance=None) for result in results]

    def _channel(self, patch: Patch, channel: int, tile_number: int, helper: Executor | None) -> Restored:
        model, settings = self.models[channel], self.request.settings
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
        random = np.random.default_rng([settings.seed, self.first + channel, tile_number, 1])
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
