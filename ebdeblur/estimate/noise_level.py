"""The noise level read from a picture's quietest blocks, with no model of the scene or the blur."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

BLOCK = 8
_QUIET_SHARE = 0.1
_LEAST_BLOCKS = 24
_ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
_TEXTURE, _GRAIN = (_ORDER > 0) & (_ORDER < 8), _ORDER >= 8
_COSINES = scipy.fft.dct(np.eye(BLOCK), norm="ortho", axis=0)
_BLOCK_DCT = np.kron(_COSINES, _COSINES).astype(np.float32)


def block_coefficients(windows: Sequence[np.ndarray]) -> np.ndarray:
    """The DCT of each whole block, a row each. Blocks that are flat or clipped in part are left out."""
    rows = []
    for window in windows:
        down, across = (side // BLOCK for side in window.shape)
        tiles = window[: down * BLOCK, : across * BLOCK].reshape(down, BLOCK, across, BLOCK)
        rows.append(tiles.swapaxes(1, 2).reshape(-1, BLOCK * BLOCK))
    blocks = np.concatenate(rows)
    blocks = blocks[~np.isnan(blocks.sum(axis=1))]
    if len(blocks):
        clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).sum(axis=1) > 2
        blocks = blocks[~clipped] if (~clipped).sum() >= max(_LEAST_BLOCKS, len(blocks) / 10) else blocks
    return blocks @ _BLOCK_DCT.T


def quiet_variance(coefficients: np.ndarray) -> float | None:
    """Fine-grained power in the blocks with the least coarse texture; None without a block.

    White noise has independent DCT coefficients, so choosing blocks by some does not bias the others
    (Ponomarenko et al., An automatic approach to lossy compression of AVIRIS images).
    """
    if not len(coefficients):
        return None
    squares = coefficients**2
    texture, grain = squares @ _TEXTURE.astype(np.float32), squares @ _GRAIN.astype(np.float32) / _GRAIN.sum()
    lively = texture > 1e-9 * texture.mean()
    if lively.sum() >= max(_LEAST_BLOCKS, len(texture) / 2):
        texture, grain = texture[lively], grain[lively]
    quietest = np.argsort(texture)[: max(_LEAST_BLOCKS, int(_QUIET_SHARE * len(texture)))]
    return float(np.median(grain[quietest])) / (1 - 2 / (9 * _GRAIN.sum())) ** 3  # the median of a χ²
