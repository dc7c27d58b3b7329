"""What is believed of the spectra of sharp scenes and of noise, before a picture is seen."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ebdeblur.problem.blurs import Box
from ebdeblur.survey.spectrum.periodogram import Periodogram

_PIVOT = 0.1  # the frequency at which the scene's level is stated
_UNKNOWN = 30.0  # the spread of a term that the prior leaves to the data
_CERTAIN = 1e-4

# Priors, as (mean, spread), that sharp photographs bear out.
_SLOPE = (2.4, 0.4)
_FLAT_SLOPE = (0.5, 0.8)  # points have a flat spectrum, and so have squares once their own shape is taken out
_CURVATURE = (0.0, 0.12)
_FOOTPRINT = (0.1, 0.15)  # px²: a sharp picture's own softness, which a blur is measured beyond
_BUMP = (0.0, 0.3)  # in any one octave
_GRAIN = (0.0, 0.25)  # a preferred direction at some scales only
_RIDGE = (0.3, 1.0)
_NOISE_LEVEL = (0.0, 0.3)
_ROLL_OFF = (0.0, 0.3)
_NOISE_BUMP = (0.0, 0.25)

Term = tuple[np.ndarray, float, float]  # its value in each cell, and its coefficient's prior mean and spread


@dataclass(frozen=True)
class Terms:
    """A log spectrum, coefficients @ basis, with independent Gaussian priors on the coefficients."""

    basis: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Terms":
        basis, mean, spread = zip(*terms, strict=True)
        return cls(np.array(basis, np.float32), np.array(mean), np.array(spread))

    def regress(self, target: np.ndarray, root_weight: np.ndarray) -> np.ndarray:
        """The most probable coefficients, given a log spectrum with errors of 1/root_weight."""
        weighted = self.basis * root_weight.astype(np.float32)
        information = (weighted @ weighted.T).astype(float)
        information += np.diag(self.spread**-2 + 2e-6 * np.diag(information))
        return np.linalg.solve(information, weighted @ (target * root_weight) + self.mean / self.spread**2)


def scene_terms(cells: Periodogram, points: bool, square: float | None) -> Terms:
    """A power law, bent a little, softened by the pixel's footprint, and stronger in some directions.

    `points` is for stars or spots, and `square` the side of the squares that the scene is made of, if any.
    """
    radius = cells.radius.astype(np.float32)
    scale = np.log(np.sqrt(cells.laplacian) / np.float32(2 * math.pi * _PIVOT))
    angle = np.arctan2(cells.fy, cells.fx).astype(np.float32)
    terms: list[Term] = [
        (np.ones_like(scale), 0.0, _UNKNOWN),
        (-scale, *(_FLAT_SLOPE if points or square else _SLOPE)),
        (-(scale**2), *_CURVATURE),
        (-((2 * math.pi * radius) ** 2), *_FOOTPRINT),
    ]
    octaves = np.log2(radius)
    terms += [(np.exp(-((octaves - centre) ** 2)), *_BUMP) for centre in range(-7, 0)]
    scales = [np.exp(-((octaves - centre) ** 2) / 3) for centre in (-5, -3, -1)]
    for order in (2, 4, 6, 8):
        for wave in (np.cos(order * angle), np.sin(order * angle)):
            terms.append((wave, 0.0, 1.2 / order))
            if order <= 4:
                terms += [(wave * weight, *_GRAIN) for weight in scales]
    # Upright and level edges are common, and put ridges on the axes.
    terms += [(np.exp(-np.abs(f) / (0.05 * radius)), *_RIDGE) for f in (cells.fy, cells.fx)]
    if square:
        gain, envelope = cells.gains(Box(values={"size": square}).kernel(), envelope=True)
        terms.append((np.log(gain + 0.002 * envelope), 1.0, 0.2))
    return Terms.of(terms)


def noise_terms(cells: Periodogram, expected: np.ndarray, coloured: bool) -> Terms:
    """A level about the `expected` spectrum and, if `coloured`, a roll-off such as demosaicing gives."""
    terms: list[Term] = [(np.log(expected), 1.0, _CERTAIN), (np.ones_like(expected), *_NOISE_LEVEL)]
    if coloured:
        terms.append((6 - cells.laplacian, *_ROLL_OFF))
        bumps = (np.exp(-(((cells.radius - centre) / 0.09) ** 2)) for centre in (0.1, 0.2, 0.3, 0.4, 0.5))
        terms += [(bump, *_NOISE_BUMP) for bump in bumps]
    return Terms.of(terms)
