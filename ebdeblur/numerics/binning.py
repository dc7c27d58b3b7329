"""Averages over square blocks. Rows and columns that fill no block are left out."""

import numpy as np


def block_means(field: np.ndarray, side: int) -> np.ndarray:
    rows, columns = (n // side for n in field.shape)
    strips = field[: rows * side, : columns * side].reshape(rows, side, -1).mean(axis=1)
    return np.mean([strips[:, offset::side] for offset in range(side)], axis=0)
