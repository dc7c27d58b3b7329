"""The posterior variance of each pixel, from a chain at fixed parameters."""

from collections.abc import Callable

import numpy as np

from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation
from ebdeblur.sample.preconditioned import PreconditionedSampler

_WARM_UP = 50
_BATCHES, _BATCH = 8, 60  # a batch is several times longer than the chain's memory


def posterior_variance(
    seen: Observation, model: Model, random: np.random.Generator, tick: Callable[[], None] = lambda: None
) -> tuple[np.ndarray, float]:
    """The variance over the frame, and the effective sample size of a typical pixel, by batch means."""
    sampler = PreconditionedSampler(seen, model, random)
    for _ in range(_WARM_UP):
        tick()
        sampler.advance(model)
    centre = seen.crop(sampler.image).copy()  # sums of small deviations keep their digits in float32
    squares, means = np.zeros_like(centre), np.zeros((_BATCHES, *centre.shape), np.float32)
    for mean in means:
        for _ in range(_BATCH):
            tick()
            sampler.advance(model)
            deviation = seen.crop(sampler.image) - centre
            mean += deviation
            squares += np.square(deviation, out=deviation)
    means /= _BATCH
    error_of_mean = means.var(axis=0, ddof=1) / _BATCHES
    variance = np.maximum(squares / (_BATCHES * _BATCH) - means.mean(axis=0) ** 2, 0) + error_of_mean
    return variance, float(1 / np.mean(error_of_mean / variance))
