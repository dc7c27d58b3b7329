"""Choose a blur family by its evidence, and decide how much of the fitted blur it is safe to undo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.problem.blurs import Auto, Blur, Free
from ebdeblur.survey.blur.facts import SHALLOW_ZEROS, Facts
from ebdeblur.survey.blur.free_rules import (
    CLOSE_FIT,
    NOT_CREDIBLE,
    exact_box,
    finder_for,
    has_lights,
    lens_start,
    only_grain,
    worth_a_search,
)
from ebdeblur.survey.blur.rules import RULES, SHARP_SUBJECT
from ebdeblur.survey.blur.search import Search
from ebdeblur.survey.spectrum.whittle import Fit
from ebdeblur.survey.windows import SurveyWindows

_FINAL = ("crisp edges", "edges too sharp", "sharp in places")  # rules that no free-form kernel overturns
_MOST_CAUTION = 0.2  # in log width: too wide a kernel rings, and too narrow a one only softens
_OWN_SOFTNESS = 0.5  # px² of a fitted variance that may be the sharp original's own
_THUMBNAIL_DEVIATION = 1.5  # px of the thumbnail: a narrower blur is seen better in windows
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
    facts: Facts | None = None  # that the rule drew on
    found: Blur | None = None  # a free-form kernel in the picture's own pixels, of which `fit` has a copy

    @property
    def blur(self) -> Blur:
        return self.found or self.fit.blur.magnified(self.scale)

    @property
    def rough(self) -> bool:
        """Whether the picture shows only dips where this blur has zeros."""
        return self.found is None and self.fit.misfit > SHALLOW_ZEROS


def choose(view: SurveyWindows, blurs: Sequence[Blur]) -> list[Choice]:
    """The best fit of each blur, with evidences that compare."""
    return [
        _or_free_form(choice, blur, view) if view.whole and isinstance(blur, Auto) else choice
        for choice, blur in zip(_among_families(view, blurs), blurs, strict=True)
    ]


def _or_free_form(choice: Choice, asked: Blur, view: SurveyWindows) -> Choice:
    facts, insisted = choice.facts, isinstance(asked, Free)
    assert facts is not None
    soft = insisted or (choice.rule not in _FINAL and worth_a_search(facts, choice.fit, bool(choice.warning)))
    lights = has_lights(view) and (insisted or not (choice.fit.exact and choice.fit.blur.rippled))
    if not (soft or lights):
        return choice
    plain = Choice(choice.search, facts.sharp, choice.scale)
    if soft and not insisted and (box := exact_box(facts)):
        return replace(plain, fit=box, rule="exact box", facts=facts)
    rough = choice.rough and not insisted
    finder = finder_for(facts, choice.scale, view, asked, rough)
    rival = plain.blur if insisted or rough else choice.blur
    disk = lens_start(facts, choice.scale)
    # Two tones of ink, or trails that recur, are evidence of their own; the spectrum sees little of either.
    found, vouched = finder.from_print(disk) if finder and soft and disk else None, True
    if finder and soft and found is None:
        found, vouched = finder.find(rival, disk), False
    if finder and lights and found is None:
        found, vouched = finder.from_lights(), True
    if found is None:
        return replace(plain, warning=NOT_CREDIBLE) if insisted else choice
    reduced = found.magnified(1 / choice.scale)
    fit = choice.search.fit(reduced)
    if not (insisted or vouched) and only_grain(facts, fit):
        return choice
    if not (insisted or vouched) and facts.sharp_in_places(reduced):
        return replace(
            plain, rule="sharp in places", note=SHARP_SUBJECT.format(favourite=found.summary(), family="free")
        )
    price = np.count_nonzero(reduced.kernel())  # Akaike's, of its weights
    fit = replace(fit, evidence=fit.evidence - price)
    return replace(plain, fit=fit, rule=None if insisted else "free-form kernel", found=found)


def _among_families(view: SurveyWindows, blurs: Sequence[Blur]) -> list[Choice]:
    """On the thumbnail, if the blur is wide enough."""
    scalable = all("support" not in blur.options or isinstance(blur, Free) for blur in blurs) and any(
        blur.unknown for blur in blurs
    )
    near = _choose(Search(view), blurs, 1)
    if (
        view.thumbnail is None
        or view.thumbnail_factor == 1
        or not scalable
        or _settled_in_windows(near, view)
    ):
        return near
    thumbnail = SurveyWindows([view.thumbnail], view.periodic)
    if not thumbnail.readable:
        return near
    far = _choose(Search(thumbnail), blurs, view.thumbnail_factor)
    return far if _needs_thumbnail(_best(far).fit.blur, view) else near


def _best(choices: list[Choice]) -> Choice:
    return max(choices, key=lambda choice: choice.fit.evidence)


def _settled_in_windows(choices: list[Choice], view: SurveyWindows) -> bool:
    """Whether deep zeros vouch for a blur that is too narrow for the thumbnail."""
    best = _best(choices)
    narrow = best.fit.blur.deviation() < _THUMBNAIL_DEVIATION * view.thumbnail_factor
    return (
        narrow and best.facts is not None and best.fit.misfit < CLOSE_FIT and best.facts.vouch_for(best.fit)
    )


def _needs_thumbnail(coarse: Blur, view: SurveyWindows) -> bool:
    """Zeros vouch for a blur at any scale. A smooth one may be a smaller kernel whose zeros are out of view."""
    if coarse.deviation() < _THUMBNAIL_DEVIATION:
        return False
    room = _WINDOW_SHARE * max(view.windows[0].shape)
    return coarse.rippled or coarse.span() * view.thumbnail_factor > room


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
    return Choice(search, rule.fit(facts), scale, rule.name, note, rule.warning, facts)


def cautious(choice: Choice) -> dict[str, float]:
    """The fitted values, with the width of a blur that no zeros pin down at the low end of its doubt."""
    blur = choice.blur
    values = dict(blur.canonical().values)
    for key, error in zip(blur.free, choice.fit.key_errors, strict=True):
        if key.name in blur.LENGTHS and not blur.SHARP_EDGED and blur[key.name] < blur.bounds[key.name][1]:
            doubt = math.hypot(error, _OWN_SOFTNESS / (2 * values[key.name] ** 2))
            values[key.name] *= math.exp(-min(doubt, _MOST_CAUTION))
    return values
