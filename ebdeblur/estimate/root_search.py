"""Two rules that set one weight of the prior from the MAP that it gives (thesis chapter 2).

The discrepancy principle makes the residual as large as the noise. The hierarchical rule is the joint MAP of x
and θ (Pereyra, Bioucas-Dias and Figueiredo): for a k-homogeneous g in d dimensions, θ = (d/k)/g(x). Their gamma
prior on θ would add about 1 to both sides of that ratio, so it is left flat.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ebdeblur.estimate.gaussian_approximation import with_started_prior
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.model.model import Model
from ebdeblur.model.observation import Observation
from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.pointwise import OBSERVED
from ebdeblur.settings import Settings
from ebdeblur.solve.minimise import Solution, Solver, minimise

_MOST_SOLVES = 25
_TOLERANCE = 0.02  # on a step in log θ; the error hardly changes over far more
_FIRST_STEP, _LARGEST_STEP = math.log(1.5), math.log(3)
_DRAWS = 4  # of simulated noise, whose mean cost is then twice as exact as the data's own

Excess = Callable[[Model, list[Solution]], float]
"""Negative while θ is too small, and zero where the rule is met."""


def refuse_discrepancy(model: Model, settings: Settings) -> str | None:
    free = model.prior.free
    if len(free) > 1:
        names = ", ".join(key.name for key in free)
        return f"--method discrepancy sets one number; give all but one of {names} in --prior, or use sapg"
    if free and free[0].unit >= 0:
        return f"--method discrepancy sets a weight; give {free[0].name} in --prior, or use sapg"
    return None


def refuse_hierarchical(model: Model, settings: Settings) -> str | None:
    if len(model.prior.keys) > 1:
        return "--method hierarchical needs a prior with a single theta and no other key; use one, or sapg"
    return None


def match_discrepancy(task: Task) -> Estimate:
    observations = task.observations()
    # A clipped pixel's residual is not the noise's.
    trusted = [replace(seen, status=seen.status * (seen.status == OBSERVED)) for seen in observations]
    expected: list[float] = []

    def excess(model: Model, solutions: list[Solution]) -> float:
        cost = 0.0
        for seen, solution in zip(trusted, solutions, strict=True):
            prediction = seen.grid.filter(solution.field, seen.grid.transfer(model.blur.kernel()))
            cost += model.noise.cost(prediction, seen)
            if len(expected) < len(trusted):
                expected.append(_expected_cost(model, prediction, seen, task.random))
        return cost / sum(expected) - 1

    failure = (
        "the discrepancy principle found no theta whose residual is as large as the noise, so the noise level, "
        "the blur or a value in --prior is probably wrong; the nearest theta is kept. Check them, or use "
        "--method sapg"
    )
    return _balance(task, observations, "discrepancy", excess, failure)


def _expected_cost(
    model: Model, prediction: np.ndarray, seen: Observation, random: np.random.Generator
) -> float:
    """The mean of f when the prediction is right."""
    noise, grid = model.noise, seen.grid
    if noise.SPREAD is not None:  # a scale family
        return seen.count / noise.POWER * float(np.sum(noise.power(grid) * grid.multiplicity)) / grid.size
    draws = (noise.corrupt(prediction, random).astype(np.float32) for _ in range(_DRAWS))
    return sum(noise.cost(prediction, replace(seen, data=draw)) for draw in draws) / _DRAWS


def maximise_joint_posterior(task: Task) -> Estimate:
    observations = task.observations()

    def excess(model: Model, solutions: list[Solution]) -> float:
        expected = sum(_dimension_over_degree(model, Grid(seen.frame)) for seen in observations)
        return sum(solution.prior_cost for solution in solutions) / expected - 1

    failure = (
        "the joint MAP runs away to a flat picture: each larger theta smooths the picture so much that it asks "
        "for a larger one still. The theta that came nearest to a balance is kept, and probably smooths too much; "
        "use --method sapg"
    )
    return _balance(task, observations, "hierarchical", excess, failure)


def _dimension_over_degree(model: Model, frame: Grid) -> float:
    """d/k. The rim and a redundant frame's spare coefficients are not counted: the MAP puts nothing there."""
    return min(sum((model.prior.expected(frame) or {}).values()), frame.size)


def _balance(
    task: Task, observations: list[Observation], method: str, excess: Excess, failure: str
) -> Estimate:
    model, settings = with_started_prior(task.model, observations), task.settings
    (name,) = model.free
    solver = Solver.of(settings, model)

    def at(log_theta: float) -> float:
        trial = model.at({name: math.exp(log_theta)})
        value = excess(trial, [minimise(seen, trial, solver) for seen in observations])
        task.record({"stage": method, name: trial[name], "excess": value})
        return value

    low, high = model.bounds(name)
    log_theta, ending = rising_root(
        at,
        math.log(model[name]),
        (math.log(low), math.log(high)),
        settings.iterations or _MOST_SOLVES,
        _TOLERANCE if settings.tolerance is None else settings.tolerance,
    )
    found = model.settle(method, {name: math.exp(log_theta)})
    chosen = np.isclose(found[name], task.model.bounds(name), atol=0).any()
    if ending == "turned" or (ending == "bound" and not chosen):
        return Estimate(found, converged=False, warnings=[failure])
    return Estimate(found, ending != "tired", bounds={name: (low, high)})


def rising_root(
    function: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    evaluations: int,
    tolerance: float,
) -> tuple[float, str]:
    """Follow secants to where a function rises through zero.

    The ending is "found", "bound", "tired", or "turned" if it stopped rising first. Without a root, the point
    is the one nearest to it.
    """
    tried = {start: function(start)}
    point = start - math.copysign(_FIRST_STEP, tried[start])
    while True:
        point = min(max(point, bounds[0]), bounds[1])
        nearest = min(tried, key=lambda t: abs(tried[t]))
        if point in tried or len(tried) == evaluations:
            return nearest, "bound" if point in tried else "tired"
        tried[point] = function(point)
        below, above = ([t for t in tried if (tried[t] < 0) == side] for side in (True, False))
        bracketed = bool(below and above)
        other = (min(above) if tried[point] < 0 else max(below)) if bracketed else list(tried)[-2]
        slope = (tried[point] - tried[other]) / (point - other)
        if slope <= 0:
            return min(tried, key=lambda t: abs(tried[t])), "turned"
        step = min(max(-tried[point] / slope, -_LARGEST_STEP), _LARGEST_STEP)
        point += step
        if abs(step) <= tolerance:
            return min(max(point, bounds[0]), bounds[1]), "found"
