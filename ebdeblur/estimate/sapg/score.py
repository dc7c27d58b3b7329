"""The score of the marginal likelihood, from a posterior sample X and, if need be, a sample X̄ of the prior.

    blur α     −∂f(X)/∂α                 semi-blind algorithm 3.1, line 11
    noise σ    ‖y − HX‖²/σ² − d          thesis algorithm 6, line 10
    prior θ    d/k − θ·g(X)              algorithms 1 and 2, for a g that is homogeneous of degree k
               θ·g(X̄) − θ·g(X)           algorithm 3, for any other

Positive parameters move by their logarithm, so each of theirs is the paper's gradient times the parameter.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ebdeblur.estimate.sapg.ascent import Observer, Space
from ebdeblur.estimate.task import Task
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.sample.base import Sampler


class ImageChain:
    """Thesis algorithms 1 to 3 and 6, and semi-blind algorithms 3.1 and C.1, as one `Chain`.

    There is a posterior sampler for each window. If the prior has no closed-form expectation, `prior_sampler`
    runs on the first window's grid, `thinning` steps at a time.
    """

    def __init__(
        self,
        model: Model,
        measurements: list[Measurement],
        samplers: list[Sampler],
        prior_sampler: Sampler | None = None,
        thinning: int = 1,
        each: Callable[..., Iterator[Any]] = map,
    ) -> None:
        self.model, self.keys = model, model.free
        self.size = sum(seen.grid.size for seen in measurements)
        # The part of each score that does not depend on the posterior.
        self.expected = np.ones(len(self.keys))
        self._grids, self._samplers = [seen.grid for seen in measurements], samplers
        self._prior_sampler, self._thinning, self._each = prior_sampler, thinning, each
        self._diagnostics: dict[str, float] = {}

    @property
    def start(self) -> np.ndarray:
        return np.array([self.model[name] for name in self.keys])

    @property
    def space(self) -> Space:
        low, high = np.array([self.model.bounds(name) for name in self.keys]).T
        return Space(low, high, np.array([key.positive for key in self.keys.values()]))

    def named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.keys, values.tolist(), strict=True))

    def advance(self, values: np.ndarray) -> np.ndarray:
        model = self.model = self.model.at(self.named(values))
        draws = list(self._each(lambda sampler: sampler.advance(model), self._samplers))
        self._diagnostics = {"log_posterior": sum(draw.log_posterior for draw in draws)}
        terms = []  # for each key, the posterior's part of the score and the rest
        for key in model.blur.free:
            cross = sum(draw.kernel_score for draw in draws if draw.kernel_score is not None)
            terms.append((float(np.sum(cross * model.blur.derivative(key))), 0.0))
        if model.noise.free:
            terms.append((sum(draw.misfit for draw in draws), -sum(draw.count for draw in draws)))
        if model.prior.free:
            expected = self._prior_expectation(model)
            for key in model.prior.free:
                terms.append((-sum(draw.statistics[key.name] for draw in draws), expected[key.name]))
            first = model.prior.free[0].name
            statistic, rest = terms[-len(model.prior.free)]
            self._diagnostics |= {
                "g": -statistic / model.prior[first],
                "g.expected": rest / model.prior[first],
            }
        posterior, self.expected = np.array(terms).T
        return posterior + self.expected

    def _prior_expectation(self, model: Model) -> dict[str, float]:
        if self._prior_sampler is None:
            shares, weight = [model.prior.expected(grid) or {} for grid in self._grids], 1.0
        else:
            shares = [self._prior_sampler.advance(model).statistics for _ in range(self._thinning)][-1:]
            weight = self.size / self._grids[0].size
        return {name: weight * sum(share[name] for share in shares) for name in shares[0]}

    def recorder(self, task: Task) -> Observer:
        def observe(stage: str, values: np.ndarray, mean: np.ndarray) -> None:
            row: dict[str, Any] = {"stage": stage}
            for name, value, average in zip(self.keys, values.tolist(), mean.tolist(), strict=True):
                row |= {name: value, f"{name}.mean": average}
            task.record(row | self._diagnostics)

        return observe


def needs_prior_chain(model: Model, seen: Measurement) -> bool:
    return bool(model.prior.free) and model.prior.expected(seen.grid) is None


def exact_move(score: np.ndarray, expected: np.ndarray, model: Model) -> np.ndarray:
    """The log-scale move that zeroes the score of the current sample (thesis algorithms 4 and 5).

    For a homogeneous prior it sets θ = d/(α·g(X)), and for Gaussian noise σ² = ‖y − HX‖²/d. The blur's keys
    have no such step and get NaN.
    """
    blurs, noises = len(model.blur.free), len(model.noise.free)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = np.log(1 - score / expected)
    log_ratio[:blurs] = np.nan
    log_ratio[blurs : blurs + noises] *= -1 / model.noise.POWER
    return -log_ratio
