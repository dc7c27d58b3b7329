"""The priors as the descent sees them: Σ√(θ²|Du|² + e²), with u = x, or u = 2·√(knee·(x + knee)) above a knee."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy import float32
from scipy import ndimage

from ebdeblur.numerics.fourier import Shape
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors.base import Prior
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.problem.problem import Problem
from ebdeblur.solve.descent import passes
from ebdeblur.solve.descent.fits import LEAST_SEEN, LEAST_SHIFT, PhotonFit
from ebdeblur.threads import Each, over_slabs

VOLUME_PASSES: dict[str, tuple[Callable[..., float], Callable[..., None]]] = {
    "tv": (passes.gradient_stiffness, passes.gradient_step),
    "hessian": (passes.hessian_stiffness, passes.hessian_step),
}
_STEPS = 15.0  # over √‖h‖: 45 for a confocal PSF, 130 for a wide-field one
_FEWEST_STEPS, _MOST_STEPS = 40, 200
_SMOOTHING = 0.003  # e; a sharper corner gains little, and slows the descent in flat places
# A flat start sticks in a sharp corner, so e starts this much wider, and narrows over this share of the steps.
_FIRST_SMOOTHING, _SHARPENING = 30.0, 0.08
_HEAVY = 0.25  # θ over ‖h‖, in photons, from which the corner must widen or a flat start would never move
_LONGEST_FOR_HEAVY = 3.0  # times the usual steps
_PRICE = 0.25  # of a voxel's light, in noise deviations of the data's slope at the knee's level
_KNEE = 0.5  # of the mean count, weighted by itself so that empty space has no say
_CHUNK = 1 << 14  # values, whose stencils stay in the cache from one loop to the next
_ROUNDING = 0.004  # of white: the corner of a photograph's |∇u|


def with_knee(model: Model, patch: Patch) -> Model:
    """A Hessian prior whose θ is free and that has no knee gets one, from the light in this patch."""
    prior, noise = model.prior, model.noise
    if prior.family != "hessian" or not prior.free or "knee" in prior.values:
        return model
    excess = patch.values[np.isfinite(patch.values)].astype(float) - noise["offset"]
    read = noise["sigma"] ** 2 / noise["gain"]
    mean = max(float(excess.mean()), 0) + read + LEAST_SHIFT * noise["gain"]
    knee = _KNEE * (float(np.mean(excess**2)) / mean + read)
    return replace(model, prior=replace(prior.at(knee=knee), source={**prior.source, "knee": "mean"}))


def usual_steps(kernel: np.ndarray) -> int:
    """A blur that spreads a point over more voxels takes longer to undo."""
    return min(max(round(_STEPS / math.sqrt(np.linalg.norm(kernel))), _FEWEST_STEPS), _MOST_STEPS)


def steps_for(model: Model) -> int:
    """So does a heavy prior, which shortens every step."""
    kernel = model.blur.kernel()
    heaviness = _heaviness(model.prior["theta"] * model.noise["gain"], float(np.linalg.norm(kernel)))
    return round(usual_steps(kernel) * min(math.sqrt(heaviness), _LONGEST_FOR_HEAVY))


def _heaviness(theta: float, spread: float) -> float:
    return max(theta / (_HEAVY * spread), 1)


class _Penalty:
    """It owns the flat layout of `passes`: every array has twice a stencil's reach to spare at each end."""

    def __init__(self, shape: Shape, gains: tuple[float, ...], each: Each) -> None:
        self._shape, self._each, self._gains = shape, each, tuple(map(float32, gains))
        self._area = shape[1] * shape[2]
        self._strides = shape[2], self._area if gains[0] else 0
        self._reach = sum(self._strides) + 1
        self._stiffness, self._bent = self.new_field(), self.new_field()

    def new_field(self) -> np.ndarray:
        return np.zeros(math.prod(self._shape) + 4 * self._reach, float32)

    def shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat[2 * self._reach : -2 * self._reach].reshape(self._shape)

    def _bend(self, x: np.ndarray, knee: float32) -> np.ndarray:
        if not knee:
            return x
        over_slabs(self._each, lambda part: passes.bend(x[part], knee, self._bent[part]), x.size, 1)
        return self._bent

    def _by_plane(self, work: Callable[[int, int, int], float | None], margin: int = 0) -> float:
        """The sum of `work(plane, first, last)` over short runs, less a margin at both ends of the scene."""
        size = math.prod(self._shape)

        def runs(slab: slice) -> float:
            total = 0.0
            for plane in range(slab.start, slab.stop):
                first = 2 * self._reach + max(plane * self._area, margin)
                last = 2 * self._reach + min((plane + 1) * self._area, size - margin)
                total += sum(
                    work(plane, at, min(at + _CHUNK, last)) or 0 for at in range(first, last, _CHUNK)
                )
            return total

        return float(sum(over_slabs(self._each, runs, self._shape[0], self._area)))

    def _step(self, step: Callable[..., None], *arguments: np.ndarray | float32, slope: np.ndarray) -> None:
        self._by_plane(lambda _, *run: step(*arguments, self._gains, *self._strides, *run, slope))


