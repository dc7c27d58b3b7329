"""Restore a photograph that the plain model does not fit: all colours at once, as light or as ink."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from PIL import Image
from scipy import ndimage

from ebdeblur.driver.tiles import TileRestorer
from ebdeblur.driver.tiling import Tile
from ebdeblur.numerics.binning import block_means
from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.problem.blurs.kernels import coarsest_step, decimated
from ebdeblur.problem.model import Model
from ebdeblur.run.methods import Restored
from ebdeblur.scene.colour import Tones, from_linear, linear_slope, to_linear
from ebdeblur.scene.group import Group
from ebdeblur.scene.paper import paper_level
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.settings import Settings
from ebdeblur.solve.photograph import STEPS, Exposure, descend

NO_PHOTOGRAPH = (
    "--params is of a photograph, but this picture or these options need the plain model, which is used"
)
_NEARLY_WHITE = 0.99  # a coder leaves ripples in what was clipped
_STORED_SHIFT = 0.02  # `Exposure.shift` for values that are shown as they are
_INK_PRIOR = 0.3  # of θ: the paper does much of the prior's work, and at full weight it runs letters together
_SOLID = 0.03  # of white: in a darker area that is wider than the blur, the paper does none
_MOST_CHANGE = 0.2  # of white, in the typical pixel; only a kernel that the picture never had does more
_PAPER_MAP = 500  # px along the longer side of the map of the paper's level


def white_of(group: Group) -> float | None:
    """If it is one plane of 8 bits, or of colour in 16 bits or in floats from 0 to 1."""
    pixels, colour = group.pixels, group.pixels.shape[-1] == 3
    if len(group.planes) > 1 or not group.alone or group.periodic or group.white is not None:
        return None
    if pixels.dtype == np.uint8 or (colour and pixels.dtype == np.uint16):
        return float(np.iinfo(pixels.dtype).max)
    sample = pixels[..., ::8, ::8, :]
    return 1.0 if colour and pixels.dtype.kind == "f" and 0 <= sample.min() <= sample.max() <= 1 else None


def tones_of(group: Group, model: Model, settings: Settings) -> Tones | None:
    """Of the lead channel; None unless it is a photograph, and nothing asks for the plain model or its solvers."""
    plain = model.prior.given or model.noise.given or model.floored or settings.refine or settings.uncertainty
    solver = settings.solver, settings.solver_tolerance, settings.sampler
    usual = model.prior.family == "tv" and model.noise.GAUSSIAN and solver == ("admm", None, "preconditioned")
    if plain or not usual or (white := white_of(group)) is None:
        return None
    levels = (np.array([0, white]) - group.offset[:, None]) * group.scale
    return Tones(*group.space.mix(levels, group.space.lead).tolist())


@dataclass(frozen=True)
class PhotographRestorer(TileRestorer):
    def _tile(self, number: int, tile: Tile, helper: Executor | None = None) -> list[Restored]:
        group, patches = self.group, self.group.patches(tile.plane, tile.region)
        if patches[0].empty:
            return [Restored(np.empty(0), [], True)] * len(patches)
        model = self.models[0]
        kernel = model.blur.local(tile.place(group.frame)).kernel()
        lead = patches[0]
        if spikes := spike_verdict(lead, kernel, model.noise["sigma"]):
            lead = lead.weighted(spikes.weight)
            self.log.note(spikes.note)
        values = np.moveaxis(group.pixels[tile.plane][tile.region], -1, 0) / np.float32(self._white)
        weight = np.ones_like(lead.values) if lead.weight is None else lead.weight
        if lead.weight is not None:
            values = np.array([smooth_fill(plane, weight > 0) for plane in values])
        scene = self._solved(values.astype(np.float32), weight, kernel, tile)
        if self.request.settings.guard and not np.median(np.abs(scene - values)[:, ::4, ::4]) < _MOST_CHANGE:
            return super()._tile(number, tile, helper)  # whose guard says where the model fails
        scene = ((scene * self._white - group.offset[:, None, None]) * group.scale).astype(np.float32)
        return [Restored(group.space.mix(scene, channel), [], True) for channel in range(len(scene))]

    def _solved(self, values: np.ndarray, weight: np.ndarray, kernel: np.ndarray, tile: Tile) -> np.ndarray:
        """In shares of white. A wide, smooth kernel has erased all that larger pixels cannot hold."""
        model, step, unit = self.models[0], self._step, self.group.scale * self._white
        photograph = model.photograph
        assert photograph is not None
        small, theta = _reduced(values, step), model.prior["theta"] * unit * step
        seen = Exposure(small, (model.noise["sigma"] / unit / step) ** 2, _reduced(weight[None], step))
        steps = self.request.settings.solver_iterations or STEPS
        solve = partial(descend, kernel=decimated(kernel, step), error=photograph.kernel_error, steps=steps)
        if photograph.paper:
            paper = self._paper_under(tile, small.shape[1:])
            scene = paper - solve(_as_ink(seen, paper, len(kernel) // step + 1), theta=theta * _INK_PRIOR)
        elif photograph.gamma:
            scene = from_linear(solve(_as_light(self._with_clipping(seen)), theta=theta), 1.0)
        else:
            scene = solve(replace(self._with_clipping(seen), shift=_STORED_SHIFT), theta=theta)
        return _enlarged(scene, step)[:, : values.shape[1], : values.shape[2]]

    def _with_clipping(self, seen: Exposure) -> Exposure:
        if (saturation := self.group.saturation) is None:
            return seen
        return replace(seen, clipped=seen.light >= _NEARLY_WHITE * saturation[:, None, None] / self._white)

    def _paper_under(self, tile: Tile, shape: tuple[int, ...]) -> np.ndarray:
        levels, side = self._paper
        places = (
            (part.start + (np.arange(n) + 0.5) * self._step) / side - 0.5
            for part, n in zip(tile.region, shape, strict=True)
        )
        grid = np.meshgrid(*places, indexing="ij")
        return np.array([ndimage.map_coordinates(level, grid, order=1, mode="nearest") for level in levels])

    @cached_property
    def _paper(self) -> tuple[list[np.ndarray], int]:
        """Each colour's level, on blocks of this side."""
        side = math.ceil(max(self.group.frame) / _PAPER_MAP)
        colours = np.moveaxis(self.group.pixels[self.group.planes[0]], -1, 0)
        maps = (block_means(colour, side).astype(np.float32) / self._white for colour in colours)
        return [paper_level(each, self.models[0].blur.deviation() / side) for each in maps], side

    @cached_property
    def _step(self) -> int:
        return coarsest_step(self.models[0].blur.kernel())

    @cached_property
    def _white(self) -> float:
        return white_of(self.group) or 1.0


def _as_ink(stored: Exposure, paper: np.ndarray, blur_side: int) -> Exposure:
    ink = paper - stored.light
    solid = ndimage.grey_opening(np.mean(ink, axis=0), blur_side)
    return replace(stored, light=ink, variance=stored.variance * (1 + np.maximum(solid, 0) / _SOLID))


def _as_light(stored: Exposure) -> Exposure:
    variance = stored.variance * linear_slope(stored.light, 1.0) ** 2
    return replace(stored, light=to_linear(stored.light, 1.0), variance=variance, root=True)


def _reduced(planes: np.ndarray, step: int) -> np.ndarray:
    if step == 1:
        return planes
    whole = np.pad(planes, [(0, 0), *((0, -n % step) for n in planes.shape[1:])], "edge")
    return np.array([block_means(plane, step) for plane in whole])


def _enlarged(planes: np.ndarray, step: int) -> np.ndarray:
    if step == 1:
        return planes
    size = planes.shape[2] * step, planes.shape[1] * step
    return np.array([Image.fromarray(np.float32(p)).resize(size, Image.Resampling.BICUBIC) for p in planes])
