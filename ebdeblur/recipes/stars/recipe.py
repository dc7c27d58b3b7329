"""`--prior stars` on one group of channels: calibrate each, list the stars of the whole frame, state each tile."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.base import OverTiles
from ebdeblur.recipes.planes.plain import PlanePart
from ebdeblur.recipes.planes.recipe import Planes
from ebdeblur.recipes.stars.calibration import calibrated
from ebdeblur.recipes.stars.choice import centred
from ebdeblur.recipes.stars.drawing import usual_width, with_stars
from ebdeblur.recipes.stars.extended.problem import SOLVER, Scene, StarsOnLight
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.points.finding import Sources, find_stars, merged
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.recipes.stars.points.profile import Profile
from ebdeblur.recipes.stars.windows import SIDE, windows_of
from ebdeblur.run.diagnosis import diagnose
from ebdeblur.run.methods import ESTIMATING
from ebdeblur.scene.tiling import Footprint, Tile
from ebdeblur.solve.base import Solution, Solver
from ebdeblur.threads import Each

_ARTEFACTS = "pixels too sharp for the stars' PSF (hot pixels or columns, cosmic rays) were filled in"
_CELL = 256  # px
_SHARED = 0.5  # px beyond its own part in which a tile lists stars too, since two fits of one star differ


@dataclass(frozen=True)
class StarPart(PlanePart):
    noises: list[SkyNoise]
    sources: Sources | None  # of the whole frame, once they are known

    @property
    def as_asked(self) -> bool:
        return False

    @property
    def corner(self) -> np.ndarray:
        return np.array([part.start for part in self.tile.region])

    def fitters(self) -> Iterator[StarFitter]:
        for patch, model, noise in zip(self.patches(), self.models, self.noises, strict=False):
            kernel = model.blur.kernel()
            yield StarFitter(
                self.without_spikes(patch, kernel, noise.sigma, _ARTEFACTS), Profile.of(kernel), noise
            )

    def problems(self, each: Each) -> Iterator[tuple[Problem, Solver]]:
        assert self.sources is not None
        stars, fwhm = self.sources.stars.shifted(-self.corner), Profile.of(self._lead.blur.kernel()).fwhm
        stars = stars[stars.inside(self.tile.shape, fwhm)]
        solver = SOLVER.within(self.settings.solver_iterations, self.settings.solver_tolerance)
        for fitter, model in zip(self.fitters(), self.models, strict=False):
            fitter = fitter.without(self.sources.artefacts - self.corner)
            numbers = model.prior["theta"], float(model.floor), model.strength
            yield StarsOnLight.stated(fitter, fitter.adopted(stars), *numbers), solver

    def result(self, solution: Solution) -> Scene:
        return Scene.of(solution)

    def channels(self, results: Sequence[Scene]) -> Sequence[np.ndarray]:
        return with_stars(results, self.group.space.lead, self._lead.prior["fwhm"])

    @property
    def _lead(self) -> Model:
        return self.models[self.group.space.lead]


def _listed(
    part: StarPart, threads: int = 1, tick: Callable[[], None] = lambda: None
) -> tuple[tuple[int, ...], list[Sources]]:
    """The tile's plane, and each channel's sources that are the tile's own, at their places in the frame."""
    tile, corner = part.tile, part.corner
    ends = [
        (
            core.start + rise / 2 - _SHARED if region.start < core.start else -np.inf,
            core.stop - fall / 2 + _SHARED if core.stop < region.stop else np.inf,
        )
        for core, region, (rise, fall) in zip(tile.core, tile.region, tile.fades, strict=True)
    ]
    low, high = np.transpose(ends)

    def own(places: np.ndarray) -> np.ndarray:
        return np.all((places + corner + 0.5 >= low) & (places + corner + 0.5 < high), axis=1)

    return tile.plane, [
        Sources(
            found.stars[own(found.stars.places)].shifted(corner),
            found.others[own(found.others.places)].shifted(corner),
            found.artefacts[own(found.artefacts)] + corner,
        )
        for found in map(find_stars, part.fitters())
    ]


class StarField(Planes):
    def _fitted(self, models: list[Model], first: int) -> list[Estimate]:
        if models[0].noise.ADDITIVE and not models[0].floored:
            self.group = centred(self.group)
        group, settings, log = self.group, self.settings, self.log
        log.used.update(ESTIMATING)
        quantum = 0.0 if group.pixels.dtype.kind == "f" else group.scale
        solver, asked = (
            SOLVER.within(settings.iterations, settings.tolerance),
            [m.rescaled(group.scale) for m in models],
        )
        log.progress("estimate", 0, None)
        found = [
            calibrated(windows_of(group, channel, settings.window or SIDE), model, quantum, solver)
            for channel, model in enumerate(asked)
        ]
        self._noises, self._fwhm = [own.noise for own in found], found[group.space.lead].fwhm
        self._facts = [log.stars.setdefault(first + channel, {}) for channel in range(len(models))]
        self._sources: dict[tuple[int, ...], Sources] = {}
        estimates = []
        for channel, (model, own) in enumerate(zip(asked, found, strict=True)):
            prior = model.prior.settle("evidence", theta=own.thetas[-1]).settle(
                "stars", fwhm=usual_width(self._fwhm)
            )
            estimated = "prior.theta" in model.free
            for theta in own.thetas * estimated:
                log.record(first + channel, {"stage": "evidence", "prior.theta": theta}, model, group.scale)
            estimates.append(
                Estimate(replace(model, noise=own.noise.model, prior=prior), own.converged or not estimated)
            )
            diagnose(model, estimates[-1], log, group.scale, ())
            self._facts[channel].update(
                fwhm_before=own.fwhm, fwhm_after=prior["fwhm"], misfit=own.noise.misfit
            )
        return estimates

    def footprint(self, models: list[Model]) -> Footprint:
        """The overlap need only hold a star's radius, and each star's own stretch follows the PSF across a tile."""
        cells = np.minimum(
            np.max([model.blur.cells for model in models], axis=0), 1 + np.ceil(np.divide(self.frame, _CELL))
        )
        return self._footprint(
            models[0], max(model.blur.size() for model in models) // 2, tuple(map(int, cells))
        )

    def prepare(self, models: list[Model], over_tiles: OverTiles) -> None:
        listed: dict[tuple[int, ...], list[Sources]] = {plane: [] for plane in self.planes}
        for plane, found in over_tiles("stars", lambda tile: self.part(tile, models), _listed):
            listed[plane] += found
        self._sources = {plane: merged(found, self._fwhm) for plane, found in listed.items()}
        self.log.note(*(_ARTEFACTS for found in self._sources.values() if len(found.artefacts)))
        for facts in self._facts:
            facts["found"] = sum(len(found.stars) for found in self._sources.values())

    def part(self, tile: Tile, models: list[Model]) -> StarPart:
        return StarPart(*self._own_tile(tile, models), self._noises, self._sources.get(tile.plane))
