"""The terms of the MAP objective that do not come from the prior: the data, and a floor under the scene."""

from dataclasses import replace

import numpy as np

from ebdeblur.numerics import pointwise
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation

_LEAST_PENALTY = 0.08


class DataSplit:
    """Gives the x-step a Gaussian data term Σ weights·|target − HX|²/2 on the whole grid.

    Gaussian noise on a wholly observed grid is that already. Otherwise v = Hx is split off and meets the data
    pixel by pixel (Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating
    direction method of multipliers"). The part of coloured noise above its white floor stays in the x-step.

    With `fixed_rim`, a rim that is all that is unobserved keeps its first guess, so that nothing is split off.
    """

    def __init__(self, seen: Observation, model: Model, transfer: np.ndarray, fixed_rim: bool) -> None:
        self.value = self.residual = 0.0
        self._seen, self._noise = seen, model.noise
        variance, power = model.noise.variance(seen.level), model.noise.power(seen.grid)
        self.filled = (
            seen.data if seen.whole else seen.completed(model.data_precision(seen.grid, transfer, seen.level))
        )
        self.target = seen.grid.forward(self.filled)
        self.active = not (model.noise.GAUSSIAN and (seen.intact if fixed_rim else seen.whole))
        self.slack = variance / _penalty(seen, model, variance) if self.active else 0.0
        white = float(power.min()) if self.active else 0.0
        self.weights = 1 / (np.float32(self.slack) + np.float32(variance) * (power - np.float32(white)))
        if self.active:
            if model.noise.colour:
                self._noise = replace(model.noise.rescaled(white**0.5), colour=None)
                if seen.graded:  # a weight adds σ²·(1/weight − 1) of white noise to that floor
                    self._seen = replace(seen, weight=seen.weight * white / (1 + seen.weight * (white - 1)))
            self._state, self._proximal = self.filled.copy(), self.filled.copy()

    def step(self, prediction_spectrum: np.ndarray, relaxation: float) -> None:
        seen = self._seen
        prediction = seen.grid.inverse(prediction_spectrum, destroy=True)
        arrays = self._state, self._proximal
        self.value, moved = self._noise.split_step(prediction, *arrays, seen, self.slack, relaxation)
        self.residual = moved / self.slack
        self.target = seen.grid.forward(prediction)


def _penalty(seen: Observation, model: Model, variance: float) -> float:
    """Relative to 1/σ², which suits observed pixels. The others, held by the prior alone, want far less."""
    factor, shape = model.prior.gaussian_precision(seen.grid)
    return min(max((factor * float(shape.mean()) * variance / 4) ** 0.25, _LEAST_PENALTY), 1.0)


class FloorSplit:
    """The constraint x ≥ floor."""

    def __init__(
        self, start: np.ndarray, half_shape: tuple[int, ...], floor: float | np.ndarray, penalty: float
    ) -> None:
        self.curvature = np.full(half_shape, penalty, np.float32)
        self.value = self.residual = 0.0
        self._floor, self._penalty = np.asarray(floor, np.float32), penalty
        self._state, self._feasible = start.copy(), np.maximum(start, self._floor)
        self._pull = np.empty_like(start)

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        self.residual = self._penalty * pointwise.relax(self._state, self._feasible, x, relaxation)
        np.maximum(self._state, self._floor, out=self._feasible)
        np.subtract(self._feasible, self._state, out=self._pull)
        self._pull += self._feasible
        self._pull *= np.float32(self._penalty)
        return self._pull
