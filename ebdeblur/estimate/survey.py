"""A first look at one channel: which blur, and how much noise of what colour. SAPG starts from here."""

from dataclasses import dataclass, field

import numpy as np

from ebdeblur.estimate.blur_choice import Choice, cautious, choose, simplest
from ebdeblur.estimate.blur_search import COARSE, Search
from ebdeblur.estimate.evidence import Evidence
from ebdeblur.estimate.noise_model import noise_of
from ebdeblur.model.blurs import Auto, Blur, NoBlur
from ebdeblur.model.noise_colour import NoiseColour

__all__ = ["Evidence", "Survey", "survey"]

_SIGMA_ROOM = 1.1


@dataclass(frozen=True)
class Survey:
    """Every key of `blur` has a value; those still free, and σ within its bounds, are SAPG's to refine."""

    blur: Blur
    sigma: float
    sigma_bounds: tuple[float, float]
    colour: NoiseColour | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def survey(evidence: Evidence, blur: Blur, sigma: float | None) -> Survey:
    """Settle what the spectrum can. `sigma` is the user's value, if given."""
    automatic = isinstance(blur, Auto)
    if not evidence.readable:
        return _unread(evidence, NoBlur() if automatic else blur, sigma)
    if blur.unknown:
        choice = choose(evidence, [blur])[0]
        blur = choice.blur if automatic else blur
        if "support" in blur.options and choice.blur.size() < choice.blur.reach():
            blur = blur.guess(**choice.blur.values)
        else:
            blur = blur.settle("spectrum", **cautious(choice))
    else:
        search = Search(evidence, COARSE, known=blur)
        choice = Choice(search, simplest(search, search.fit(blur)))
    warnings = []
    if choice.unexplained:
        warnings.append(
            "no blur family fits this picture (camera shake?), so little of its blur was undone; "
            "give the kernel with --psf"
        )
    if sigma is not None:
        return Survey(blur, sigma, (sigma, sigma), warnings=warnings)
    noise = noise_of(choice)
    room = 1.0
    if noise.colour is None and evidence.jpeg_table is None and blur.span() > 3:
        room = _SIGMA_ROOM if evidence.periodic else 1.03
    return Survey(blur, noise.sigma, (noise.sigma / room, noise.sigma * room), noise.colour, [], warnings)


def _unread(evidence: Evidence, blur: Blur, sigma: float | None) -> Survey:
    """The mildest assumptions, for a picture too small or too flat to have a spectrum."""
    blur = blur.settle("default", **{key.name: 0.0 for key in blur.free})
    sigma = sigma or float(np.max([evidence.quantum / 12**0.5, 1e-3 * evidence.contrast, 1e-6]))
    return Survey(
        blur, sigma, (sigma, sigma), notes=["too little of the picture to estimate blur or noise from"]
    )
