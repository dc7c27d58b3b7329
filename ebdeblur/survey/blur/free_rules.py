"""When `auto` looks for a free-form kernel, and what it tells that search."""

import math

import numpy as np

from ebdeblur.problem.blurs import Blur, parse_blur
from ebdeblur.survey.blur.facts import PLAIN_ZEROS, SHALLOW_ZEROS, Facts
from ebdeblur.survey.free_form.finder import Finder
from ebdeblur.survey.free_form.frame import Frame
from ebdeblur.survey.spectrum.whittle import Fit
from ebdeblur.survey.windows import SurveyWindows

NOT_CREDIBLE = (
    "no free-form kernel is credible for this picture, so no blur is undone; "
    "name a family with --blur, or give the kernel with --psf"
)
_LEAST_SIDE = 64  # px; the halves of a smaller picture cannot test a kernel
_SOFT_SLOPE = 2.75  # most sharp photographs' spectra fall more slowly than this power of the frequency
_CHANCE, _RIPPLED = 0.5, 0.6  # nats a cell that a fit leaves: by chance alone, and when it misses a kernel
CLOSE_FIT = 0.03  # a misfit that leaves deep zeros
_LEAST_BOX = 3.5  # px; a smaller one has no zero in view to be told by
_BOX_ROOM = 2.5
_CREDIBLE, _PLAIN = 0.015, 0.05  # nats a cell on held-out halves, where sharp pictures stay under 0
_NIGHT = 1.5  # skewness of the intensities
_SAMPLES_PER_CYCLE = 4.0  # of the finest detail, that a kernel is found at


def worth_a_search(facts: Facts, fit: Fit, warned: bool) -> bool:
    """Whether the picture is soft in a way that the chosen fit leaves unexplained. It costs next to nothing."""
    left = facts.unexplained(fit)
    if not warned and fit.misfit < CLOSE_FIT and (left < _CHANCE or facts.vouch_for(fit)):
        return False
    # Text and lights have flat spectra, which are not steep even when shaken.
    return facts.visible_slope > _SOFT_SLOPE or (left > _RIPPLED and not facts.sharp_in_places())


def exact_box(facts: Facts) -> Fit | None:
    """No camera makes a square blur, so it is tried only here, where it spares a simulation the long search."""
    side = math.sqrt(12) * max(facts.favourite.blur.deviation(), 1)  # as wide as the blur that fitted best
    (box,) = facts.search.rank([parse_blur("box").narrow(size=(side / _BOX_ROOM, side * _BOX_ROOM))])
    better = facts.unexplained(facts.best) - facts.unexplained(box) > _CREDIBLE
    vouched = box.exact and box.blur["size"] > _LEAST_BOX
    return box if better and vouched and facts.admits(box) else None


def only_grain(facts: Facts, fit: Fit) -> bool:
    """Edges that all run one way pass for a trail along them, on both halves. But they leave it no zeros.

    So a kernel without zeros counts only in a soft picture, and only if it plainly beats the best family.
    """
    plain = facts.unexplained(facts.best) - facts.unexplained(fit) > _PLAIN
    return fit.misfit > SHALLOW_ZEROS and not (plain and facts.visible_slope > _SOFT_SLOPE)


def has_lights(view: SurveyWindows) -> bool:
    """Whether it is a dark photograph with a few bright things, whose trails would not make it look soft."""
    return view.tones is not None and view.skewness > _NIGHT


def finder_for(facts: Facts, scale: int, view: SurveyWindows, asked: Blur, rough: bool) -> Finder | None:
    """The facts are of pixels `scale` of the picture's wide. Over a `rough` family a kernel must win by more."""
    whole = view.whole() if view.whole else None
    if whole is None or min(whole.values.shape) < _LEAST_SIDE or np.isnan(whole.values).all():
        return None
    return Finder(
        Frame(whole, scale * math.sqrt(facts.search.reading.variance)),
        _SAMPLES_PER_CYCLE * facts.bandwidth / scale,
        _PLAIN if rough else _CREDIBLE,
        int(asked.options.get("support", 0)) or None,
        view.tones,
    )


def lens_start(facts: Facts, scale: int) -> Blur | None:
    favourite = facts.favourite.blur
    lens = favourite.family == "disk" and favourite.deviation() > PLAIN_ZEROS
    return favourite.magnified(scale) if lens else None
