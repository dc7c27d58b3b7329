"""Whether a photograph needs more than the plain model: a gamma curve, paper, or a kernel that is far from exact."""

import numpy as np

from ebdeblur.numerics.binning import block_means
from ebdeblur.problem.blurs import Blur, Measured
from ebdeblur.problem.blurs.free_form import Found
from ebdeblur.problem.blurs.kernels import point
from ebdeblur.problem.blurs.varying import Varying
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.photograph import Photograph
from ebdeblur.scene.colour import Tones
from ebdeblur.scene.paper import grain, is_paper
from ebdeblur.survey.blur.choice import Choice
from ebdeblur.survey.blur.kernel_error import nearly_right, plain_noise
from ebdeblur.survey.free_form.held_out import GAMMA_MARGIN, advantage
from ebdeblur.survey.windows import SurveyWindows

_LEAST_DEVIATION = 1.5  # px; a smaller blur is undone without rings
_CLOSE, _ROUGH = 0.015, 0.1  # misfits: no curve leaves less than the first, and the second rings round lights
_LEAST_GRAIN = 0.005  # of the contrast; a coder may have wiped the paper clean
_ERROR_WEIGHT = 3.0  # a kernel's errors are alike from weight to weight, and so add up
_MOST_ERROR = 0.6  # a worse fit is of a kernel that varies, or of a spectrum that a few lights rule
_MOST_PAPER_ERROR = 0.05  # the paper stops the rings, and more would only run the strokes together


def read_photograph(view: SurveyWindows, choice: Choice, blur: Blur) -> tuple[Photograph, float] | None:
    """With the σ that goes with it; None if the plain model serves. `choice` holds the fit of `blur`."""
    tones = view.tones or view.forgone_tones
    if tones is None or choice.fit.exact or blur.deviation() < _LEAST_DEVIATION:
        return None
    misfit, sigma = choice.fit.misfit, _noise_of_paper(view, blur.deviation())
    if not (sigma or (isinstance(blur, Measured) and misfit > _CLOSE)):
        return None
    if not (isinstance(blur, Found | Varying) or nearly_right(choice)):  # the plain model tames a wrong one
        return None
    if sigma:
        return Photograph(min(_ERROR_WEIGHT * misfit, _MOST_PAPER_ERROR), paper=True), sigma
    gamma = _blurred_as_light(view, tones, blur.kernel())
    photograph = Photograph(min(_ERROR_WEIGHT * misfit, _MOST_ERROR), gamma)
    return (photograph, plain_noise(choice)) if gamma or misfit > _ROUGH else None


def _noise_of_paper(view: SurveyWindows, deviation: float) -> float | None:
    """Bare paper shows all the noise there is, whatever the camera and the coder made of it."""
    whole, factor = (
        (view.windows[0], 1) if view.thumbnail is None else (view.thumbnail, view.thumbnail_factor)
    )
    side = max(int(deviation / factor / 2), 1)
    values, deviation = block_means(whole, side), deviation / factor / side
    if not is_paper(values, deviation):
        return None
    return max(grain(values, deviation) * factor * side, _LEAST_GRAIN * view.contrast)


def _blurred_as_light(view: SurveyWindows, tones: Tones, kernel: np.ndarray) -> bool:
    """A kernel's zeros are deepest in the values that it acted on."""
    window = max(view.windows, key=np.nanstd)
    stored, decoded = (advantage(Patch(v), kernel, [point()]) for v in (window, tones.decoded(window)))
    return decoded > max(stored, 0) + GAMMA_MARGIN
