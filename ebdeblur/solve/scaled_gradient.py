"""The MAP of a volume under Poisson noise and x ≥ 0: gradient descent, scaled as in Richardson-Lucy, with momentum.

In photons above the camera's offset, with the read noise taken as s more photons on both sides:

    xₖ₊₁ = max(vₖ − (vₖ + s)/dₖ · [Hᵀ(w·(1 − y/(Hvₖ + s))) + θ·∇g(vₖ)], 0)
    vₖ₊₁ = xₖ₊₁ + k/(k + 3)·(xₖ₊₁ − xₖ)                                          Nesterov

w are the voxels' weights, and d joins Hᵀw with (v + s) times a bound on the prior's curvature. Without the prior
and the momentum it is Richardson-Lucy. The number of steps follows from the model alone,
so every block and time point of a stack is treated alike.

Haze that a wide-field stack records may come from faint light in the frame or from beyond it, and the data hardly
say which. So a prior with a knee also puts a small price on the frame's light, which leaves such haze outside.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy import float32
from scipy import ndimage

from ebdeblur.errors import DivergedError
from ebdeblur.numerics.volume import descent
from ebdeblur.numerics.volume.convolution import OpenConvolution
from ebdeblur.numerics.volume.slabs import over_slabs
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Patch
from ebdeblur.threads import Each

NAME = "scaled-gradient"
_PASSES = {
    "tv": (descent.gradient_stiffness, descent.gradient_step),
    "hessian": (descent.hessian_stiffness, descent.hessian_step),
}
_LEAST_SHIFT = 0.02  # photons; without it one count where none is expected would cost without limit
_LEAST_SEEN = 0.01  # of its light: a voxel of the rim that sends the frame less takes shorter steps
_STEPS, _FEWEST_STEPS, _MOST_STEPS = (
    15.0,
    40,
    200,
)  # over √‖h‖: 45 for a confocal PSF, 130 for a wide-field one
_SMOOTHING = 0.003  # e in √(θ²t² + e²); a sharper corner gains little, and slows the descent in flat places
_FIRST_SMOOTHING, _SHARPENING = (
    30.0,
    0.08,
)  # a flat start sticks in a sharp corner; over this share of the steps
_HEAVY = 0.25  # θ over ‖h‖, in photons, from which the corner must widen or a flat start would never move
_LONGEST_FOR_HEAVY = 3.0  # times the usual steps
_PRICE = 0.25  # of a voxel's light, in noise deviations of the data's slope at the knee's level
_KNEE = 0.5  # of the mean count, weighted by itself so that empty space has no say
_CHUNK = 1 << 14  # voxels, whose stencils stay in the cache from one loop to the next


def obstacle(model: Model, periodic: bool) -> str | None:
    """What this solver needs, and these options lack."""
    needs = {
        "a volume": model.blur.rank == 3,
        "--noise poisson": model.noise.family == "poisson",
        "--nonnegative": model.floored,
        "--boundary open": not periodic,
        f"--prior {' or '.join(_PASSES)}": model.prior.family in _PASSES,
    }
    return next((need for need, met in needs.items() if not met), None)


def with_knee(model: Model, patch: Patch) -> Model:
    """A Hessian prior whose θ is free and that has no knee gets one, from the light in this patch."""
    prior, noise = model.prior, model.noise
    if prior.family != "hessian" or not prior.free or "knee" in prior.values:
        return model
    excess = patch.values[np.isfinite(patch.values)].astype(float) - noise["offset"]
    read = noise["sigma"] ** 2 / noise["gain"]
    light = (
        float(np.mean(excess**2)) / (max(float(excess.mean()), 0) + read + _LEAST_SHIFT * noise["gain"])
        + read
    )
    return replace(
        model, prior=replace(prior.at(knee=_KNEE * light), source={**prior.source, "knee": "mean"})
    )


def usual_steps(kernel: np.ndarray) -> int:
    """A blur that spreads a point over more voxels takes longer to undo."""
    return min(max(round(_STEPS / math.sqrt(np.linalg.norm(kernel))), _FEWEST_STEPS), _MOST_STEPS)


def steps_for(model: Model) -> int:
    """So does a heavy prior, which shortens every step."""
    return round(usual_steps(model.blur.kernel()) * min(math.sqrt(_heaviness(model)), _LONGEST_FOR_HEAVY))


def _heaviness(model: Model) -> float:
    theta = model.prior["theta"] * model.noise["gain"]
    return max(theta / (_HEAVY * float(np.linalg.norm(model.blur.kernel()))), 1)


class Descent:
    """Keeps its state between runs, so that a path of weights costs little more than one of them."""

    def __init__(self, patch: Patch, model: Model, each: Each = map) -> None:
        kernel, noise, self._each = model.blur.kernel(), model.noise, each
        self._offset, self._gain = noise["offset"], noise["gain"]
        self.shift = float32(max((noise["sigma"] / self._gain) ** 2, _LEAST_SHIFT))
        self.counts = self.in_photons(np.nan_to_num(patch.values, nan=self._offset))
        self._weight = np.ones_like(self.counts) if patch.weight is None else patch.weight.astype(float32)
        self.level = max(float(np.mean(self.counts, where=self._weight > 0, dtype=float)), float(self.shift))
        if patch.clipped is not None:
            np.negative(self._weight, out=self._weight, where=patch.clipped)
        z, y, x = (float32(step**-2) for step in patch.spacing or (1, 1, 1))
        self._gains = z, y, x
        self._blur = OpenConvolution(patch.values.shape, kernel, each)
        _, rows, columns = self._blur.shape
        self._strides, self._size = (columns, rows * columns), math.prod(self._blur.shape)
        self._reach = (
            rows * columns + columns + 1
        )  # of a stencil; each array has twice this to spare at its ends
        self._x, self._ahead, self._slope, self._stiffness, self._seen = (
            np.zeros(self._size + 4 * self._reach, float32) for _ in range(5)
        )
        knee = model.prior.values.get("knee")
        self._knee = float32(0 if knee is None else max(knee / self._gain, float(self.shift)))
        self._bent = np.empty_like(self._ahead) if self._knee else self._ahead
        self._grip = _grip(kernel, len(self.counts), self._blur.shape[0])
        self._blurred = np.empty_like(self.counts)
        self._spread, self._usual = float(np.linalg.norm(kernel)), usual_steps(kernel)
        self.restart()

    def restart(self, kernel: np.ndarray | None = None) -> None:
        """From a flat scene, and perhaps with another kernel of the same shape."""
        if kernel is not None:
            self._blur.use(kernel)
        self._blur.adjoint(np.abs(self._weight), self._volume(self._seen))
        np.maximum(self._seen, _LEAST_SEEN, out=self._seen)
        self._x[:] = self._ahead[:] = self.level - self.shift
        self._count = 0

    def in_photons(self, values: np.ndarray) -> np.ndarray:
        """Shifted. Read noise may leave a count below zero, and cutting it off there would add light."""
        counts = (values - float32(self._offset)) / float32(self._gain) + self.shift
        return np.ascontiguousarray(np.maximum(counts, -self.shift), float32)

    @property
    def noise_weight(self) -> float:
        """The θ whose pull equals the noise in the data's slope. Good weights lie a little under it."""
        return self._spread / math.sqrt(self.level) / self._gain

    def steps(self, model: Model, count: int) -> Iterator[float]:
        """Take up to this many, and yield the objective before each. Its data term is half of χ²."""
        stiffen, step = _PASSES[model.prior.family]
        theta = float32(model.prior["theta"] * self._gain)
        rounding = _SMOOTHING * _heaviness(model) ** 1.5
        for _ in range(count):
            early = _FIRST_SMOOTHING * math.exp(-self._count / (_SHARPENING * self._usual))
            smoothing = float32(rounding * (1 + early))
            self._blur.forward(self._volume(self._ahead), self._blurred)
            misfit = over_slabs(self._each, self._data_slope, len(self.counts), self.counts[0].size)
            self._blur.adjoint(self._blurred, self._volume(self._slope))
            if self._knee:
                over_slabs(self._each, self._bend, self._x.size, 1)
                over_slabs(self._each, self._price, len(self.counts), self.counts[0].size)
            planes = len(self._grip), self._strides[1]
            penalty = sum(over_slabs(self._each, partial(self._stiffen, stiffen, theta, smoothing), *planes))
            over_slabs(self._each, partial(self._descend, step), *planes)
            over_slabs(self._each, self._extrapolate, self._x.size, 1)
            self._count += 1
            if not math.isfinite(objective := sum(misfit) + penalty):
                raise DivergedError("the solver diverged; check the values given in --prior and --noise")
            yield objective

    def scene(self) -> np.ndarray:
        """Over the frame, in the data's units."""
        return self._volume(self._x)[self._blur.inner] * float32(self._gain) + float32(self._offset)

    def expected_counts(self) -> np.ndarray:
        """Hx + s. The next step overwrites the array."""
        self._blur.forward(self._volume(self._x), self._blurred)
        np.maximum(self._blurred, 0, out=self._blurred)
        self._blurred += self.shift
        return self._blurred

    def prediction(self) -> np.ndarray:
        """Hx in the data's units."""
        return (self.expected_counts() - self.shift) * float32(self._gain) + float32(self._offset)

    def _volume(self, flat: np.ndarray) -> np.ndarray:
        return flat[2 * self._reach : -2 * self._reach].reshape(self._blur.shape)

    def _data_slope(self, slab: slice) -> float:
        arrays = (self._blurred, self.counts, self._weight)
        blurred, counts, weight = (array[slab].ravel() for array in arrays)
        return descent.poisson_slope(blurred, counts, weight, self.shift)

    def _bend(self, part: slice) -> None:
        descent.bend(self._ahead[part], self._knee, self._bent[part])

    def _price(self, slab: slice) -> None:
        slope, seen = (self._volume(flat)[self._blur.inner][slab] for flat in (self._slope, self._seen))
        slope += float32(_PRICE * self._spread / math.sqrt(self._knee)) * seen

    def _extrapolate(self, part: slice) -> None:
        momentum = float32(self._count / (self._count + 3))
        descent.extrapolate(self._slope[part], momentum, self.shift, self._x[part], self._ahead[part])

    def _stiffen(
        self, kernel: Callable[..., float], theta: float32, smoothing: float32, slab: slice
    ) -> float:
        """Where a stencil would leave the volume, w stays 0, and so the prior's boundary is free."""
        penalty = 0.0
        for plane in range(slab.start, slab.stop):
            grip = self._grip[plane]
            for run in self._runs(plane, self._reach):
                arguments = (grip * theta, grip * smoothing, self._gains, *self._strides, *run)
                penalty += kernel(self._bent, *arguments, self._stiffness)
        return penalty

    def _descend(self, kernel: Callable[..., None], slab: slice) -> None:
        scene = self._ahead, self._bent, self._knee
        arguments = (*scene, self._stiffness, self._seen, self.shift, self._gains, *self._strides)
        for plane in range(slab.start, slab.stop):
            for run in self._runs(plane, 0):
                kernel(*arguments, *run, self._slope)

    def _runs(self, plane: int, margin: int) -> list[tuple[int, int]]:
        """The flat indices of a plane, in short runs, less a margin at both ends of the volume."""
        first = 2 * self._reach + max(plane * self._strides[1], margin)
        last = 2 * self._reach + min((plane + 1) * self._strides[1], self._size - margin)
        return [(start, min(start + _CHUNK, last)) for start in range(first, last, _CHUNK)]


def _grip(kernel: np.ndarray, frame: int, scene: int) -> np.ndarray:
    """The prior's weight in each plane: in the rim it fades as the data's does.

    At full weight it would make light dearer out there, and so push the rim's haze into the first and last planes.
    """
    rim, light = (scene - frame) // 2, kernel.sum(axis=(1, 2))
    seen = ndimage.correlate1d(np.pad(np.ones(frame), rim), light, mode="constant")
    edges = np.where(np.arange(scene) < rim, seen[rim], seen[-rim - 1])
    grip = np.clip(seen / np.maximum(edges, _LEAST_SEEN), _LEAST_SEEN, 1)
    grip[rim:-rim] = 1
    return grip.astype(float32)
