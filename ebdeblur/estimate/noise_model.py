"""From a fit of the spectrum to the noise that the sampler and the solvers should assume."""

import math
from dataclasses import dataclass

import numpy as np

from ebdeblur.estimate.blur_choice import Choice
from ebdeblur.model.noise_colour import NoiseColour

_KNOTS = np.array([0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5])
_LEAST_COLOUR = 1.5  # ratio of powers below which noise counts as white
_FIRST_ZERO = 0.05
ALL = 1.6
JP = 0


@dataclass(frozen=True)
class NoiseEstimate:
    sigma: float
    colour: NoiseColour | None = None


def noise_of(choice: Choice) -> NoiseEstimate:
    search, fit, reading = choice.search, choice.fit, choice.search.reading
    radius = search.cells.radius
    read = _profile(radius, reading.error)
    excess = _profile(radius, fit.noise + fit.leak) - _profile(radius, reading.visible)
    if fit.blur.deviation() < 0.7:
        curve = read if reading.trusted else np.minimum(read, search.idealised(fit).noise.mean())
    elif fit.exact:
        curve = read + (np.maximum(excess, 0) if reading.trusted else excess)
    else:
        envelope = _profile(radius, fit.gains[-1])
        first_zero = np.argmax(envelope <= max(_FIRST_ZERO, envelope.min()))
        curve = read + (1 if search.evidence.jpeg_table is not None and JP else ALL) * max(
            excess[first_zero], 0
        )
    curve = np.maximum(curve, search.evidence.least_variance) * choice.scale**2
    # The level that matters is the one where the signal sinks into it.
    share = fit.signal / fit.power
    level = math.exp(
        np.average(
            np.interp(radius, _KNOTS, np.log(curve)), weights=share * (1 - share) * search.cells.area + 1e-12
        )
    )
    if curve.max() < _LEAST_COLOUR * curve.min():
        return NoiseEstimate(math.sqrt(level))
    return NoiseEstimate(
        math.sqrt(level),
        NoiseColour(tuple((_KNOTS / choice.scale).tolist()), tuple((curve / level).tolist())),
    )


def _profile(radius: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The geometric mean of the cells around each knot."""
    nearest = np.digitize(radius, (_KNOTS[1:] + _KNOTS[:-1]) / 2)
    sums, counts = (np.bincount(nearest, weights, len(_KNOTS)) for weights in (np.log(power), None))
    filled = counts > 0
    return np.exp(np.interp(_KNOTS, _KNOTS[filled], sums[filled] / counts[filled]))
