"""Find the disk whose rings of zeros match the ripples of a spectrum.

The better a picture shows them, the narrower the likelihood's peak, until a coarse scan steps over it.
"""

import numpy as np
from scipy.special import j1

from ebdeblur.survey.spectrum.periodogram import Periodogram

_BINS = 160  # evenly spaced in log frequency
_SMOOTH_TERMS = 8  # of the polynomial that stands for the scene and the envelope
_SMALLEST, _STEP = 2.5, 0.012  # px of diameter, and in its logarithm
_DEPTH = 0.03  # of the zeros, relative to the envelope


def ring_diameter(cells: Periodogram, noise: np.ndarray, largest: float) -> float | None:
    """The best match, if there are cells enough to look. `noise` is its power in each."""
    position = np.log(cells.radius / cells.radius.min()) / np.log(cells.radius.max() / cells.radius.min())
    bins = np.minimum((position * _BINS).astype(int), _BINS - 1)
    counts = np.bincount(bins)
    place, frequency, level, floor = (
        np.bincount(bins, values)[counts > 0] / counts[counts > 0]
        for values in (position, cells.radius, np.log(cells.power), noise)
    )
    if len(place) < 2 * _SMOOTH_TERMS:
        return None
    weight = np.sqrt(counts[counts > 0])
    smooth = np.linalg.qr(
        np.polynomial.chebyshev.chebvander(2 * place - 1, _SMOOTH_TERMS - 1) * weight[:, None]
    )[0]

    def ripples(logs: np.ndarray) -> np.ndarray:
        return logs * weight - (logs * weight) @ smooth @ smooth.T

    share = np.maximum(1 - floor / np.exp(level - ripples(level) / weight), 0)
    diameters = np.exp(np.arange(np.log(_SMALLEST), np.log(largest), _STEP))
    phase = np.pi * diameters[:, None] * frequency
    over_envelope = (2 * j1(phase) / phase) ** 2 * (1 + np.pi * phase**3 / 4)
    templates = ripples(np.log(share * (over_envelope + _DEPTH) + 1 - share))
    match = templates @ ripples(level) / (np.linalg.norm(templates, axis=1) + 1e-9)
    return float(diameters[match.argmax()])
