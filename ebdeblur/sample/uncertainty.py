"""Error bars: the posterior variance from a chain at fixed parameters, and new data for a bootstrap."""

from dataclasses import replace

import numpy as np

from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation
from ebdeblur.problem.problem import Problem
from ebdeblur.sample.preconditioned import PreconditionedSampler

_WARM_UP = 50
_BATCHES, _BATCH = 8, 60  # a batch is several times longer than the chain's memory


def posterior_variance(
    seen: Observation, model: Model, random: np.random.Generator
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


def recorded_again(problem: Problem, prediction: np.ndarray, random: np.random.Generator) -> Problem:
    """The problem with other data, as they might have come if this prediction were right."""
    seen = problem.measurement
    data = np.array([problem.noise.corrupt(line, random) - line for line in prediction], np.float32)
    data *= np.divide(1, np.sqrt(seen.weight), out=np.zeros_like(data), where=seen.weight > 0)
    data += prediction
    np.minimum(data, seen.data, out=data, where=seen.clipped)
    return replace(problem, measurement=replace(seen, data=data))
