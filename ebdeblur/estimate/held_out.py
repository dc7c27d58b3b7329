"""Cross-validation: give some pixels the weight 0, solve, and keep the θ whose MAP predicts them best.

θ walks on a logarithmic grid, downwards first, until the score rises. A parabola through the last three scores
places the minimum. Prediction cannot see noise that the blur hides, so the result leans to a larger θ than that.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from ebdeblur.estimate.gaussian_approximation import with_started_prior
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.operators.open_convolution import OpenConvolution
from ebdeblur.problem.problem import Problem
from ebdeblur.settings import Settings
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.descent import solver as scaled_gradient
from ebdeblur.solve.descent.fits import PhotonFit
from ebdeblur.solve.descent.penalties import usual_steps
from ebdeblur.threads import Each

NAME = "held-out"
HELD = 0.15  # of the pixels; θ is scaled with the share of the data that is left
_RATIO = math.log(2.5)  # between the weights that are tried
# θ is multiplied by ‖h‖ to the minus this: 1 without a blur, 1.8 for confocal, 2.9 for wide-field. And with a knee.
_LEAN, _BENT_LEAN = 0.25, 0.42
_MOST_TRIALS = 6
_START = 0.4  # the first θ is `PhotonFit.noise_weight` times ‖h‖ to this power, a step above most minima
_BENT = 3.0  # times that, for a prior with a knee, which is weaker wherever there is light
# Half of χ² for each held-out voxel, where the model is right; and the share of any more that a score must gain.
EXPECTED_MISFIT, _DOUBT = 0.55, 0.3
_MOST_FALLS = 3  # below that a volume's score gains only from the descent's running longer
_FIRST_RUN, _LATER_RUNS = 0.4, 0.2  # of the solver's usual steps, from a flat scene and from the last one


def refuse_held_out(model: Model, settings: Settings) -> str | None:
    free = model.prior.free
    if len(free) > 1 or (free and free[0].unit >= 0):
        names = ", ".join(key.name for key in free)
        return f"--method {NAME} sets one weight, and --prior leaves {names} free; give the rest, or use sapg"
    return None


def read_by_held_out(model: Model, settings: Settings) -> list[str]:
    solving = ["solver", "solver_iterations"] + ["solver_tolerance"] * (
        settings.solver != scaled_gradient.NAME
    )
    return ["method", "window", "iterations", "seed", *solving]


@dataclass(frozen=True)
class Split:
    fitted: Patch
    held: np.ndarray  # true at the others
    values: np.ndarray  # of those
    weight: np.ndarray

    @classmethod
    def of(cls, patch: Patch, random: np.random.Generator) -> "Split":
        weight = np.ones(patch.values.shape, np.float32) if patch.weight is None else patch.weight
        # Whole columns of a volume, or a camera's fixed pattern would be predicted from the other planes.
        held = (random.random(weight.shape[-2:], np.float32) < HELD) & (weight > 0)
        if patch.clipped is not None:
            held &= ~patch.clipped
        return cls(patch.weighted(~held), held, patch.values[held], weight[held])


class _Path(Protocol):
    start: Model
    doubt: float  # scores that differ by less say nothing about θ

    def score(self, model: Model) -> float:
        """The negative log-likelihood of a held-out pixel, on average and without its constant."""


def predict_held_out(task: Task) -> Estimate:
    (name,) = task.model.free
    splits = [Split.of(patch, task.random) for patch in task.patches]
    warm = task.settings.solver == scaled_gradient.NAME
    path: _Path = _WarmPath(task, splits) if warm else _ColdPath(task, splits)

    tried: dict[float, float] = {}

    def score(log_theta: float) -> float:
        value = tried[log_theta] = path.score(path.start.at({name: (1 - HELD) * math.exp(log_theta)}))
        task.record({"stage": NAME, name: math.exp(log_theta), "held_out": value})
        return value

    low, high = task.model.bounds(name)
    bounds = math.log(low) if low else -math.inf, math.log(high)
    if warm:
        bounds = max(bounds[0], math.log(path.start[name]) - _MOST_FALLS * _RATIO), bounds[1]
    best, found = lowest(score, math.log(path.start[name]), bounds, task.settings.iterations or _MOST_TRIALS)
    best = max(best, _largest_within(tried, path.doubt))
    notes = [
        "the held-out pixels were still predicted better at the last theta that was tried, so that one is kept; "
        "a very clean or very smooth picture does this, and so does a blur that is a little wrong"
    ] * (not found)
    lean = _BENT_LEAN if "knee" in task.model.prior.values else _LEAN
    theta = math.exp(best) * float(np.linalg.norm(task.model.blur.kernel())) ** -lean
    return Estimate(task.model.settle(NAME, {name: theta}), bounds={name: (low, high)}, notes=notes)


def lowest(
    score: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    trials: int,
    step: float = _RATIO,
) -> tuple[float, bool]:
    """Where a function of one variable is least, and whether that is bracketed or on a bound."""
    tried = {start: score(start)}
    while True:
        points = sorted(tried)
        at = min(range(len(points)), key=lambda index: tried[points[index]])
        if 0 < at < len(points) - 1:
            three = np.array(points[at - 1 : at + 2])
            bend, slope, _ = np.polyfit(three - points[at], [tried[point] for point in three], 2)
            return points[at] - (float(slope / (2 * bend)) if bend > 0 else 0.0), True
        further = [max(points[0] - step, bounds[0])] * (at == 0)
        further += [min(points[-1] + step, bounds[1])] * (at == len(points) - 1)
        further = [point for point in further if abs(point - points[at]) > 1e-9 * step]
        if not further or len(tried) >= trials:
            return points[at], not further
        tried[further[0]] = score(further[0])


def _largest_within(scores: dict[float, float], doubt: float) -> float:
    """The largest point whose score is within this much of the least, by straight lines; −∞ without a doubt."""
    points, limit = sorted(scores), min(scores.values()) + doubt
    last = max(index for index, point in enumerate(points) if scores[point] <= limit)
    pair = points[last : last + 2]
    return float(np.interp(limit, [scores[point] for point in pair], pair)) if doubt > 0 else -math.inf


class _ColdPath:
    """Each θ is solved for from the start, by any solver."""

    doubt = 0.0

    def __init__(self, task: Task, splits: list[Split]) -> None:
        self._task, self._splits = task, splits
        self._whole = task.measurements()
        self._fitted = replace(task, patches=[split.fitted for split in splits]).measurements()
        self.start = with_started_prior(task.model, self._whole)

    def score(self, model: Model) -> float:
        def cost(split: Split, whole: Measurement, fitted: Measurement) -> float:
            solver = Admm.of(self._task.settings, model.prior)
            prediction = solver.solve(Problem.of(fitted, model)).prediction()
            return model.noise.cost(prediction, replace(whole, weight=whole.weight - fitted.weight))

        total = sum(self._task.each(cost, self._splits, self._whole, self._fitted))
        return total / max(sum(split.values.size for split in self._splits), 1)


class _WarmPath:
    """One descent runs on while θ falls under it. A θ that rises starts afresh, or it would win by its extra steps.

    A real PSF is never quite right, and a small θ gains by bending the scene to its errors, at the price of
    noise. So the worse the best fit, the more a smaller θ must gain.
    """

    doubt = math.inf

    def __init__(self, task: Task, splits: list[Split]) -> None:
        self._last = 0.0
        self._predictors = [Predictor(split, task.model, task.each) for split in splits]
        self._steps = task.settings.solver_iterations or usual_steps(task.model.blur.kernel())
        spread = float(np.linalg.norm(task.model.blur.kernel()))
        bent = _BENT if "knee" in task.model.prior.values else 1
        prior = task.model.prior.guess(theta=bent * spread**_START * self._predictors[0].photons.noise_weight)
        self.start = replace(task.model, prior=prior)

    def score(self, model: Model) -> float:
        afresh, self._last = model.prior["theta"] > self._last, model.prior["theta"]
        count = math.ceil((_FIRST_RUN if afresh else _LATER_RUNS) * self._steps)
        scores, misfits = np.hstack([each.surprise(model, count, afresh) for each in self._predictors])
        if not scores.size:
            return 0.0
        self.doubt = min(self.doubt, _DOUBT * max(float(misfits.mean()) - EXPECTED_MISFIT, 0))
        return float(scores.mean())


class Predictor:
    """A descent on the fitted voxels of a volume, and what it makes of the others."""

    def __init__(self, split: Split, model: Model, each: Each) -> None:
        problem = Problem.of_volume(split.fitted, model, each)
        self._descent, self._split = scaled_gradient.Descent(problem, each), split
        assert isinstance(problem.operator, OpenConvolution) and isinstance(self._descent.fit, PhotonFit)
        self.operator, self.photons = problem.operator, self._descent.fit

    def surprise(self, model: Model, steps: int, afresh: bool = True) -> np.ndarray:
        """After these steps, two rows: half the Poisson deviance of each held-out voxel, and half its χ²."""
        if afresh:
            self._descent.restart()
        deque(islice(self._descent.steps(model.prior), steps), 0)
        split, shift = self._split, self.photons.shift
        mean = (np.maximum(self._descent.prediction()[split.held], 0) + shift).astype(float)
        counts = self.photons.in_photons(split.values)
        deviance = mean - counts + counts * np.log(np.maximum(counts, shift) / mean)
        return split.weight * np.array([deviance, (mean - counts) ** 2 / (2 * np.maximum(mean, 1))])
