"""Restore one block. A `Problem` holds all that this takes, so it can travel to another process or machine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.blas import serial_blas
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation, Patch
from ebdeblur.run.methods import Restored
from ebdeblur.sample.uncertainty import posterior_variance
from ebdeblur.settings import Settings, usable_cores
from ebdeblur.solve import scaled_gradient
from ebdeblur.solve.minimise import Solver, minimise
from ebdeblur.threads import Each, shared_map

DRAWS = 12  # of the bootstrap; each voxel's neighbours then share in its estimate
_NEIGHBOURHOOD = (5, 13, 13)  # taken twice, it holds a spot and thousands of voxels
_FAINT = 0.01  # photons; where there is less light than this, there is little to give back
_LARGEST_RATIO = 2.0
Tick = Callable[[], None]


@dataclass(frozen=True)
class Problem:
    patch: Patch
    model: Model
    settings: Settings
    seed: tuple[int, ...]


def planned_steps(model: Model, settings: Settings) -> int | None:
    """The ticks that a block takes, if that is known ahead."""
    if settings.solver != scaled_gradient.NAME:
        return None
    return _steps(model, settings) * (1 + DRAWS * settings.uncertainty)


def _steps(model: Model, settings: Settings) -> int:
    return settings.solver_iterations or scaled_gradient.steps_for(model)


def restore_block(problem: Problem, tick: Tick = lambda: None, cores: int | None = None) -> Restored:
    """Its `field` and `variance` are over the patch."""
    patch, model, settings = problem.patch, problem.model, problem.settings
    if patch.empty:
        return Restored(np.full_like(patch.values, max(float(model.floor), 0)), [], True)
    random = np.random.default_rng(problem.seed)
    with serial_blas(), shared_map(settings.threads or cores or usable_cores()) as each:
        restored, prediction = _solved(problem, each, tick)
        if not settings.uncertainty:
            return restored
        if not model.floored:
            variance, size = posterior_variance(
                Observation.of(patch, model.blur.kernel().shape), model, random, tick
            )
            return replace(restored, variance=variance, effective_sample_size=size)

        # The sampler does not know the floor, which is what pins a dark volume down: record the result again.
        squares, loudness = (
            np.zeros_like(prediction),
            1 if patch.weight is None else np.maximum(patch.weight, 1e-6) ** -0.5,
        )
        for _ in range(DRAWS):
            noise = np.array([model.noise.corrupt(plane, random) - plane for plane in prediction], np.float32)
            values = np.where(np.isnan(patch.values), patch.values, prediction + loudness * noise)
            if patch.clipped is not None:
                values = np.where(patch.clipped, np.minimum(values, patch.values), values)
            again, _ = _solved(replace(problem, patch=replace(patch, values=values)), each, tick)
            squares += (again.field - restored.field) ** 2
    variance = np.maximum(ndimage.uniform_filter(squares / DRAWS, (1, 3, 3)), 0)
    return replace(restored, variance=variance, effective_sample_size=DRAWS)


def _solved(problem: Problem, each: Each, tick: Tick) -> tuple[Restored, np.ndarray]:
    """The MAP, and the data that it predicts."""
    patch, model, settings = problem.patch, problem.model, problem.settings
    if settings.solver != scaled_gradient.NAME:
        kernel = model.blur.kernel()
        seen = Observation.of(patch, kernel.shape)
        solution = minimise(seen, model, Solver.of(settings, model), watch=lambda _: tick())
        rows = [{"objective": objective, "residual": residual} for objective, residual in solution.history]
        prediction = seen.grid.filter(solution.field, seen.grid.transfer(kernel))
        return Restored(seen.crop(solution.field), rows, solution.converged), seen.crop(prediction)

    descent, rows = scaled_gradient.Descent(patch, model, each), []
    tolerance, change = settings.solver_tolerance, math.inf
    for objective in descent.steps(model, _steps(model, settings)):
        tick()
        change = abs(objective - rows[-1]["objective"]) / (objective or 1) if rows else math.inf
        rows.append({"objective": objective})
        if tolerance and change <= tolerance:
            break
    scene, prediction = descent.scene(), descent.prediction()
    del descent
    if settings.refine:
        prediction = _give_back_light(scene, prediction, patch, model)
    return Restored(scene, rows, not tolerance or change <= tolerance), prediction


def _give_back_light(scene: np.ndarray, prediction: np.ndarray, patch: Patch, model: Model) -> np.ndarray:
    """The prior takes a few per cent of the light, and more of a dim object's. Scale the scene, in place, so that
    every neighbourhood predicts as much as it recorded. Returns the new prediction, near enough."""
    offset, faint = np.float32(model.noise["offset"]), np.float32(_FAINT * model.noise["gain"])
    predicted, recorded = (
        prediction - offset,
        np.where(np.isnan(patch.values), prediction, patch.values) - offset,
    )
    if patch.clipped is not None:
        np.maximum(recorded, predicted, out=recorded, where=patch.clipped)
    if patch.weight is not None:
        recorded = predicted + patch.weight * (recorded - predicted)
    ratio, below = (_locally(values) + faint for values in (recorded, predicted))
    np.clip(np.divide(ratio, below, out=ratio), 0, _LARGEST_RATIO, out=ratio)
    scene -= offset
    scene *= ratio
    scene += offset
    return predicted * ratio + offset


def _locally(values: np.ndarray) -> np.ndarray:
    smooth = ndimage.uniform_filter(values, _NEIGHBOURHOOD)
    return ndimage.uniform_filter(smooth, _NEIGHBOURHOOD, output=smooth)
