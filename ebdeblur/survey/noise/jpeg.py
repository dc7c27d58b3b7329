"""What JPEG's rounding did to a picture's noise, read from its block coefficients and its table.

Rounding erases weak noise and turns strong noise into sparse spikes, so neither can be measured directly.
How often a coefficient of a quiet block escapes zero still tells σ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ebdeblur.numerics.block_dct import BLOCK, COSINES, ORDER
from ebdeblur.survey.noise.quiet_blocks import quietest

_BANDS = ((1, 2), (3, 4), (5, 7), (8, 14))  # of ORDER
_LEVELS = np.arange(12)  # sizes of a coefficient, in steps; the last stands for all beyond it
_DOUBT = 4.0  # nats of likelihood that bound σ from above in one band
_HARMFUL = 0.4  # share of the rounding error to count: it lies in busy blocks, where smoothing costs most
_ERASED = 0.05  # the scene's variance in a zeroed coefficient, as a share of the rounding's


@dataclass(frozen=True)
class JpegNoise:
    """Each array has a variance for each of the 64 coefficients."""

    variance: float  # of the noise before compression
    rounding: np.ndarray  # of a uniform error of one step
    visible: np.ndarray  # of what the decoded picture shows beside the scene
    error: np.ndarray  # of what separates it from the noiseless scene

    @classmethod
    def of(cls, coefficients: np.ndarray, table: np.ndarray) -> "JpegNoise":
        steps = np.ravel(table)
        levels = np.rint(np.abs(coefficients) / steps.astype(np.float32))
        sigma, rounding = _sigma(levels, steps), steps**2 / 12
        chances = _chances(sigma / steps)
        # The share of blocks in which the scene, and not the noise alone, lifts a coefficient off zero.
        active = np.clip(1 - (levels == 0).mean(axis=0) / np.maximum(chances[:, 0], 1e-3), 0, 1)
        active[(ORDER == 0) | (steps < sigma)] = 1
        visible = active * (sigma**2 + rounding) + (1 - active) * steps**2 * (chances @ _LEVELS**2)
        return cls(sigma**2, rounding, visible, sigma**2 + rounding * np.maximum(_HARMFUL * active, _ERASED))


def block_spectrum(variances: np.ndarray, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
    """The power at these frequencies of a picture whose blocks have independent DCT coefficients."""
    down, across = (
        np.abs(np.exp(2j * np.pi * f[:, None] * np.arange(BLOCK)) @ COSINES.T) ** 2 for f in (fy, fx)
    )
    return ((down @ variances.reshape(BLOCK, BLOCK) * across).sum(axis=1) / BLOCK**2).astype(np.float32)


def _chances(sigma: np.ndarray) -> np.ndarray:
    """The probability of each of `_LEVELS`, on a new last axis, for Gaussian noise of σ steps."""
    beyond = 2 * ndtr(-np.maximum(_LEVELS - 0.5, 0) / sigma[..., None])
    return -np.diff(beyond, append=0)


def _sigma(levels: np.ndarray, steps: np.ndarray) -> float:
    """The most likely σ in the band that bounds it lowest, since texture can only add to it."""
    counts = np.zeros((len(steps), len(_LEVELS)))
    odd = ORDER % 2 == 1
    # Each half of the coefficients is counted in the blocks that the other finds quiet.
    for half in (odd, ~odd):
        quiet = levels[quietest(levels**2 @ (~half & (ORDER > 0)))]
        counts[half] = (np.minimum(quiet[:, half, None], _LEVELS[-1]) == _LEVELS).sum(axis=0)
    sigmas = np.geomspace(steps.min() / 10, 2 * steps.max(), 150)
    likelihood = (counts * np.log(_chances(sigmas[:, None] / steps) + 1e-4)).sum(axis=2)
    bands = [likelihood[:, (low <= ORDER) & (high >= ORDER)].sum(axis=1) for low, high in _BANDS]
    ceiling = min(sigmas[band > band.max() - _DOUBT].max() for band in bands)
    agreeing = sum(band for band in bands if sigmas[band.argmax()] <= ceiling)
    return float(sigmas[np.argmax(agreeing)])
