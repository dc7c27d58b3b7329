"""The data's side of ADMM, and the x-step, which is where the operator comes in."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ebdeblur.numerics import pointwise
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.problem import Problem

_LEAST_PENALTY = 0.08
_FIRST_STEPS, _LATER_STEPS = 30, 5  # of conjugate gradients, from nothing and from the last x
_PROBES = 8


class DataSplit:
    """v = Ax is split off, and meets the data value by value.

    Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating direction method
    of multipliers". `curvature` is that of all other splits, on the half spectrum.
    """

    active = True  # whether there is anything for `step` to do
    start: np.ndarray  # the spectrum of the first x

    def __init__(self, problem: Problem, penalty: float | None) -> None:
        self.problem, self.residual = problem, 0.0
        self._noise, self._seen, self._grid = problem.noise, problem.measurement, problem.operator.grid
        self._variance = problem.noise.variance(problem.measurement.level)
        self._value = self._smooth_value = 0.0
        precisions = [prior.gaussian_precision(self._grid) for prior in problem.priors]
        self._stiffness = reduce(np.add, (np.float32(factor) * shape for factor, shape in precisions))
        # Relative to 1/σ², which suits observed pixels. The others, held by the prior alone, want far less.
        usual = (float(np.mean(self._stiffness)) * self._variance / 4) ** 0.25
        self._slack = self._variance / (penalty or min(max(usual, _LEAST_PENALTY), 1.0))

    @property
    def cost(self) -> float:
        """f at the last x."""
        return self._value + self._smooth_value

    def step(self, count: int, scene: np.ndarray, relaxation: float) -> None:
        """Update v and its multiplier."""
        raise NotImplementedError

    def solve(self, pull: np.ndarray) -> None:
        """Turn the spectrum of the other splits' pull into that of the next x."""
        raise NotImplementedError

    def _begin(self, data: np.ndarray) -> None:
        self._state, self._proximal = data.copy(), data.copy()

    def _target(self, count: int, scene: np.ndarray, prediction: np.ndarray, relaxation: float) -> np.ndarray:
        """t, in place of the prediction."""
        if (revised := self.problem.revised(count, scene, prediction)) is not self.problem:
            self.problem, self._seen = revised, self._as_split(revised.measurement)
        arrays = self._state, self._proximal
        self._value, moved = self._noise.split_step(prediction, *arrays, self._seen, self._slack, relaxation)
        self.residual = moved / self._slack
        return prediction

    def _as_split(self, seen: Measurement) -> Measurement:
        return seen


class FilterSplit(DataSplit):
    """For an operator with a transfer function. The x-step is exact, and sees Σ weights·|target − HX|²/2.

    Gaussian noise on a wholly observed grid is that already, and nothing is split off. With `fixed_rim` the same
    goes for a rim that is all that is unobserved, which keeps its first guess. The part of coloured noise above
    its white floor stays in the x-step.
    """

    def __init__(
        self, problem: Problem, curvature: np.ndarray, penalty: float | None, fixed_rim: bool
    ) -> None:
        super().__init__(problem, penalty)
        seen, noise, grid, transfer = self._seen, self._noise, self._grid, problem.operator.transfer
        assert transfer is not None
        gain, power = transfer.real**2 + transfer.imag**2, noise.power(grid)
        blurred = gain + np.float32(self._variance) * power * self._stiffness
        filled = (
            seen.data
            if seen.whole or problem.start is not None
            else seen.completed(self._stiffness / blurred)
        )
        self._transfer, self._spectrum = transfer, grid.forward(filled)
        if problem.start is None:
            self.start = np.conj(transfer) / blurred * self._spectrum  # Wiener's
        else:
            self.start = grid.forward(problem.start)
        self._prediction = transfer * self.start
        fixed = type(problem).revised is Problem.revised and (seen.intact if fixed_rim else seen.whole)
        self.active = not (noise.GAUSSIAN and fixed)
        self._white, self._slack = (float(power.min()), self._slack) if self.active else (0.0, 0.0)
        coloured = np.float32(self._variance) * (power - np.float32(self._white))
        self._weights = 1 / (np.float32(self._slack) + coloured)
        self._inverse = 1 / (self._weights * gain + curvature)
        if self.active:
            self._begin(filled)
            if noise.colour:
                self._noise, self._seen = (
                    replace(noise.rescaled(self._white**0.5), colour=None),
                    self._as_split(seen),
                )

    def step(self, count: int, scene: np.ndarray, relaxation: float) -> None:
        prediction = self._grid.inverse(self._prediction, destroy=True)
        self._spectrum = self._grid.forward(self._target(count, scene, prediction, relaxation))

    def solve(self, pull: np.ndarray) -> None:
        spectra = self._spectrum, self._transfer, self._weights, self._inverse
        self._smooth_value = pointwise.fourier_step(
            pull, *spectra, self._slack, self._grid.multiplicity, self._prediction
        )

    def _as_split(self, seen: Measurement) -> Measurement:
        """A weight adds σ²·(1/weight − 1) of white noise to the floor of a coloured one."""
        if not (self.problem.noise.colour and seen.graded):
            return seen
        return replace(seen, weight=seen.weight * self._white / (1 + seen.weight * (self._white - 1)))


