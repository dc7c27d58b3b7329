"""`--prior stars` on one group of channels: calibrate each, list the stars of the whole frame, restore the tiles."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ebdeblur.cancellation import check_cancelled, stoppable
from ebdeblur.driver.tiles import Outcome, TileRestorer
from ebdeblur.driver.tiling import Tile, tiling
from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.blurs.varying import Varying
from ebdeblur.problem.model import Model
from ebdeblur.recipes.stars.calibration import calibrated
from ebdeblur.recipes.stars.drawing import usual_width, with_stars
from ebdeblur.recipes.stars.extended.joint import Stop, fit_scene
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.points.finding import Sources, find_stars, merged
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.recipes.stars.points.profile import Profile
from ebdeblur.recipes.stars.windows import SIDE, windows_of
from ebdeblur.run.diagnosis import diagnose
from ebdeblur.run.log import RunLog
from ebdeblur.scene.group import Group
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.settings import Settings

T = TypeVar("T")
_ARTEFACTS = "pixels too sharp for the stars' PSF (hot pixels or columns, cosmic rays) were filled in"
_CELL = 256  # px
_SHARED = 0.5  # px beyond its core in which a tile lists stars too, since two fits of one star differ


def _footprint(models: list[Model], frame: tuple[int, int]) -> Varying:
    """A blur that asks for the tiles that these need.

    The overlap need only hold a star's radius, and each star's own stretch follows the PSF across a tile.
    """
    cells = np.minimum(
        np.max([model.blur.cells for model in models], axis=0), 1 + np.ceil(np.divide(frame, _CELL))
    )
    radius = max(model.blur.size() for model in models) // 2
    return Varying.of(np.ones((*cells.astype(int), radius, radius)))


@dataclass(frozen=True)
class _Piece:
    pixels: np.ndarray  # of a tile's core, in the file's units
    rows: list[list[dict[str, float]]]  # each channel's trace
    converged: bool


@dataclass(frozen=True)
class StarField:
    group: Group
    settings: Settings
    log: RunLog
    noises: list[SkyNoise] = field(default_factory=list)

    def fit(self, models: list[Model], first: int) -> list[Estimate]:
        """`models` are in the file's units and the estimates in working units; `first` numbers the channels."""
        group, settings, log = self.group, self.settings, self.log
        log.used.update(("method", "window", "iterations", "tolerance"))
        quantum = 0.0 if group.pixels.dtype.kind == "f" else group.scale
        stop, asked = (
            Stop.of(settings.iterations, settings.tolerance),
            [m.rescaled(group.scale) for m in models],
        )
        found = [
            calibrated(
                windows_of(group, channel, settings.window or SIDE),
                model,
                quantum,
                stop,
                self._ticker("estimate"),
            )
            for channel, model in enumerate(asked)
        ]
        estimates = []
        for number, (model, own) in enumerate(zip(asked, found, strict=True), first):
            prior = model.prior.settle("evidence", theta=own.theta)
            prior = prior.settle("stars", fwhm=usual_width(found[group.space.lead].fwhm))
            estimated = "prior.theta" in model.free
            for row in own.rows * estimated:
                log.record(
                    number, {"stage": "evidence", "prior.theta": row["prior.theta"]}, model, group.scale
                )
            estimates.append(
                Estimate(replace(model, noise=own.noise.model, prior=prior), own.converged or not estimated)
            )
            diagnose(model, estimates[-1], log, group.scale, ())
            self.noises.append(own.noise)
            log.stars.setdefault(number, {}).update(
                fwhm_before=own.fwhm, fwhm_after=prior["fwhm"], misfit=own.noise.misfit
            )
        return estimates

    def restore(self, job: TileRestorer, threads: int) -> Outcome:
        """In place of the job's own `restore`."""
        models, image, first = job.models, job.image, job.first
        tiles = tiling(self.group, _footprint(models, self.group.frame), self.settings.tile)
        fwhm = self.log.stars[first + self.group.space.lead]["fwhm_before"]
        listed: dict[tuple[int, ...], list[Sources]] = {plane: [] for plane in self.group.planes}
        for tile, found in self._each(
            tiles, "stars", threads, lambda tile, tick: self._find(models, tile, tick)
        ):
            listed[tile.plane] += found
        sources = {plane: merged(found, fwhm) for plane, found in listed.items()}
        if any(len(found.artefacts) for found in sources.values()):
            self.log.note(_ARTEFACTS)

        pieces = []
        for tile, piece in self._each(
            tiles,
            "solve",
            threads,
            lambda tile, tick: self._solve(models, tile, sources[tile.plane], image, tick),
        ):
            if piece:
                tile.lay(piece.pixels, image)
                pieces.append(replace(piece, pixels=np.empty(0)))
        for channel in range(len(models)):
            self.log.stars[first + channel]["found"] = sum(len(found.stars) for found in sources.values())
            for row in max(
                (piece.rows[channel] for piece in pieces), key=len, default=[]
            ):  # the slowest tile's
                self.log.add(first + channel, "solve", row)
        return Outcome(all(piece.converged for piece in pieces), None)

    def _ticker(self, stage: str, total: int | None = None) -> Callable[[], None]:
        return lambda: self.log.progress(stage, 0, total)

    def _each(
        self, tiles: list[Tile], stage: str, threads: int, work: Callable[[Tile, Callable[[], None]], T]
    ) -> Iterator[tuple[Tile, T]]:
        """Progress is told from this thread alone: within a lone tile, or else between tiles."""
        tick = self._ticker(stage, len(tiles))
        tick()
        with ThreadPoolExecutor(threads) as pool, stoppable(pool) as each:
            results = (
                each(lambda tile: work(tile, check_cancelled), tiles) if tiles[1:] else [work(tiles[0], tick)]
            )
            for done, pair in enumerate(zip(tiles, results, strict=True), 1):
                yield pair
                self.log.progress(stage, done, len(tiles))

    def _fitters(self, models: list[Model], tile: Tile) -> list[StarFitter]:
        """One for each channel; none if the tile is empty."""
        patches, fitters = self.group.patches(tile.plane, tile.region), []
        if any(patch.empty for patch in patches):
            return []
        for patch, model, noise in zip(patches, models, self.noises, strict=True):
            kernel = model.blur.local(tile.place(self.group.frame)).kernel()
            if spikes := spike_verdict(patch, kernel, noise.sigma):
                patch = patch.weighted(spikes.weight)
                self.log.note(_ARTEFACTS)
            fitters.append(StarFitter(patch, Profile.of(kernel), noise))
        return fitters

    def _find(self, models: list[Model], tile: Tile, tick: Callable[[], None]) -> list[Sources]:
        """Each channel's sources in the tile's core, and those just outside the frame, at their places in it."""
        corner = np.array([part.start for part in tile.region])
        low, high = np.array(
            [(part.start + fade, part.stop) for part, fade in zip(tile.core, tile.fade, strict=True)]
        ).T
        low, high = (
            np.where(low > 0, low - _SHARED, -np.inf),
            np.where(high < self.group.frame, high + _SHARED, np.inf),
        )

        def own(places: np.ndarray) -> np.ndarray:
            return np.all((places + corner + 0.5 >= low) & (places + corner + 0.5 < high), axis=1)

        return [
            Sources(
                found.stars[own(found.stars.places)].shifted(corner),
                found.others[own(found.others.places)].shifted(corner),
                found.artefacts[own(found.artefacts)] + corner,
            )
            for found in (find_stars(fitter, tick) for fitter in self._fitters(models, tile))
        ]

    def _solve(
        self, models: list[Model], tile: Tile, sources: Sources, image: np.ndarray, tick: Callable[[], None]
    ) -> _Piece | None:
        corner, lead = np.array([part.start for part in tile.region]), self.group.space.lead
        fitters = [fitter.without(sources.artefacts - corner) for fitter in self._fitters(models, tile)]
        if not fitters:
            return None
        stars = sources.stars.shifted(-corner)
        stars = stars[stars.inside(fitters[lead].shape, fitters[lead].profile.fwhm)]
        stop = Stop.of(self.settings.solver_iterations, self.settings.solver_tolerance)
        scenes = [
            fit_scene(
                fitter,
                fitter.adopted(stars),
                model.prior["theta"],
                float(model.floor),
                stop,
                tick,
                model.strength,
            )
            for fitter, model in zip(fitters, models, strict=True)
        ]
        channels = with_stars(scenes, fitters, lead, models[lead].prior["fwhm"])[(slice(None), *tile.inner)]
        pixels = self.group.to_file(channels, image.dtype)
        return _Piece(pixels, [scene.rows for scene in scenes], all(scene.converged for scene in scenes))
