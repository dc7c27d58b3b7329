"""Let the stack judge its computed PSF: the one that predicts held-out voxels best is kept.

A spectrum cannot tell an aberration's sign. A scene that is nowhere negative can, since the wrong kernel asks for
negative light on one side of every bright spot.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ebdeblur.estimate.held_out import NAME, Split, lowest, surprise
from ebdeblur.estimate.task import Task
from ebdeblur.model.blurs.microscopes import Microscope, WideField
from ebdeblur.model.model import Model
from ebdeblur.model.priors import parse_prior
from ebdeblur.solve.scaled_gradient import Descent, usual_steps

_WEIGHT = 0.2  # of `Descent.noise_weight`; the verdict hardly depends on it
_RUN = 0.35  # of the solver's usual steps
_STEP = 0.04  # waves, as a root mean square: half of what a lens may have and still be called perfect
_MOST_TRIALS = 8
_SIGNIFICANT = 3.0  # standard errors
_LEAST_HALVED = 48  # voxels of support; a narrower kernel holds little more than the focus
_LATE = 0.75  # of a run: what it gains after this, a longer one may gain again


class _Trials:
    """Short restorations of one window, each with another kernel."""

    def __init__(self, task: Task, split: Split, model: Model) -> None:
        self._task, self._split = task, split
        self._descent = Descent(split.fitted, model, task.each)
        self._model = model.at({"prior.theta": _WEIGHT * self._descent.noise_weight})
        self._steps = math.ceil(_RUN * usual_steps(model.blur.kernel()))

    def __call__(self, kernel: np.ndarray) -> tuple[np.ndarray, float]:
        """The surprise at each held-out voxel, and how much their mean still fell late in the run."""
        self._descent.restart(kernel)
        early, scores = math.ceil(_LATE * self._steps), []
        for count in (early, self._steps - early):
            for _ in self._descent.steps(self._model, count):
                self._task.tick()
            scores.append(surprise(self._descent, self._split)[0])
        return scores[1], max(float(np.mean(scores[0] - scores[1])), 0.0)


def fit_optics(task: Task, camera: Model, may_narrow: bool) -> Microscope:
    """`camera` is the task's model with Poisson noise. The support is halved only if `may_narrow`."""
    blur = task.model.blur
    assert isinstance(blur, Microscope)
    split, support = Split.of(task.patches[0], task.random), int(blur.options["support"])
    camera = replace(camera, prior=parse_prior("hessian"))
    may_narrow &= type(blur) is WideField and support > _LEAST_HALVED
    # The aberration shows near the axis, where a narrow kernel costs less.
    narrow = replace(blur, options={**blur.options, "support": support // 4 * 2 + 1}) if may_narrow else blur
    if blur.free:
        trials = _Trials(task, split, replace(camera, blur=narrow))
        found = _aberration(narrow, lambda kernel: trials(kernel)[0], task)
        blur, narrow = (each.settle(NAME, **found) for each in (blur, narrow))
    if not may_narrow:
        return blur
    # Far from the axis, stops and a sample's own absorption can leave less haze than the model has.
    trials, margin = (
        _Trials(task, split, replace(camera, blur=blur)),
        (support - narrow.kernel().shape[1]) // 2,
    )
    wide_score, unsettled = trials(blur.kernel())
    narrow_score, _ = trials(
        np.pad(narrow.kernel(), ((0, 0), (margin, margin + 1 - support % 2), (margin,) * 2))
    )
    return narrow if _beats(narrow_score + unsettled, wide_score) else blur


def _aberration(blur: Microscope, trial: Callable[[np.ndarray], np.ndarray], task: Task) -> dict[str, float]:
    (key,) = blur.free
    start, unit = blur[key.name], blur.at(**{"depth": 0, "spherical": 0, key.name: 1}).lens().aberration()
    if unit < 1e-6:
        return {key.name: start}
    scores: dict[float, np.ndarray] = {}

    def score(value: float) -> float:
        scores[value] = trial(blur.at(**{key.name: value}).kernel())
        task.record(
            {"stage": "aberration", f"blur.{key.name}": value, "held_out": float(scores[value].mean())}
        )
        return float(scores[value].mean())

    best, _ = lowest(score, start, blur.bounds[key.name], _MOST_TRIALS, _STEP / unit)
    if best not in scores and abs(best - start) * unit > _STEP / 8:
        score(best)
    best = min(scores, key=lambda value: float(scores[value].mean()))
    return {key.name: best if _beats(scores[best], scores[start]) else start}


def _beats(rival: np.ndarray, holder: np.ndarray) -> bool:
    gain = holder - rival
    return bool(gain.mean() > _SIGNIFICANT * gain.std() / math.sqrt(max(gain.size, 1)))
