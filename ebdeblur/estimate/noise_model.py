"""From a fit of the spectrum to the noise that the sampler and the solvers should assume."""

import math
from dataclasses import dataclass

import numpy as np

from ebdeblur.estimate.blur_choice import Choice
from ebdeblur.model.noise_colour import NoiseColour

_KNOTS = np.array([0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5])
_LEAST_COLOUR = 1.5  # ratio of powers below which noise counts as white
_FIRST_ZERO = 0.05
ALL = 1
FLAT = 0
DEAD = 0.0
LEAK = 1.0
JP = 1.0


@dataclass(frozen=True)
class NoiseEstimate:
    sigma: float
    colour: NoiseColour | None = None


def noise_of(choice: Choice) -> NoiseEstimate:
    search, fit = choice.search, choice.fit
    radius = search.cells.radius
    power = fit.noise
    if fit.blur.deviation() < 0.7:
        white = search.quiet_variance
        if not search.has_plain_noise:
            white = min(white, float(np.median(search.idealised(fit).noise - search._floor)))
        power = (
            np.full_like(power, white) if search.quiet_power is None else search.quiet_power
        ) + search._floor
    else:
        leak, envelope = _profile(radius, fit.leak + 1e-30), _profile(radius, fit.gains[-1])
        leak = np.minimum(leak, leak[np.argmax(envelope < max(_FIRST_ZERO, envelope.min() * 1.01))])
        power = power + LEAK * np.interp(radius, _KNOTS, leak)
    power = power + DEAD * search._artefacts + (JP - 1) * search._floor
    power = power * (1 if fit.exact else ALL)
    if search.has_plain_noise and search.quiet_power is None:
        power = np.maximum(power, search.quiet_variance)
    curve = _profile(radius, np.maximum(power, search.least_variance)) * choice.scale**2
    if FLAT:
        curve = np.maximum(curve, FLAT * curve[4])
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
