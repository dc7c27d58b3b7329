"""`--method sugar`: the prior's parameters that minimise Stein's estimate of a picture's error."""

import math
from itertools import islice, pairwise

import numpy as np

from ebdeblur.estimate.gaussian_approximation import with_started_prior
from ebdeblur.estimate.sugar.descent import MOST_EVALUATIONS, TOLERANCE, Risk, descend
from ebdeblur.estimate.sugar.sure import PROJECTION_DAMPING, Sure
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.problem.analysis import Analysis, Floor, Term
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model
from ebdeblur.settings import Settings
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.differentiated import Splitting, Step, divided_by

_SETTLED = 0.3  # times the MAP's tolerance: the change of the prediction in an iteration, in units of σ


def refuse_sugar(model: Model, settings: Settings) -> str | None:
    if not model.noise.GAUSSIAN:
        return f"--method sugar rests on Stein's lemma for Gaussian noise, not {model.noise.family}; use sapg"
    return None


def minimise_risk(task: Task) -> Estimate:
    measurements, settings = task.measurements(), task.settings
    model = with_started_prior(task.model, measurements)
    bounds = {name: model.bounds(name) for name in model.free}
    windows = [_Window(seen, model, settings, task.random) for seen in measurements]
    per_pixel = model.noise["sigma"] ** 2 / sum(window.sure.count for window in windows)

    def named(theta: np.ndarray) -> dict[str, float]:
        return dict(zip(bounds, theta.tolist(), strict=True))

    def risk(theta: np.ndarray) -> tuple[float, np.ndarray]:
        risks, gradients = zip(*(window.risk(model.at(named(theta))) for window in windows), strict=True)
        task.record({"stage": "sugar", **named(theta), "risk": sum(risks) * per_pixel})
        return sum(risks), np.sum(gradients, axis=0)

    def risk_near(theta: np.ndarray) -> Risk:
        for window in windows:
            window.tune(model.at(named(theta)))
        return risk

    descent = descend(
        risk_near,
        np.array([model[name] for name in bounds]),
        np.array(list(bounds.values())),
        settings.iterations or MOST_EVALUATIONS,
        TOLERANCE if settings.tolerance is None else settings.tolerance,
    )
    return Estimate(model.settle("sugar", named(descent.theta)), descent.converged, bounds=bounds)


class _Window:
    def __init__(
        self, seen: Measurement, model: Model, settings: Settings, random: np.random.Generator
    ) -> None:
        self._grid, self._solver = seen.grid, Admm.of(settings, model.prior)
        self._blur = blur = _Blur(seen, model)
        weigh = blur.projection_weights if settings.risk == "projection" else lambda residual: residual
        self.sure = Sure(blur.data, blur.observed, weigh, random)

    def tune(self, model: Model) -> None:
        """Set the solver's steps for this θ, and count the iterations that it then needs."""
        analyses = [model.prior.analysis(self._grid)]
        if model.floored:
            analyses.append(
                _floor(float(model.floor), self._grid.size, float(np.median(analyses[0].curvature)) / 4)
            )
        self._blur.expect(model)
        self._splitting = Splitting(self._blur, analyses, self._solver.linearised)
        iterates = islice(
            self._splitting.iterate(self.sure.data, model.prior.values), self._solver.iterations
        )
        self._iterations = 1
        for (before,), (after,) in pairwise(iterates):
            self._iterations += 1
            change = np.linalg.norm(self._blur.predict(after - before)) / math.sqrt(self.sure.count)
            if change <= _SETTLED * self._solver.tolerance:
                break

    def risk(self, model: Model) -> tuple[float, np.ndarray]:
        keys = [key.name for key in model.prior.free]
        return self.sure(self._splitting, self._iterations, model.prior.values, keys)[:2]


class _Blur:
    """The `Sensor` of a picture, on half spectra. The noise is whitened first; clipped pixels are left out."""

    def __init__(self, seen: Measurement, model: Model) -> None:
        self._grid, self._whole, self.observed = seen.grid, seen.whole, seen.exact_weight > 0
        self._root_weight = np.sqrt(seen.exact_weight)
        self._data_gain = np.where(self.observed, self._root_weight, np.float32(1))
        grid = seen.grid
        transfer = grid.transfer(model.blur.kernel())
        whitening = 1 / np.sqrt(np.float32(model.noise.variance(seen.level)) * model.noise.power(grid))
        self.data = grid.filter(seen.completed(model.data_precision(grid, transfer, seen.level)), whitening)
        self.data *= self._data_gain
        self._transfer = transfer * whitening
        self._conjugate = np.conj(self._transfer)
        self.curvature = np.abs(self._transfer) ** 2

    def expect(self, model: Model) -> None:
        """Make the first guess the Wiener filter of this model's Gaussian approximation."""
        factor, shape = model.prior.gaussian_precision(self._grid)
        self._wiener = self._conjugate / (self.curvature + np.float32(factor) * shape)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return self._wiener * self._grid.forward(data / self._data_gain)

    def field(self, x: np.ndarray) -> np.ndarray:
        return self._grid.inverse(x)

    def coordinates(self, field: np.ndarray) -> np.ndarray:
        return self._grid.forward(field)

    def predict(self, x: np.ndarray) -> np.ndarray:
        prediction = self._grid.inverse(self._transfer * x, destroy=True)
        return np.multiply(prediction, self._root_weight, out=prediction)

    def back(self, data: np.ndarray) -> np.ndarray:
        return self._conjugate * self._grid.forward(data * self._root_weight)

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self.curvature * x if self._whole else self.back(self.predict(x))

    def resolvent(self, shift: float) -> Step:
        return divided_by(self.curvature + shift)

    def projection_weights(self, residual: np.ndarray) -> np.ndarray:
        gain = self.curvature / self.curvature.max()
        return self._grid.filter(residual, gain / (gain + PROJECTION_DAMPING) ** 2)


def _floor(level: float, size: int, step: float) -> Analysis:
    def copy(source: np.ndarray, out: np.ndarray) -> None:
        out[:] = source.reshape(out.shape)

    return Analysis(size, copy, copy, [Term(Floor(level), slice(None), step)], step)
