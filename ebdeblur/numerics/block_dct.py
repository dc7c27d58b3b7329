"""The cosine transform of a picture's 8×8 blocks, on JPEG's own grid."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

BLOCK = 8
ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
"""The sum of each coefficient's two frequencies."""

COSINES = scipy.fft.dct(np.eye(BLOCK), norm="ortho", axis=0)
BLOCK_DCT = np.kron(COSINES, COSINES)
LEAST_BLOCKS = 24  # from which a statistic of them means anything


def whole_blocks(windows: Sequence[np.ndarray], side: int = BLOCK) -> np.ndarray:
    """The pixels of each block that has no NaN, a row each."""
    rows = []
    for window in windows:
        down, across = (length // side for length in window.shape)
        tiles = window[: down * side, : across * side].reshape(down, side, across, side)
        rows.append(tiles.swapaxes(1, 2).reshape(-1, side * side))
    blocks = np.concatenate(rows)
    return blocks[~np.isnan(blocks.sum(axis=1))]


def block_coefficients(windows: Sequence[np.ndarray]) -> np.ndarray:
    """The transform of each whole block, a row each. Blocks that are flat or clipped in part are left out."""
    blocks = whole_blocks(windows)
    if len(blocks):
        clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).sum(axis=1) > 2
        blocks = blocks[~clipped] if (~clipped).sum() >= max(LEAST_BLOCKS, len(blocks) / 10) else blocks
    return blocks @ BLOCK_DCT.T.astype(np.float32)
