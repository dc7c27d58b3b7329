"""Let the stack judge its computed PSF: the one that predicts held-out voxels best is kept.

A spectrum cannot tell an aberration's sign. A scene that is nowhere negative can, since the wrong kernel asks for
negative light on one side of every bright spot.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ebdeblur.estimate.held_out import EXPECTED_MISFIT, NAME, Predictor, Split, lowest
from ebdeblur.estimate.task import Task
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.blurs.microscopes import Microscope, WideField
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors import parse_prior
from ebdeblur.solve.descent.penalties import usual_steps
from ebdeblur.threads import Each

_WEIGHT = 0.2  # of `PhotonFit.noise_weight`; the verdict hardly depends on it
SHORT_RUN = 0.35  # of the solver's usual steps
_STEP = 0.04  # waves, as a root mean square: half of what a lens may have and still be called perfect
_MOST_TRIALS = 8
_SIGNIFICANT = 3.0  # standard errors
_LEAST_HALVED = 48  # voxels of support; a narrower kernel holds little more than the focus
_USUAL_TAPER = 1.0  # a real objective passes less at its pupil's edge; a stack tells only whether it does
_DOUBT = 1.0  # of the misfit that the model's other errors leave, which a small kernel can partly hide


class Trials:
    """Short restorations of one window, each with another kernel of the same shape."""

    def __init__(self, split: Split, model: Model, each: Each = map, run: float = SHORT_RUN) -> None:
        self._predictor = Predictor(split, model, each)
        self._model = model.at({"prior.theta": _WEIGHT * self._predictor.photons.noise_weight})
        self._steps = math.ceil(run * usual_steps(model.blur.kernel()))
        self._scores: dict[tuple[tuple[str, float], ...], np.ndarray] = {}

    def __call__(self, blur: Blur) -> np.ndarray:
        """The surprise at each held-out voxel."""
        key = tuple(blur.values.items())
        if key not in self._scores:
            self._predictor.operator.use(blur.kernel())
            self._scores[key] = self._predictor.surprise(self._model, self._steps)[0]
        return self._scores[key]


def fit_optics(task: Task, camera: Model, may_shrink: bool) -> Microscope:
    """`camera` is the task's model with Poisson noise. The kernel's sides are halved only if `may_shrink`."""
    blur = task.model.blur
    assert isinstance(blur, Microscope)
    split = Split.of(task.patches[0], task.random)
    camera = replace(camera, prior=parse_prior("hessian"))
    may_shrink &= type(blur) is WideField and int(blur.options["support"]) > _LEAST_HALVED
    # The aberration shows near the focus, where a small kernel costs less.
    halved = {name: int(blur.options[name]) // 4 * 2 + 1 for name in ("planes", "support")}
    small = replace(blur, options={**blur.options, **halved}) if may_shrink else blur
    trials = Trials(split, replace(camera, blur=small), task.each)
    if blur.free:
        found = _aberration(small, trials, task)
        blur, small = (each.settle(NAME, **found) for each in (blur, small))
    if type(blur) is WideField and blur.source.get("taper") == "default":
        tapered = small.at(taper=_USUAL_TAPER)
        if _beats(trials(tapered), trials(small)):
            source = {**blur.source, "taper": NAME}
            blur, small = (replace(each.at(taper=_USUAL_TAPER), source=source) for each in (blur, small))
    if not may_shrink:
        return blur
    # Far from the focus, stops and a sample's own absorption can leave less haze than the model has.
    near, whole = trials(small), Trials(split, replace(camera, blur=blur), task.each)(blur)
    excess = max(float(near.mean()) - EXPECTED_MISFIT, 0.0)
    return small if _beats(near + _DOUBT * excess, whole) else blur


def _aberration(blur: Microscope, trial: Callable[[Microscope], np.ndarray], task: Task) -> dict[str, float]:
    (key,) = blur.free
    start, unit = blur[key.name], blur.at(**{"depth": 0, "spherical": 0, key.name: 1}).lens().aberration()
    if unit < 1e-6:
        return {key.name: start}
    scores: dict[float, np.ndarray] = {}

    def score(value: float) -> float:
        scores[value] = trial(blur.at(**{key.name: value}))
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
