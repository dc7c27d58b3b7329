"""From a fit of the spectrum to the noise that the sampler and the solvers should assume."""

import math

import numpy as np

from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.survey.blur.choice import Choice

KNOTS = np.array([0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5])  # cycles per pixel
_LEAST_COLOUR = 1.5  # ratio of powers below which noise counts as white
_LEAST_BLUR = 0.7  # px of standard deviation; a smaller blur leaves no frequency to the noise alone
_FIRST_ZERO = 0.05  # the envelope of |H|² there
_ERROR_WEIGHT = 1.6  # a kernel's error gathers at edges, where it does more harm than noise of equal power
_JPEG_SLACK = 2.0  # a JPEG's own artefacts can be this much stronger than predicted


def noise_of(choice: Choice) -> tuple[float, NoiseColour | None]:
    """σ, which is the level where the signal sinks into the noise, and the colour relative to it."""
    cells, fit = choice.search.cells, choice.fit
    curve = np.maximum(_curve(choice), choice.search.view.least_variance) * choice.scale**2
    share = fit.signal / fit.power
    sinking = share * (1 - share) * cells.area + 1e-12
    level = math.exp(np.average(np.interp(cells.radius, KNOTS, np.log(curve)), weights=sinking))
    colour = NoiseColour(tuple((KNOTS / choice.scale).tolist()), tuple((curve / level).tolist()))
    return math.sqrt(level), colour if curve.max() >= _LEAST_COLOUR * curve.min() else None


def _curve(choice: Choice) -> np.ndarray:
    """The power at `KNOTS`: what the blocks read, corrected by the spectrum where that can see noise."""
    search, fit = choice.search, choice.fit
    reading, radius = search.reading, search.cells.radius
    read = _profile(radius, reading.error)
    if fit.blur.deviation() < _LEAST_BLUR:
        return (
            read if reading.trusted else read * min(np.mean(search.idealised(fit).noise / reading.visible), 1)
        )
    slack = 1.0 if search.view.jpeg_table is None else _JPEG_SLACK
    excess = _profile(radius, fit.noise + fit.leak) - slack * _profile(radius, reading.visible)
    if fit.exact:
        return read + (excess if reading.white and not reading.trusted else np.maximum(excess, 0))
    # What the blocks do not show is the model's own error. The inversion amplifies it from the first zero on.
    envelope = _profile(radius, fit.gains[-1])
    first_zero = np.argmax(envelope <= max(_FIRST_ZERO, envelope.min()))
    return read + _ERROR_WEIGHT * max(excess[first_zero], 0)


def _profile(radius: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The geometric mean of the cells around each knot."""
    nearest = np.digitize(radius, (KNOTS[1:] + KNOTS[:-1]) / 2)
    sums, counts = (np.bincount(nearest, weights, len(KNOTS)) for weights in (np.log(power), None))
    filled = counts > 0
    return np.exp(np.interp(KNOTS, KNOTS[filled], sums[filled] / counts[filled]))
