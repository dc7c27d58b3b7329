"""Is a kernel real? A free one can be fitted to any scene, so it is judged on pixels that it was not refined on."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ebdeblur.problem.blurs import Measured
from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.windows import halves
from ebdeblur.survey.blur.search import COARSE, Search
from ebdeblur.survey.free_form.frame import Window
from ebdeblur.survey.windows import SurveyWindows, levelled

# Nats a cell that a kernel must gain in linear light, for the picture to be taken as sRGB.
GAMMA_MARGIN = 0.01


def advantage(patch: Patch, kernel: np.ndarray, rivals: Sequence[np.ndarray]) -> float:
    """The nats a cell by which a kernel explains this patch's spectrum better than the best of its rivals."""
    view = SurveyWindows([levelled(patch)])
    if not view.readable:
        return 0.0
    ours, *theirs = (Measured(weights=each) for each in (kernel, *rivals))
    search = Search(view, COARSE, known=theirs[0])
    return (min(search.fit(rival).cost for rival in theirs) - search.fit(ours).cost) / len(search.cells.power)


def crossed_advantage(
    window: Window, fit: Callable[[Window], np.ndarray], rivals: Sequence[np.ndarray]
) -> float:
    """The mean advantage, on each half of a window, of the kernel that was fitted on the other."""
    parts = halves(window.patch)
    if len(parts) < 2:
        return 0.0
    crossed = (parts, parts[::-1])
    return sum(advantage(judged, fit(replace(window, patch=seen)), rivals) for seen, judged in crossed) / 2
