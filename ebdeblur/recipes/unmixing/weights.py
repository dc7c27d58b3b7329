"""The unmixing prior's two weights: SAPG (thesis algorithms 2 and 5), then a polish by Stein's risk estimate.

The thesis's pseudo-likelihood cannot take θ_tv past d/TV(truth) or θ_l1 far from the number of materials,
while the best weights grow as the noise falls. So SAPG finds the scale, and SURE the best weights around it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ebdeblur.estimate.sapg.ascent import Ascent, Schedule, Space, ascend
from ebdeblur.recipes.unmixing.mixture import Mixture, regularisers
from ebdeblur.recipes.unmixing.problem import Abundances
from ebdeblur.recipes.unmixing.sampler import AbundanceChain
from ebdeblur.solve.admm import Admm

NAMES = ("prior.theta_tv", "prior.theta_l1")
Record = Callable[[str, dict[str, float]], None]
"""Called with a stage's name and a row of the trace."""

_BOUNDS = (1e-3, 1e5)  # of θ, for abundances that sum to about 1
_SCHEDULE = Schedule(warm_up=5, burn_in=15, iterations=300, tolerance=0.05)
_GAIN = 0.7  # of the gradient step; 1 would be the exact step to first order
_PROBE = 0.3  # SURE's finite difference, in units of σ
_WEAKEST_GAIN = 2.0  # SURE discounts directions whose noise exceeds half an abundance: they only add variance
_STRIDES = (2.0, 4.0)  # of the search; the error is much flatter in θ_l1
_REACH = ((-5, 8), (-3, 5))  # in strides from the start; three down, θ_l1 is as good as zero
# Cut shorter, a solve that is still improving flatters the next weights.
_SEARCH = Admm(iterations=300, tolerance=6e-3, data_share=0)


def marginal_weights(
    mixture: Mixture,
    given: np.ndarray,
    exact: bool,
    iterations: int | None,
    rng: np.random.Generator,
    record: Record,
) -> Ascent:
    """SAPG on the entries of (θ_tv, θ_l1) that are NaN in `given`."""
    chain, free = AbundanceChain(mixture, rng), np.isnan(given)
    space = Space(np.where(free, _BOUNDS[0], given), np.where(free, _BOUNDS[1], given), np.ones(2, bool))

    def step(count: int, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        ratio = np.maximum(chain.energies / chain.dimension, 1e-3)  # θ·g(x)/d
        return -np.log(ratio) if exact else np.maximum(_GAIN * score / chain.dimension, -1)

    def observe(stage: str, values: np.ndarray, mean: np.ndarray) -> None:
        row = {"log_posterior": chain.log_posterior}
        for index in np.flatnonzero(free):
            row |= {NAMES[index]: values[index], f"{NAMES[index]}.mean": mean[index]}
        record(stage, row)

    start = chain.dimension / np.maximum(regularisers(chain.state), chain.dimension / _BOUNDS[1])
    schedule = replace(_SCHEDULE, iterations=iterations or _SCHEDULE.iterations)
    return ascend(chain, start, space, step, schedule, observe)


def least_risk_weights(
    mixture: Mixture, start: np.ndarray, free: np.ndarray, rng: np.random.Generator, record: Record
) -> np.ndarray:
    """Walk along each free weight in turn, on a logarithmic lattice, while the estimated risk falls."""
    risk = _Risk(mixture, rng)
    seen: dict[tuple[float, ...], float] = {}

    def risk_at(point: np.ndarray) -> float:
        if tuple(point) not in seen:
            theta = start * np.power(_STRIDES, point)
            seen[tuple(point)] = risk(*theta.tolist())
            row = {NAMES[index]: theta[index] for index in np.flatnonzero(free)}
            record("sure", {**row, "risk": seen[tuple(point)]})
        return seen[tuple(point)]

    low, high = np.transpose(_REACH)
    best, previous = np.zeros(2), None
    while previous is None or np.any(best != previous):
        previous = best
        for move in (sign * axis for axis in np.eye(2)[free] for sign in (-1, 1)):
            while risk_at(best) > risk_at(np.clip(best + move, low, high)):
                best = best + move
    return start * np.power(_STRIDES, best + [_vertex(seen, best, axis) for axis in np.eye(2)])


def _vertex(seen: dict[tuple[float, ...], float], best: np.ndarray, axis: np.ndarray) -> float:
    """Where the parabola through the best point and its two neighbours is lowest."""
    before, here, after = (seen.get(tuple(best + offset * axis), np.nan) for offset in (-1, 0, 1))
    bend = before - 2 * here + after
    return (before - after) / (2 * bend) if bend > 0 else 0.0


class _Risk:
    """Finite-difference Monte Carlo SURE of the MAP's mean squared error in the abundances."""

    def __init__(self, mixture: Mixture, rng: np.random.Generator) -> None:
        self._probe = rng.standard_normal(mixture.data.shape, np.float32) * mixture.observed
        self._solver = Abundances(mixture)
        self._probed = Abundances(replace(mixture, data=mixture.data + _PROBE * self._probe))
        self._weights = (mixture.gains > 0) / np.maximum(mixture.gains, _WEAKEST_GAIN) ** 2

    def __call__(self, theta_tv: float, theta_l1: float) -> float:
        # As many steps for both, so that what is left of the solver's error cancels in the difference.
        steps = len(self._solver.solve(theta_tv, theta_l1, _SEARCH).rows)
        self._probed.solve(theta_tv, theta_l1, _SEARCH.within(steps, 0))
        mixture = self._solver.mixture
        rotated = mixture.rotate(self._solver.maps)
        response = mixture.gains * (mixture.rotate(self._probed.maps) - rotated) / _PROBE
        terms = mixture.misfit(rotated) ** 2 - mixture.observed + 2 * self._probe * response
        return float(np.mean(self._weights * terms, dtype=float))
