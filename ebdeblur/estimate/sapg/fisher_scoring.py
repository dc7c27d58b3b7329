"""SAPG on the fast path, over the preconditioned sampler and with no step to tune.

    log θₙ₊₁ = log θₙ + 0.2·F⁻¹·Δₙ

Δ is the score, and F the Fisher information of the Gaussian approximation. It stands for the papers' δₙ.
"""

from dataclasses import replace
from itertools import repeat

import numpy as np

from ebdeblur.estimate.gaussian_approximation import fisher_information, with_started_prior
from ebdeblur.estimate.sapg.ascent import Ascent, Schedule, ascend
from ebdeblur.estimate.sapg.published_steps import ascend_as_published
from ebdeblur.estimate.sapg.score import ImageChain, exact_move, needs_prior_chain
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.problem.measurement import Measurement
from ebdeblur.sample.preconditioned import PreconditionedSampler, PriorSampler
from ebdeblur.scene.backdrop import least_weights

_SCHEDULE = Schedule(warm_up=5, burn_in=12, iterations=200, tolerance=0.01)
_GAIN = 0.2  # the share of a Newton step; the chain needs a few steps to answer each
_LARGEST_MOVE = 0.1  # on the log scale; an angle may turn by as many radians
_REFRESH_EVERY = 10  # iterations between Fisher matrices
_LEAST_INFORMATION = 1.0  # as if each parameter were known to a factor of e: it keeps the matrix invertible
_COUPLING = 0.995  # the Gaussian approximation is not exact, so a ridge that it sees as perfectly flat is not
_HELD = "theta was kept from falling further, since bright objects would have let the background's noise grow"


def maximise_marginal_likelihood(task: Task) -> Estimate:
    measurements = task.measurements()
    if task.settings.sampler == "myula":
        least, (ascent, chain) = {}, ascend_as_published(task, measurements)
    else:
        least = least_weights(task.model, measurements) if task.model.blur.rank == 2 else {}
        ascent, chain = _climb(task, measurements, least)
    model = chain.model.at(chain.named(ascent.theta))
    error = np.hypot(_Newton(chain, measurements).standard_error, np.nan_to_num(ascent.monte_carlo_error))
    held = [f"prior.{name}" for name in least if 0.99 < model.prior[name] / least[name] < 1.02]
    return Estimate(
        model.settle("sapg", chain.named(ascent.theta)),
        ascent.converged,
        chain.named(error),
        {name: model.bounds(name) for name in chain.keys if name not in held},
        notes=[_HELD] * bool(held),
    )


def _climb(task: Task, measurements: list[Measurement], least: dict[str, float]) -> tuple[Ascent, ImageChain]:
    model, settings = with_started_prior(task.model, measurements, least), task.settings
    two_chains = needs_prior_chain(model, measurements[0])
    streams = [np.random.default_rng(seed) for seed in task.random.integers(2**63, size=len(measurements))]
    chain = ImageChain(
        model,
        measurements,
        list(task.each(PreconditionedSampler, measurements, repeat(model), streams)),
        PriorSampler(measurements[0].grid, model, task.random) if two_chains else None,
        settings.thinning or 1,
        task.each,
    )
    newton = _Newton(chain, measurements, exact=settings.update == "exact")
    uneven = not model.noise.GAUSSIAN or any(seen.graded for seen in measurements)  # the chain mixes slower
    patience = model.prior.PATIENCE * (2 if model.blur.free or uneven else 1)
    if newton.exact:
        patience *= 4  # an EM step shrinks with the share of the information that the blur removed
    schedule = replace(
        _SCHEDULE,
        warm_up=_SCHEDULE.warm_up * patience,
        burn_in=_SCHEDULE.burn_in * patience,
        iterations=_SCHEDULE.iterations * patience,
        slack=newton.standard_error,
        longest_move=newton.longest_move,
    ).adjusted(settings)
    return ascend(chain, chain.start, chain.space, newton, schedule, chain.recorder(task)), chain


class _Newton:
    """A damped Fisher-scoring step, with the Gaussian approximation's information in place of the model's."""

    def __init__(self, chain: ImageChain, measurements: list[Measurement], exact: bool = False) -> None:
        self.exact = exact
        self._chain, self._measurements, self._space = chain, measurements, chain.space
        self._unit = np.where(self._space.log_scale, 1.0, np.degrees(1.0))
        self.longest_move = _LARGEST_MOVE * self._unit
        self._refresh()

    def _refresh(self) -> None:
        information = fisher_information(self._chain.model, self._measurements)
        ridge = (1 - _COUPLING) * np.diag(information) + _LEAST_INFORMATION / self._unit**2
        self._information = information + np.diag(ridge)

    @property
    def standard_error(self) -> np.ndarray:
        error = np.sqrt(np.diag(np.linalg.inv(self._information)))
        return np.where(self._space.log_scale, error * self._chain.start, error)

    def __call__(self, count: int, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        if count % _REFRESH_EVERY == 0:
            self._refresh()
        move = self._step(score, np.ones(len(score), bool))
        # A parameter held by its bound must not steer the others.
        held = ((values <= self._space.low) & (move < 0)) | ((values >= self._space.high) & (move > 0))
        if held.any():
            move = self._step(score, ~held)
        move /= max(1.0, float(np.max(np.abs(move) / self.longest_move)))
        if self.exact:
            exact = exact_move(score, self._chain.expected, self._chain.model)
            move = np.where(np.isnan(exact), move, exact)
        return move

    def _step(self, score: np.ndarray, movable: np.ndarray) -> np.ndarray:
        move = np.zeros_like(score)
        move[movable] = _GAIN * np.linalg.solve(self._information[np.ix_(movable, movable)], score[movable])
        return move
