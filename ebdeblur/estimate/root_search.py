"""Set one weight of the prior by a rule on the MAP that it gives: solve, measure the excess, move θ."""

import math
from collections.abc import Callable

import numpy as np

from ebdeblur.estimate.gaussian_approximation import with_started_prior
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.problem.problem import Problem
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.base import Solution

_MOST_SOLVES = 25
_TOLERANCE = 0.02  # on a step in log θ; the error hardly changes over far more
_FIRST_STEP, _LARGEST_STEP = math.log(1.5), math.log(3)

Excess = Callable[[Model, list[Solution]], float]
"""Negative while θ is too small, and zero where the rule is met."""


def solve_for_theta(
    task: Task, measurements: list[Measurement], method: str, excess: Excess, failure: str
) -> Estimate:
    model, settings = with_started_prior(task.model, measurements), task.settings
    (name,) = model.free
    solver = Admm.of(settings, model.prior)

    def at(log_theta: float) -> float:
        trial = model.at({name: math.exp(log_theta)})
        value = excess(trial, [solver.solve(Problem.of(seen, trial)) for seen in measurements])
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