class ColourPenalty(_Penalty):
    """`SharedEdges`."""

    def __init__(self, shape: Shape, each: Each) -> None:
        super().__init__(shape, (0, 1, 1), each)

    def descend(
        self, prior: Prior, count: int, x: np.ndarray, scaling: np.ndarray, shift: float32, slope: np.ndarray
    ) -> float:
        """Replace the data's `slope` by the next x, and return the penalty at this one."""
        assert isinstance(prior, SharedEdges)
        knee, unit = (shift, 2 * math.sqrt(shift)) if prior.root else (float32(0), 1.0)
        bent, theta, rounding = self._bend(x, knee), float32(prior["theta"] / unit), float32(_ROUNDING * unit)
        penalty = passes.shared_stiffness(self.shaped(bent), theta, rounding, self.shaped(self._stiffness))
        self._step(passes.gradient_step, x, bent, knee, self._stiffness, scaling, shift, slope=slope)
        return penalty


class VolumePenalty(_Penalty):
    """`tv` or `hessian`, on photons.

    Haze that a wide-field stack records may come from faint light in the frame or from beyond it, and the data
    hardly say which. So a prior with a knee also puts a small price on the frame's light, which leaves it outside.
    """

    def __init__(self, problem: Problem, fit: PhotonFit, each: Each) -> None:
        operator, kernel = problem.operator, problem.operator.kernel
        super().__init__(operator.grid.shape, tuple(step**-2 for step in operator.grid.spacing), each)
        self._gain, self._inner = fit.gain, operator.inner
        self._plane_weights = _plane_weights(kernel, problem.measurement.frame[0], self._shape[0])
        self._spread, self._usual = float(np.linalg.norm(kernel)), usual_steps(kernel)

    def descend(
        self, prior: Prior, count: int, x: np.ndarray, scaling: np.ndarray, shift: float32, slope: np.ndarray
    ) -> float:
        """Replace the data's `slope` by the next x, and return the penalty at this one."""
        (stiffen, step), theta = VOLUME_PASSES[prior.family], float32(prior["theta"] * self._gain)
        early = _FIRST_SMOOTHING * math.exp(-count / (_SHARPENING * self._usual))
        smoothing = float32(_SMOOTHING * _heaviness(float(theta), self._spread) ** 1.5 * (1 + early))
        knee = float32(max(prior["knee"] / self._gain, float(shift)) if "knee" in prior.values else 0)
        bent = self._bend(x, knee)

        def price(slab: slice) -> None:
            own, seen = (self.shaped(flat)[self._inner][slab] for flat in (slope, scaling))
            own += float32(_PRICE * self._spread / math.sqrt(knee)) * seen

        def stiffened(plane: int, *run: int) -> float:
            share = self._plane_weights[plane]
            return stiffen(
                bent, share * theta, share * smoothing, self._gains, *self._strides, *run, self._stiffness
            )

        if knee:
            over_slabs(self._each, price, self._shape[0], self._area)
        # Where a stencil would leave the volume, the stiffness stays 0, and so the prior's boundary is free.
        penalty = self._by_plane(stiffened, self._reach)
        self._step(step, x, bent, knee, self._stiffness, scaling, shift, slope=slope)
        return penalty


def _plane_weights(kernel: np.ndarray, frame: int, scene: int) -> np.ndarray:
    """The prior's weight in each plane: in the rim it fades as the data's does.

    At full weight it would make light dearer out there, and so push the rim's haze into the first and last planes.
    """
    rim, light = (scene - frame) // 2, kernel.sum(axis=(1, 2))
    seen = ndimage.correlate1d(np.pad(np.ones(frame), rim), light, mode="constant")
    edges = np.where(np.arange(scene) < rim, seen[rim], seen[-rim - 1])
    weights = np.clip(seen / np.maximum(edges, LEAST_SEEN), LEAST_SEEN, 1)
    weights[rim:-rim] = 1
    return weights.astype(float32)
