"""The noise level read from a picture's quietest blocks, with no model of the scene or the blur."""

import numpy as np

from ebdeblur.numerics.block_dct import BLOCK, LEAST_BLOCKS, ORDER

_QUIET_SHARE = 0.1
_PLATEAU = 1.35  # measured: up to 1.3 for noise, and from 1.4 for textures
_TEXTURE, _GRAIN = (ORDER > 0) & (ORDER < 8), ORDER >= 8
_RADIUS = np.hypot(*np.indices((BLOCK, BLOCK))).ravel() / (2 * BLOCK)
_BANDS = np.digitize(_RADIUS, (0.1, 0.2, 0.3, 0.4, 0.5)) == np.arange(1, 6)[:, None]
_BAND_MEAN = (_BANDS / _BANDS.sum(axis=1, keepdims=True)).astype(np.float32)
BAND_FREQUENCIES = _BAND_MEAN @ _RADIUS


def quiet_variance(coefficients: np.ndarray) -> float:
    """Fine-grained power in the blocks with the least coarse texture.

    White noise has independent DCT coefficients, so choosing blocks by some does not bias the others
    (Ponomarenko et al., An automatic approach to lossy compression of AVIRIS images).
    """
    squares = coefficients**2
    texture, grain = squares @ _TEXTURE.astype(np.float32), squares @ _GRAIN.astype(np.float32) / _GRAIN.sum()
    lively = texture > 1e-9 * texture.mean()
    if lively.sum() >= max(LEAST_BLOCKS, len(texture) / 2):
        texture, grain = texture[lively], grain[lively]
    chi_square_median = (1 - 2 / (9 * _GRAIN.sum())) ** 3
    return float(np.median(grain[quietest(texture)])) / chi_square_median


def quietest(texture: np.ndarray) -> np.ndarray:
    """The indices of the blocks with the least texture, and of all that tie with them."""
    count = min(max(LEAST_BLOCKS, int(_QUIET_SHARE * len(texture))), len(texture))
    return np.flatnonzero(texture <= np.partition(texture, count - 1)[count - 1])


def quiet_spectrum(coefficients: np.ndarray) -> np.ndarray | None:
    """The power at `BAND_FREQUENCIES` in the quietest blocks, if they hold nothing but noise.

    Noise is as strong in the next quietest blocks, and the texture of a scene is stronger: a low band that
    fails this test borrows the power of the band above it. Each band's blocks are chosen by the others.
    """
    count = int(_QUIET_SHARE * len(coefficients))
    if count < LEAST_BLOCKS:
        return None
    squares = coefficients**2
    weighted = squares / np.maximum(np.median(squares[:: 1 + len(squares) // 500], axis=0), 1e-12)
    weighted[:, 0] = 0
    ranks = np.argsort(weighted @ (~_BANDS).T.astype(np.float32), axis=0)
    power = np.take_along_axis(squares @ _BAND_MEAN.T, ranks, axis=0)
    bands = power[:count].mean(axis=0)
    noise_only = power[count : 3 * count].mean(axis=0) < _PLATEAU * bands
    if not noise_only[2:].all():
        return None
    for band in (1, 0):
        bands[band] = bands[band] if noise_only[band] else bands[band + 1]
    return bands
