"""A tile under the plain model, y = Hx + noise, a channel at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.base import Part
from ebdeblur.run.methods import METHODS
from ebdeblur.scene.backdrop import backdrop
from ebdeblur.scene.group import Group
from ebdeblur.scene.trust.clipping import burnt_areas
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.scene.trust.verdict import product
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.base import Solver
from ebdeblur.threads import Each

OVERLAP = 24  # px beyond the kernel's width: how far the prior carries the influence of an edge
_FAR_SHARE = 0.005  # of an inverse filter's energy; from 0.01 on, a guessed rim can cost a small core 0.05 dB
_BRIGHTNESS_LEEWAY, _COLOUR_LEEWAY = 2.0, 4.0  # `Admm.leeway` at which an error has settled to about 0.01 dB
_STEEP = 50.0  # the range over the prior's typical step; a photograph has 5 to 30
_BACKDROP = (
    "the scene is kept from dipping under its dark background, against rings; "
    "give theta in --prior for the plain MAP"
)


@dataclass(frozen=True)
class PlanePart(Part):
    """The way from a tile's pixels to working channels and back."""

    group: Group  # of the tile's region alone

    def patches(self) -> list[Patch]:
        """None if a channel is wholly unobserved."""
        patches = self.group.patches((0,), tuple(slice(0, length) for length in self.tile.shape))
        return [] if any(patch.empty for patch in patches) else patches

    def without_spikes(self, patch: Patch, kernel: np.ndarray, sigma: float, note: str = "") -> Patch:
        if spikes := spike_verdict(patch, kernel, sigma):
            self.notes.append(note or spikes.note)
            return patch.weighted(spikes.weight)
        return patch

    def pixels(self, channels: Sequence[np.ndarray], dtype: Any) -> np.ndarray:
        if not len(channels):
            return self.group.pixels[0][self.tile.inner].astype(dtype)
        pixels = self.group.to_file(np.stack([channel[self.tile.inner] for channel in channels]), dtype)
        # Ink, a star's wings and the data that the guard puts back can each pass the solver's floor.
        return np.maximum(pixels, 0, out=pixels) if self.settings.nonnegative else pixels

    def deviation(self, variances: Sequence[np.ndarray], pixels: np.ndarray) -> np.ndarray:
        return self.group.deviation_in_file(np.stack([each[self.tile.inner] for each in variances]), pixels)

    def untouched(self) -> tuple[np.ndarray, np.ndarray] | None:
        weight = product(verdict for verdict in self.group.verdicts if verdict.keep)
        return (
            None
            if weight is None
            else (weight[0][self.tile.inner] == 0, self.group.pixels[0][self.tile.inner])
        )


@dataclass(frozen=True)
class PlainPart(PlanePart):
    method: str
    shortcuts: bool  # whether the solver may spare work

    @property
    def as_asked(self) -> bool:
        """Point sources have their own checks."""
        return super().as_asked or self.models[0].prior.POINT_SOURCES

    @property
    def sampled(self) -> bool:
        return True

    def problems(self, each: Each) -> Iterator[tuple[Problem, Solver]]:
        for channel, (patch, model) in enumerate(zip(self.patches(), self.models, strict=False)):
            kernel, colour = model.blur.kernel(), channel > 0 and self.group.space.rows is not None
            if not model.prior.given:
                patch = self.without_spikes(
                    patch, kernel, model.noise.variance(0) ** 0.5 * model.noise.GAUSSIAN
                )
            seen = Measurement.of(patch, kernel.shape)
            rings = (
                not (colour or self.as_asked) and model.blur.size() > 1
            )  # only a deblurred brightness does
            if rings and (ground := backdrop(seen, model.noise)) is not None:
                model = replace(model, floor=np.maximum(model.floor, ground))
                self.notes.append(_BACKDROP)
            yield Problem.of(seen, model), self._solver(model, colour, seen)

    def _solver(self, model: Model, colour: bool, seen: Measurement) -> Solver:
        """It spares the work that would not show, unless the user has asked for an exact MAP."""
        solver, tile = METHODS[self.method].solver(self.settings, model.prior), self.tile
        exact = self.as_asked or self.settings.solver_tolerance is not None or not self.shortcuts
        if exact or not isinstance(solver, Admm) or solver.linearised:
            return solver
        # Bright things on a floor, and steep edges, go on sharpening long after the flat areas have settled.
        steepness = model.prior.gaussian_precision(seen.grid)[0] ** 0.5 * float(np.ptp(seen.data))
        if model.floored or (steepness > _STEEP and not colour):
            return solver
        minor_rim = tile.surrounded or (colour and tile.core != tile.region)
        return replace(
            solver,
            leeway=_COLOUR_LEEWAY if colour else _BRIGHTNESS_LEEWAY,
            fixed_rim=minor_rim and not rim_reaches_core(model, seen.level),
        )

    def pixels(self, channels: Sequence[np.ndarray], dtype: Any) -> np.ndarray:
        """A clipped pixel does not bind the solver, which may hollow a light out to fit its steep flanks."""
        restored, group = super().pixels(channels, dtype), self.group
        if group.saturation is None or self.as_asked:
            return restored
        recorded = group.pixels[0][self.tile.inner]
        levels = zip(np.moveaxis(recorded, -1, 0), group.saturation, strict=True)
        burnt = np.moveaxis(
            np.array([sample >= level for sample, level in levels]), 0, -1
        )  # as `restored` lies
        if (weight := product(group.verdicts)) is not None:
            burnt &= weight[0][self.tile.inner] > 0
        if burnt.any():
            places = np.nonzero(burnt_areas(burnt))
            restored[places] = np.maximum(restored[places], recorded[places])
        return restored


def rim_reaches_core(model: Model, level: float) -> bool:
    """Whether an error at a tile's edge would cross the overlap, as a long trail in little noise makes it."""
    overlap = model.blur.size() + OVERLAP
    grid = Grid.around((4 * overlap,) * 2, (0, 0))
    transfer = grid.transfer(model.blur.kernel())
    factor, shape = model.prior.gaussian_precision(grid)
    noise = np.float32(model.noise.variance(level) * factor) * model.noise.power(grid) * shape
    energy = grid.inverse(np.conj(transfer) / (np.abs(transfer) ** 2 + noise)) ** 2  # of the Wiener filter
    near = np.roll(energy, (overlap, overlap), (0, 1))[: 2 * overlap + 1, : 2 * overlap + 1]
    return bool(near.sum() < (1 - _FAR_SHARE) * energy.sum())
