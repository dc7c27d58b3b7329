"""`--refine`: give back some of what the prior took from the MAP. For a plane that is texture, for a volume light."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.solve.base import Solution
from ebdeblur.solve.similar_blocks import with_texture
from ebdeblur.threads import Each

_NEIGHBOURHOOD = (5, 13, 13)  # taken twice, it holds a spot and thousands of voxels
_FAINT = 0.01  # photons; where there is less light than this, there is little to give back
_LARGEST_RATIO = 2.0


def refined(solution: Solution, strength: float = 1.0, each: Each = map) -> Solution:
    """It may overwrite the solution's field."""
    problem, field = solution.problem, solution.field
    if problem.operator.grid.rank == 3:
        _give_back_light(solution)
        return solution
    seen, model = problem.measurement, replace(problem.model, strength=strength)
    if field.ndim == 2:
        return replace(solution, field=with_texture(seen, model, field, each))
    # Each colour as a plain plane, with the weights that the solver ended on, about 1.
    usual, origin = float(np.median(seen.weight[seen.weight > 0])), [s.start for s in problem.operator.inner]
    model, weights = replace(model, noise=model.noise.rescaled(usual**-0.5)), seen.weight / np.float32(usual)
    for colour, data, weight, clipped in zip(field, seen.data, weights, seen.clipped, strict=True):
        plane = Measurement.bare(Patch(data, weight, clipped)).laid_in(problem.operator.grid)
        pilot = np.roll(colour, np.negative(origin), (0, 1))
        colour[:] = np.roll(with_texture(plane, model, pilot, each), origin, (0, 1))
    return solution


def _give_back_light(solution: Solution) -> None:
    """The prior takes a few per cent of the light, and more of a dim object's. Scale the scene, in place, so that
    every neighbourhood predicts as much as it recorded."""
    problem, seen, scene = solution.problem, solution.problem.measurement, solution.picture
    dark, noise = np.float32(problem.floor), problem.noise
    faint = np.float32(_FAINT * noise.values.get("gain", noise.variance(float(dark)) ** 0.5))
    predicted = seen.crop(solution.prediction())
    missing = seen.crop(seen.data) - predicted
    np.maximum(missing, 0, out=missing, where=seen.crop(seen.clipped))
    missing *= seen.crop(seen.weight)
    predicted -= dark
    ratio = _locally(missing)
    ratio /= _locally(predicted) + faint
    scene -= dark
    scene *= np.clip(ratio + 1, 0, _LARGEST_RATIO, out=ratio)
    scene += dark


def _locally(values: np.ndarray) -> np.ndarray:
    smooth = ndimage.uniform_filter(values, _NEIGHBOURHOOD)
    return ndimage.uniform_filter(smooth, _NEIGHBOURHOOD, output=smooth)
