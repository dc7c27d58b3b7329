"""Error bars: the posterior variance from a chain at fixed parameters, and new data for a bootstrap."""

from dataclasses import replace

import numpy as np

from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.sample.preconditioned import PreconditionedSampler

_WARM_UP = 50
_BATCHES, _BATCH = 8, 60  # a batch is several times longer than the chain's memory


def posterior_variance(
    seen: Measurement, model: Model, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The variance over the frame, and the effective sample size of a typical pixel, by batch means."""
    sampler = PreconditionedSampler(seen, model, random)
    for _ in range(_WARM_UP):
        sampler.advance(model)
    centre = seen.crop(sampler.image).copy()  # sums of small deviations keep their digits in float32
    squares, means = np.zeros_like(centre), np.zeros((_BATCHES, *centre.shape), np.float32)
    for mean in means:
        for _ in range(_BATCH):
            sampler.advance(model)
            deviation = seen.crop(sampler.image) - centre
            mean += deviation
            squares += np.square(deviation, out=deviation)
    means /= _BATCH
    error_of_mean = means.var(axis=0, ddof=1) / _BATCHES
    variance = np.maximum(squares / (_BATCHES * _BATCH) - means.mean(axis=0) ** 2, 0) + error_of_mean
    return variance, float(1 / np.mean(error_of_mean / variance))


def recorded_again(problem: Problem, prediction: np.ndarray, random: np.random.Generator | None) -> Problem:
    """The problem with the data that might have come if this prediction were right; without `random`, noiseless."""
    seen, data = problem.measurement, prediction.copy()
    if random is not None:
        for line, weight in zip(data, seen.weight, strict=True):  # a line at a time keeps the memory flat
            line += (problem.noise.corrupt(line, random) - line) / np.sqrt(
                np.where(weight > 0, weight, np.inf)
            )
    np.minimum(data, seen.data, out=data, where=seen.clipped)
    return replace(problem, measurement=replace(seen, data=data))
