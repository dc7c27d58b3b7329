"""A photograph that the plain model does not fit: all colours at once, as light or as ink."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from PIL import Image
from scipy import ndimage

from ebdeblur.numerics.binning import block_means
from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.problem.blurs.kernels import coarsest_step, decimated
from ebdeblur.problem.inexact_kernel import InexactKernel
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.base import Part
from ebdeblur.recipes.planes.plain import PlainPart
from ebdeblur.scene.colour import RGB, Tones, from_linear, linear_slope, to_linear
from ebdeblur.scene.group import Group
from ebdeblur.scene.paper import paper_level
from ebdeblur.settings import Settings
from ebdeblur.solve.base import Solver
from ebdeblur.solve.descent.solver import ScaledDescent
from ebdeblur.threads import Each

NO_PHOTOGRAPH = (
    "--params is of a photograph, but this picture or these options need the plain model, which is used"
)
_NEARLY_WHITE = 0.99  # a coder leaves ripples in what was clipped
_DIMMEST = 1 / 8  # of white; floats that stay under it are on some scale of their own
_STEPS = 60  # 150 gain 0.2 dB on real shake
_STORED_SHIFT = 0.02  # `SharedEdges.shift` for values that are shown as they are
_INK_PRIOR = 0.3  # of θ: the paper does much of the prior's work, and at full weight it runs letters together
_SOLID = 0.03  # of white: in a darker area that is wider than the blur, the paper does none
_MOST_CHANGE = 0.2  # of white, in the typical pixel; only a kernel that the picture never had does more
_PAPER_MAP = 500  # px along the longer side of the map of the paper's level


def white_of(group: Group) -> float | None:
    """If it is one plane of 8 bits, or of colour in 16 bits or from 0 to 1. Floats may hold any of these."""
    pixels, colour = group.pixels, group.pixels.shape[-1] == 3
    if len(group.planes) > 1 or not group.alone or group.periodic or group.white is not None:
        return None
    if pixels.dtype == np.uint8 or (colour and pixels.dtype == np.uint16):
        return float(np.iinfo(pixels.dtype).max)
    sample = pixels[..., ::8, ::8, :]
    if pixels.dtype.kind != "f" or not sample.min() >= 0:
        return None
    white = next((level for level in (1.0, 255.0, 65535.0) if sample.max() <= level), None)
    if white is None or (white > 1 and sample.max() < _DIMMEST * white):
        return None
    if not colour:  # grey floats are more often a measurement, unless they have the steps of 8 bits
        steps = sample * (255 / white)
        return white if np.abs(steps - steps.round()).max() < 1e-3 else None
    return white


def admits_photograph(model: Model, settings: Settings) -> bool:
    """Whether nothing asks for the papers' model, sampler or solvers."""
    solver = settings.solver, settings.solver_tolerance, settings.sampler
    usual = model.prior.family == "tv" and model.noise.GAUSSIAN and solver == ("admm", None, "preconditioned")
    return usual and not (model.prior.given or model.noise.given)


def tones_of(group: Group) -> Tones | None:
    """Of the brightness; None unless it may be a photograph."""
    if (white := white_of(group)) is None or group.space is RGB:
        return None
    levels = (np.array([0, white]) - group.offset[:, None]) * group.scale
    return Tones(*group.space.mix(levels, group.space.lead).tolist())


@dataclass(frozen=True)
class Sheet:
    """What all tiles of a photograph share."""

    white: float
    step: int  # a wide, smooth kernel has erased all that pixels of this side cannot hold
    paper: list[np.ndarray]  # each colour's level, if it is print
    paper_side: int  # of the blocks that those maps are on

    @classmethod
    def of(cls, group: Group, model: Model) -> "Sheet":
        white, side = white_of(group) or 1.0, math.ceil(max(group.frame) / _PAPER_MAP)
        colours = (
            np.moveaxis(group.pixels[group.planes[0]], -1, 0)
            if model.photograph and model.photograph.paper
            else ()
        )
        maps = (block_means(colour, side).astype(np.float32) / white for colour in colours)
        paper = [paper_level(each, model.blur.deviation() / side) for each in maps]
        return cls(white, coarsest_step(model.blur.kernel()), paper, side)


