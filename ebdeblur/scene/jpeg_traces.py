"""Recognise an 8-bit picture that was once a JPEG, and recover the tables that it was rounded with."""

import numpy as np

from ebdeblur.numerics.block_dct import BLOCK, block_coefficients

# ITU-T T.81, annex K. Most encoders scale these by a quality setting.
_LUMA = np.array([
    [16, 11, 10, 16, 24, 40, 51, 61], [12, 12, 14, 19, 26, 58, 60, 55],
    [14, 13, 16, 24, 40, 57, 69, 56], [14, 17, 22, 29, 51, 87, 80, 62],
    [18, 22, 37, 56, 68, 109, 103, 77], [24, 35, 55, 64, 81, 104, 113, 92],
    [49, 64, 78, 87, 103, 121, 120, 101], [72, 92, 95, 98, 112, 100, 103, 99],
])  # fmt: skip
_CHROMA = np.full((BLOCK, BLOCK), 99)
_CHROMA[:4, :4] = [[17, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]]
_LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)
_QUALITIES = range(10, 94)  # above them the steps are hardly coarser than the pixels' own
_SIDE = 256
_ROUNDING = 1.2  # what rounding the decoded pixels can add to a coefficient
_LEAST_COEFFICIENTS, _MOST_COEFFICIENTS = 200, 3000
_AGREEMENT = 0.6  # mean cosine of the phase on the lattice: 0 by chance, 1 if exact


def traced_tables(plane: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Tables for Y, Cb and Cr, if the blocks of a (rows, columns, samples) plane lie on a standard lattice."""
    top, left = (max(side - _SIDE, 0) // (2 * BLOCK) * BLOCK for side in plane.shape[:2])
    middle = plane[top : top + _SIDE, left : left + _SIDE].astype(np.float32)
    coefficients = block_coefficients([middle @ _LUMA_WEIGHTS if plane.shape[2] == 3 else middle[..., 0]])
    coefficients[:, 0] = 0
    blocks, positions = np.nonzero(np.abs(coefficients) > _ROUNDING)
    if len(blocks) < _LEAST_COEFFICIENTS:
        return None
    some = slice(None, None, 1 + len(blocks) // _MOST_COEFFICIENTS)
    values = coefficients[blocks[some], positions[some]]
    steps = np.array([_scaled(_LUMA, quality).ravel() for quality in _QUALITIES], np.float32)[
        :, positions[some]
    ]
    # A small coefficient is near zero, which is on every lattice; that is no agreement.
    agreement = np.where(np.abs(values) > steps / 2, np.cos(2 * np.pi * values / steps), 0).mean(axis=1)
    if agreement.max() < _AGREEMENT:
        return None
    quality = _QUALITIES[int(agreement.argmax())]
    return _scaled(_LUMA, quality), _scaled(_CHROMA, quality), _scaled(_CHROMA, quality)


def _scaled(table: np.ndarray, quality: int) -> np.ndarray:
    percent = 5000 // quality if quality < 50 else 200 - 2 * quality
    return np.clip((table * percent + 50) // 100, 1, 255)
