"""How much noise to assume behind a kernel that was measured or found, and so is never exact.

The power in a kernel's zeros tells its error, and keeps the inversion from ringing. But a wide kernel has so many
zeros, so close together, that the least error fills them, and all detail would be given up for it.
"""

import math
from dataclasses import replace

import numpy as np

from ebdeblur.problem.blurs import Measured, NoBlur
from ebdeblur.problem.blurs.free_form import like_a_lens
from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.survey.blur.choice import Choice
from ebdeblur.survey.noise.from_fit import KNOTS, noise_of

_MOST_ERROR = 0.007  # of the contrast
_MOST_LENS_ERROR = 0.03  # its zeros are whole rings, and it changes with depth, so it rings sooner
_REAL = 0.003  # nats a cell by which a kernel that is nearly right beats no blur
_PIVOT = 0.14


def bounded_noise(choice: Choice) -> tuple[float, NoiseColour | None] | None:
    """σ and its colour, if the kernel is nearly right and the spectrum would make too much of its error."""
    search, fit = choice.search, choice.fit
    if not isinstance(fit.blur, Measured) or fit.exact:
        return None
    own, total = _powers(choice)
    most = _MOST_LENS_ERROR if like_a_lens(fit.blur.weights) else _MOST_ERROR
    bounded = own + (most * search.view.contrast) ** 2
    if np.interp(_PIVOT, KNOTS, total - bounded) <= 0 or not nearly_right(choice):
        return None
    bounded = np.minimum(bounded, total)
    level = float(np.interp(_PIVOT, KNOTS, bounded))
    return math.sqrt(level), NoiseColour(tuple(KNOTS.tolist()), tuple((bounded / level).tolist()))


def nearly_right(choice: Choice) -> bool:
    search = choice.search
    return search.fit(NoBlur()).cost - choice.fit.cost >= _REAL * len(search.cells.power)


def plain_noise(choice: Choice) -> float:
    """σ with only a little of the kernel's error, for a solver that places the rest where it falls."""
    own, total = _powers(choice)
    bounded = np.minimum(own + (_MOST_ERROR * choice.search.view.contrast) ** 2, total)
    return math.sqrt(np.interp(_PIVOT, KNOTS, bounded))


def _powers(choice: Choice) -> list[np.ndarray]:
    """Of the noise alone, and with the kernel's error."""
    flawless = replace(choice.fit, noise=choice.search.reading.visible, leak=np.zeros_like(choice.fit.leak))
    return [_power(*noise_of(replace(choice, fit=each))) for each in (flawless, choice.fit)]


def _power(sigma: float, colour: NoiseColour | None) -> np.ndarray:
    return sigma**2 * (colour(KNOTS).astype(float) if colour else np.ones(len(KNOTS)))