@dataclass(frozen=True)
class PhotographPart(PlainPart):
    """Its one problem is in shares of white."""

    sheet: Sheet

    @property
    def sampled(self) -> bool:
        return False

    @property
    def white(self) -> float:
        return 1.0

    @property
    def pixel_side(self) -> int:
        return self.sheet.step

    def problems(self, each: Each) -> Iterator[tuple[Problem, Solver]]:
        if not (patches := self.patches()):
            return
        group, step, model = self.group, self.sheet.step, self.models[0]
        assert model.photograph is not None
        lead = self.without_spikes(patches[0], model.blur.kernel(), model.noise["sigma"])
        values = (
            self._stored
            if lead.weight is None
            else np.array([smooth_fill(v, lead.weight > 0) for v in self._stored])
        )
        light, weight = (
            _reduced(values, step),
            None if lead.weight is None else _reduced(lead.weight[None], step),
        )
        clipped, loudness = None, np.ones((), np.float32)
        if group.saturation is not None:
            clipped = light >= _NEARLY_WHITE * group.saturation[:, None, None] / self.sheet.white
        unit, kernel = group.scale * self.sheet.white, decimated(model.blur.kernel(), step)
        theta = model.prior["theta"] * unit * step
        if model.photograph.paper:
            light, clipped, prior = self._paper - light, None, SharedEdges({"theta": theta * _INK_PRIOR})
            solid = ndimage.grey_opening(np.mean(light, axis=0), model.blur.size() // step + 1)
            loudness = 1 + np.maximum(solid, 0) / _SOLID
        elif model.photograph.gamma:
            light, loudness = to_linear(light, 1.0), linear_slope(light, 1.0) ** 2
            prior = SharedEdges({"theta": theta}, root=True)
        else:
            prior = SharedEdges({"theta": theta}, shift=_STORED_SHIFT)
        patch, sigma = (
            Patch(np.asarray(light, np.float32), weight, clipped),
            model.noise["sigma"] / unit / step,
        )
        problem = InexactKernel.stated(patch, kernel, model.photograph.kernel_error, sigma, prior, loudness)
        yield problem, ScaledDescent.of(self.settings, _STEPS)

    def channels(self, results: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        (scene,), group, photograph = results, self.group, self.models[0].photograph
        assert photograph is not None
        scene = (
            self._paper - scene
            if photograph.paper
            else from_linear(scene, 1.0)
            if photograph.gamma
            else scene
        )
        scene = _enlarged(scene, self.sheet.step)[:, : self.tile.shape[0], : self.tile.shape[1]]
        scene = ((scene * self.sheet.white - group.offset[:, None, None]) * group.scale).astype(np.float32)
        return [group.space.mix(scene, channel) for channel in range(len(scene))]

    def instead(self, channels: Sequence[np.ndarray]) -> Part | None:
        """The plain model, whose guard says where the kernel fails."""
        scene = self.group.to_file(np.array([channel[::4, ::4] for channel in channels]), np.float32)
        change = np.abs(scene - self.group.pixels[0, ::4, ::4]) / self.sheet.white
        if not np.nanmedian(change) >= _MOST_CHANGE:
            return None
        return PlainPart(**{field.name: getattr(self, field.name) for field in fields(PlainPart)})

    @property
    def _stored(self) -> np.ndarray:
        return np.asarray(
            np.moveaxis(self.group.pixels[0], -1, 0) / np.float32(self.sheet.white), np.float32, "C"
        )

    @cached_property
    def _paper(self) -> np.ndarray:
        step, side = self.sheet.step, self.sheet.paper_side
        places = (
            (np.arange(part.start, part.stop, step) + step / 2) / side - 0.5 for part in self.tile.region
        )
        grid = np.meshgrid(*places, indexing="ij")
        return np.array(
            [ndimage.map_coordinates(level, grid, order=1, mode="nearest") for level in self.sheet.paper]
        )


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
