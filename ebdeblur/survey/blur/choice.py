"""Choose a blur family by its evidence, and decide how much of the fitted blur it is safe to undo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ebdeblur.model.blurs import Auto, Blur
from ebdeblur.survey.blur.facts import SHALLOW_ZEROS, Facts
from ebdeblur.survey.blur.rules import RULES
from ebdeblur.survey.blur.search import Search
from ebdeblur.survey.spectrum.whittle import Fit
from ebdeblur.survey.windows import SurveyWindows

_MOST_CAUTION = 0.2  # in log width: too wide a kernel rings, and too narrow a one only softens
_OWN_SOFTNESS = 0.5  # px² of a fitted variance that may be the sharp original's own
_OVERVIEW_DEVIATION = 1.5  # px of the overview: a narrower blur is seen better in windows
_WINDOW_SHARE = 0.08  # of a window's side, that a smooth blur may span and still be sized there


@dataclass(frozen=True)
class Choice:
    """A fit, and the search that it came from, whose pixels are `scale` of the picture's wide."""

    search: Search
    fit: Fit
    scale: int = 1
    rule: str | None = None  # the one that decided, if the family was left to `auto`
    note: str = ""
    warning: str = ""

    @property
    def blur(self) -> Blur:
        return self.fit.blur.magnified(self.scale)

    @property
    def rough(self) -> bool:
        """Whether the picture shows only dips where this blur has zeros."""
        return self.fit.misfit > SHALLOW_ZEROS


def choose(view: SurveyWindows, blurs: Sequence[Blur]) -> list[Choice]:
    """The best fit of each blur, with evidences that compare; on the overview, if the blur is wide enough."""
    scalable = all("support" not in blur.options for blur in blurs) and any(blur.unknown for blur in blurs)
    if view.overview is not None and view.overview_factor > 1 and scalable:
        overview = SurveyWindows([view.overview], view.periodic)
        if overview.readable:
            choices = _choose(Search(overview), blurs, view.overview_factor)
            best = max((choice.fit for choice in choices), key=lambda fit: fit.evidence)
            if _needs_overview(best.blur, view):
                return choices
    return _choose(Search(view), blurs, 1)


def _needs_overview(coarse: Blur, view: SurveyWindows) -> bool:
    """Zeros vouch for a blur at any scale. A smooth one may be a smaller kernel whose zeros are out of view."""
    if coarse.deviation() < _OVERVIEW_DEVIATION:
        return False
    room = _WINDOW_SHARE * max(view.windows[0].shape)
    return coarse.rippled or coarse.span() * view.overview_factor > room


def _choose(search: Search, blurs: Sequence[Blur], scale: int) -> list[Choice]:
    named = iter(search.rank([blur.magnified(1 / scale) for blur in blurs if not isinstance(blur, Auto)]))
    return [
        _automatic(search, scale) if isinstance(blur, Auto) else Choice(search, next(named), scale)
        for blur in blurs
    ]


def _automatic(search: Search, scale: int) -> Choice:
    facts = Facts(search)
    rule = next(rule for rule in RULES if rule.applies(facts))
    favourite = facts.favourite.blur.magnified(scale)
    note = rule.note.format(favourite=favourite.summary(), family=favourite.family)
    return Choice(search, rule.fit(facts), scale, rule.name, note, rule.warning)


def cautious(choice: Choice) -> dict[str, float]:
    """The fitted values, with the width of a blur that no zeros pin down at the low end of its doubt."""
    blur = choice.blur
    values = dict(blur.canonical().values)
    for key, error in zip(blur.free, choice.fit.key_errors, strict=True):
        if key.name in blur.LENGTHS and not blur.SHARP_EDGED and blur[key.name] < blur.bounds[key.name][1]:
            doubt = math.hypot(error, _OWN_SOFTNESS / (2 * values[key.name] ** 2))
            values[key.name] *= math.exp(-min(doubt, _MOST_CAUTION))
    return values
