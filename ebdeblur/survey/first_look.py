"""A first look at one channel: which blur, and how much noise of what colour. SAPG starts from here."""

from dataclasses import dataclass, field, replace

import numpy as np

from ebdeblur.problem.blurs import Auto, Blur, NoBlur
from ebdeblur.problem.blurs.free_form import Found
from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.problem.photograph import Photograph
from ebdeblur.survey.blur.choice import Choice, cautious, choose
from ebdeblur.survey.blur.kernel_error import bounded_noise
from ebdeblur.survey.blur.search import COARSE, Search
from ebdeblur.survey.noise.from_fit import noise_of
from ebdeblur.survey.photograph import read_photograph
from ebdeblur.survey.windows import SurveyWindows

# SAPG trusts its prior too far: under a mild blur it lets σ collapse, and it widens a smooth kernel. So it
# refines them only within what the spectrum allows, and has most room under the papers' own model.
_PERIODIC_ROOM, _OPEN_ROOM = 1.1, 1.03
_LEAST_SPAN = 3.0  # px of blur, without which it cannot tell σ at all
_KEY_ROOM = 1.12
_GROSS_MISFIT = 0.6
_MISFIT = (
    "the picture holds detail that this blur would have erased, so the result is smoothed; "
    "check the blur's size, or leave it to be estimated"
)
_PLAIN = (
    "these options ask for the plain model; without them it is restored as a photograph, "
    "with its gamma curve, its paper or its kernel's error allowed for"
)
_ROUGH = "the blur fits only roughly, so expect halos; give the kernel with --psf, or try another --blur"


@dataclass(frozen=True)
class Survey:
    """Every key of `blur` has a value; those still free, and σ within its bounds, are SAPG's to refine."""

    blur: Blur
    sigma: float
    sigma_bounds: tuple[float, float]
    colour: NoiseColour | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    white: bool = True  # of the noise alone; `colour` includes the blur's error
    rule: str | None = None  # the one that chose the family, under `auto`
    photograph: Photograph | None = None


def survey(view: SurveyWindows, blur: Blur, sigma: float | None) -> Survey:
    """Settle what the spectrum can. `sigma` is the user's value, if given."""
    if not view.readable:
        return _unread(view, blur, sigma)
    if blur.unknown:
        (choice,) = choose(view, [blur])
        blur = choice.found or _found(blur, choice)
        warnings = [choice.warning] if choice.warning else [_ROUGH] if choice.rough else []
        if choice.found:
            choice = replace(_known(view, blur), rule=choice.rule)
        bounded = bounded_noise(choice)
    else:
        choice = _known(view, blur)
        bounded = bounded_noise(choice)
        given = "spectrum" not in blur.source.values() and not isinstance(blur, Found)
        warnings = [_MISFIT] if given and not bounded and choice.fit.misfit > _GROSS_MISFIT else []
    notes = [choice.note] if choice.note else []
    if sigma is not None:
        return Survey(blur, sigma, (sigma, sigma), None, notes, warnings, rule=choice.rule)
    photograph = None
    sigma, colour = bounded or noise_of(choice)
    if (reading := read_photograph(view, choice, blur)) and view.tones:
        (photograph, sigma), colour, warnings = reading, None, []
    elif reading:
        notes.append(_PLAIN)
    room = 1.0
    if choice.fit.exact and choice.search.reading.white and choice.scale == 1 and blur.span() > _LEAST_SPAN:
        room = _PERIODIC_ROOM if view.periodic else _OPEN_ROOM
    return Survey(
        blur,
        sigma,
        (sigma / room, sigma * room),
        colour,
        notes,
        warnings,
        choice.search.reading.white,
        choice.rule,
        photograph,
    )


def _known(view: SurveyWindows, blur: Blur) -> Choice:
    search = Search(view, COARSE, known=blur)
    return Choice(search, search.simplest(search.fit(blur)))


def _found(asked: Blur, choice: Choice) -> Blur:
    """Settled, unless a given support cuts the kernel short: its zeros then hold SAPG to the truth."""
    fitted = choice.blur
    if isinstance(asked, Auto) or "support" not in asked.options or fitted.size() >= fitted.reach():
        return (fitted if isinstance(asked, Auto) else asked).settle("spectrum", **cautious(choice))
    sizes = {name: value for name, value in fitted.values.items() if name in fitted.LENGTHS}
    return fitted.narrow(**{name: (size / _KEY_ROOM, size * _KEY_ROOM) for name, size in sizes.items()})


def _unread(view: SurveyWindows, blur: Blur, sigma: float | None) -> Survey:
    """The mildest assumptions, for a picture too small or too flat to have a spectrum."""
    blur, rule = (NoBlur(), "too little to read") if isinstance(blur, Auto) else (blur, None)
    blur = blur.settle("default", **{key.name: 0.0 for key in blur.free})
    sigma = sigma or float(np.max([view.quantum / 12**0.5, 1e-3 * view.contrast, 1e-6]))
    return Survey(
        blur,
        sigma,
        (sigma, sigma),
        notes=["too little of the picture to estimate blur or noise from"],
        rule=rule,
    )
