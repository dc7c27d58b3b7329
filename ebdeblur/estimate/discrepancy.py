"""The discrepancy principle (thesis chapter 2): the MAP's residual is as large as the noise.

θ is the root of  f(x̂(θ)) / E[f] − 1,  where x̂(θ) is the MAP. For white Gaussian noise that is ‖y − Hx̂‖² = d·σ².
"""

from dataclasses import replace

import numpy as np

from ebdeblur.estimate.root_search import solve_for_theta
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.settings import Settings
from ebdeblur.solve.base import Solution

_DRAWS = 4  # of simulated noise, whose mean cost is then twice as exact as the data's own


def refuse_discrepancy(model: Model, settings: Settings) -> str | None:
    free = model.prior.free
    if len(free) > 1:
        names = ", ".join(key.name for key in free)
        return f"--method discrepancy sets one number; give all but one of {names} in --prior, or use sapg"
    if free and free[0].unit >= 0:
        return f"--method discrepancy sets a weight; give {free[0].name} in --prior, or use sapg"
    return None


def match_discrepancy(task: Task) -> Estimate:
    measurements = task.measurements()
    # A clipped pixel's residual is not the noise's.
    trusted = [replace(seen, weight=seen.exact_weight) for seen in measurements]
    expected: list[float] = []

    def excess(model: Model, solutions: list[Solution]) -> float:
        cost = 0.0
        for seen, solution in zip(trusted, solutions, strict=True):
            prediction = solution.prediction()
            cost += model.noise.cost(prediction, seen)
            if len(expected) < len(trusted):
                expected.append(_expected_cost(model, prediction, seen, task.random))
        return cost / sum(expected) - 1

    failure = (
        "the discrepancy principle found no theta whose residual is as large as the noise, so the noise level, "
        "the blur or a value in --prior is probably wrong; the nearest theta is kept. Check them, or use "
        "--method sapg"
    )
    return solve_for_theta(task, measurements, "discrepancy", excess, failure)


def _expected_cost(
    model: Model, prediction: np.ndarray, seen: Measurement, random: np.random.Generator
) -> float:
    """The mean of f when the prediction is right."""
    noise, grid = model.noise, seen.grid
    if noise.SPREAD is not None:  # a scale family
        return seen.count / noise.POWER * float(np.sum(noise.power(grid) * grid.multiplicity)) / grid.size
    seen = replace(seen, weight=np.ceil(seen.weight))  # the draws have the noise of full weight
    draws = (noise.corrupt(prediction, random).astype(np.float32) for _ in range(_DRAWS))
    return sum(noise.cost(prediction, replace(seen, data=draw)) for draw in draws) / _DRAWS