class OperatorSplit(DataSplit):
    """For any other operator, under white noise. The x-step takes a few steps of conjugate gradients.

    Their preconditioner has for AᵀA the filter nearest to it, which random probes show.
    """

    def __init__(
        self, problem: Problem, curvature: np.ndarray, penalty: float | None, fixed_rim: bool
    ) -> None:
        super().__init__(problem, penalty)
        grid, operator, self._curvature = self._grid, problem.operator, curvature
        probes = np.random.default_rng(0).standard_normal((_PROBES, *grid.shape), np.float32)
        spectra, answers = grid.forward(probes), grid.forward(np.array(list(map(self._normal, probes))))
        self._gain = np.sqrt(np.sum(np.abs(answers) ** 2, axis=0) / np.sum(np.abs(spectra) ** 2, axis=0))
        self._begin(self._seen.data)
        if problem.start is None:
            self._x = np.zeros(grid.shape, np.float32)
            self._descend(operator.adjoint(self._seen.data), self._variance * self._stiffness, _FIRST_STEPS)
        else:
            self._x = problem.start.astype(np.float32)
        self.start = grid.forward(self._x)

    def step(self, count: int, scene: np.ndarray, relaxation: float) -> None:
        prediction = np.ascontiguousarray(self.problem.operator.forward(self._x), np.float32)
        self._pull = self.problem.operator.adjoint(self._target(count, scene, prediction, relaxation))

    def solve(self, pull: np.ndarray) -> None:
        slack = np.float32(self._slack)
        self._descend(self._pull + slack * self._grid.inverse(pull), slack * self._curvature, _LATER_STEPS)
        pull[:] = self._grid.forward(self._x)

    def _normal(self, x: np.ndarray) -> np.ndarray:
        return np.array(self.problem.operator.adjoint(self.problem.operator.forward(x)), np.float32)

    def _descend(self, side: np.ndarray, curvature: np.ndarray, steps: int) -> None:
        """Move x towards (AᵀA + curvature)⁻¹·side."""
        grid, direction, energy = self._grid, np.zeros_like(self._x), np.inf
        residual = (side - self._normal(self._x) - grid.filter(self._x, curvature)).astype(np.float32)
        for _ in range(steps):
            step = grid.filter(residual, 1 / (self._gain + curvature))
            previous, energy = energy, float(np.vdot(residual, step))
            if not energy > 0:
                break
            direction = step + np.float32(energy / previous) * direction
            response = self._normal(direction) + grid.filter(direction, curvature)
            length = np.float32(energy / np.vdot(direction, response))
            self._x += length * direction
            residual -= length * response
