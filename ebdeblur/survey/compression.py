"""The survey of a picture that a coder other than JPEG has compressed, such as WebP's, AVIF's or HEIC's.

Such a coder erases the noise and faint detail, and leaves errors at edges and at the seams of its blocks. No
family of blurs explains that spectrum. Under white noise a little stronger than those errors it is an ordinary
one, and that noise is also a fair measure of what the coder did.
"""

from dataclasses import replace

import numpy as np

from ebdeblur.problem.blurs import Blur
from ebdeblur.survey.first_look import Survey, survey
from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.windows import SurveyWindows

_BAND = (0.25, 0.35)  # cycles per pixel, where a blurred picture holds nothing but the coder's errors
_RESOLUTION = 16
_COVER = 5.0  # the errors are about this much stronger at low frequencies, where the scene hides them
# Grey levels² in that band: AVIF smooths its seams away, and more power is the scene's.
_VISIBLE = (1.5, 10.0)


def survey_under_noise(view: SurveyWindows, blur: Blur, sigma: float | None) -> Survey:
    cells = Periodogram(view.windows, view.periodic, _RESOLUTION)
    visible = np.median(cells.power[(cells.radius > _BAND[0]) & (cells.radius < _BAND[1])])
    deviation = np.float32(np.sqrt(_COVER * np.clip(visible, *np.multiply(_VISIBLE, view.grey_level**2))))
    random = np.random.default_rng(0)
    windows = [
        window + deviation * random.standard_normal(window.shape, np.float32) for window in view.windows
    ]
    found = survey(replace(view, windows=windows), blur, sigma)
    if found.blur.size() == 1:  # nothing will amplify the errors, and they are too like the scene to remove
        return replace(
            survey(view, found.blur, sigma), rule=found.rule, notes=found.notes, warnings=found.warnings
        )
    return replace(found, sigma_bounds=(found.sigma, found.sigma), white=False)
