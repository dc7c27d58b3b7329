"""The one loop of stochastic approximation proximal gradient (SAPG, thesis algorithm 7). It knows nothing of images.

    Xₙ₊₁ ~ R(Xₙ, · ; θₙ)                      a Markov step that leaves p(x | y, θₙ) nearly invariant
    Δₙ   = ∇_θ log p(Xₙ₊₁, y | θₙ)             the score, whose mean is ∇ log p(y | θₙ) (Fisher's identity)
    θₙ₊₁ = Π_Θ[θₙ + δₙ₊₁·Δₙ]                   a step, projected on the bounds
    θ̄    = the mean of θₙ after the burn-in    equation 3.5

`Chain.advance` is the first two lines, a `StepRule` gives δ·Δ, and `Space.moved` is Π.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ebdeblur.errors import DivergedError
from ebdeblur.settings import Settings


class Chain(Protocol):
    def advance(self, values: np.ndarray) -> np.ndarray:
        """Move the latent variables at these parameter values and return the score of the new state.

        The score is ∂log p(x, y)/∂(log value) for parameters on a log scale, else ∂log p(x, y)/∂value.
        """


StepRule = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
"""From the iteration (counted from 1), the values and the score, to the move on the parameters' scales."""

Observer = Callable[[str, np.ndarray, np.ndarray], None]
"""Called after each step with the stage ("warm-up" or "sapg"), the values and their running mean."""


@dataclass(frozen=True)
class Space:
    """Where the parameters may go, and which of them move on a log scale."""

    low: np.ndarray
    high: np.ndarray
    log_scale: np.ndarray

    def moved(self, values: np.ndarray, move: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            factor = np.exp(np.where(self.log_scale, move, 0.0))
        return np.clip(np.where(self.log_scale, values * factor, values + move), self.low, self.high)


@dataclass(frozen=True)
class Schedule:
    """How long to run.

    With `drift`, the burn-in grows to half of the run, and the run stops when the two halves of what is
    averaged agree within the tolerance, which a slow slide cannot fake. Without it the rule is the papers':
    one iteration changes the running mean by less than the tolerance. A tolerance is relative; `slack` is
    an absolute allowance on top, for each parameter.

    The burn-in is the time to settle from nearby. It starts with the first step that is shorter than
    `longest_move`, since a rule that is held to that is still on its way.
    """

    warm_up: int
    burn_in: int
    iterations: int
    tolerance: float
    drift: bool = True
    slack: np.ndarray | float = 0.0
    longest_move: np.ndarray | float = np.inf

    def adjusted(self, settings: Settings) -> "Schedule":
        """With the user's counts. A shorter run keeps its share of burn-in."""
        iterations = settings.iterations or self.iterations
        burn_in = min(self.burn_in, self.burn_in * iterations // self.iterations + iterations // 8)
        given = {name: getattr(settings, name) for name in ("warm_up", "burn_in", "tolerance")}
        chosen: dict[str, Any] = {"burn_in": burn_in} | {
            name: value for name, value in given.items() if value is not None
        }
        if settings.burn_in is not None:
            chosen["longest_move"] = np.inf
        return replace(self, iterations=iterations, **chosen)


@dataclass(frozen=True)
class Ascent:
    """The outcome of SAPG."""

    theta: np.ndarray  # the average of the iterates after the burn-in
    iterates: np.ndarray  # a row for each iteration
    burn_in: int
    converged: bool

    @property
    def monte_carlo_error(self) -> np.ndarray:
        """The standard error of the average, from the means of four batches."""
        kept = self.iterates[self.burn_in :]
        if len(kept) < 4:
            return np.full(self.theta.shape, np.nan)
        return np.std([batch.mean(axis=0) for batch in np.array_split(kept, 4)], axis=0, ddof=1) / 2


def ascend(
    chain: Chain,
    start: np.ndarray,
    space: Space,
    step: StepRule,
    schedule: Schedule,
    observe: Observer | None = None,
) -> Ascent:
    """Warm the chain up at `start`, then climb the marginal likelihood."""
    values = np.clip(np.asarray(start, dtype=float), space.low, space.high)
    for _ in range(schedule.warm_up):
        _finite(chain.advance(values))
        if observe:
            observe("warm-up", values, values)

    iterates, sums = [], [np.zeros_like(values)]
    mean, approach, burn_in, converged = values, 0, 0, False
    for count in range(1, schedule.iterations + 1):
        score = _finite(chain.advance(values))
        move = step(count, values, score)
        if count == approach + 1 and np.any(np.abs(move) > 0.999 * schedule.longest_move):
            approach = count
        values = _finite(space.moved(values, move))
        iterates.append(values)
        sums.append(sums[-1] + values)
        burn_in = min(max(approach + schedule.burn_in, count // 2 if schedule.drift else 0), count - 1)
        previous, mean = mean, _mean(sums, burn_in, count)
        if observe:
            observe("sapg", values, mean)
        change = _drift(sums, burn_in, count) if schedule.drift else np.abs(mean - previous)
        # An average of a few iterates would pass either rule by chance.
        ripe = count >= approach + schedule.burn_in + max(schedule.burn_in if schedule.drift else 0, 4)
        converged = ripe and bool(np.all(change <= schedule.tolerance * np.abs(mean) + schedule.slack))
        if converged and schedule.tolerance > 0:
            break
    return Ascent(mean, np.array(iterates), burn_in, converged)


def _mean(sums: list[np.ndarray], first: int, last: int) -> np.ndarray:
    return (sums[last] - sums[first]) / max(last - first, 1)


def _drift(sums: list[np.ndarray], first: int, last: int) -> np.ndarray:
    middle = (first + last) // 2
    return np.abs(_mean(sums, middle, last) - _mean(sums, first, middle))


def _finite(numbers: np.ndarray) -> np.ndarray:
    if not np.isfinite(numbers).all():
        raise DivergedError("the sampler diverged; use a smaller Langevin step or bound the parameters")
    return numbers
