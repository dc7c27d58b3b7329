import numpy as np
import pytest
from numba import njit
from numba.core.errors import LoweringError

from ebdeblur.numerics.simd.control import emitted, loop, sums
from ebdeblur.numerics.simd.values import LANES, Matrices


@emitted
def emit_column_norms(out, memory):
    matrices = Matrices(memory, transposed=True)
    for row in loop(0, matrices.rows):
        (squares,) = sums(0, matrices.columns, lambda k, row=row: [matrices[row, k] * matrices[row, k]], 1)
        (out + row * LANES).store(squares.root())


@njit
def column_norms(matrices):
    out = np.empty((matrices.shape[1], LANES), np.float32)
    emit_column_norms((out, matrices))
    return out


def test_each_lane_has_its_own_matrix():
    matrices = np.random.default_rng(0).standard_normal((5, 3, LANES), np.float32)
    np.testing.assert_allclose(column_norms(matrices), np.linalg.norm(matrices, axis=0), rtol=1e-6)


@pytest.mark.parametrize("matrices", [np.ones((4, 3, LANES)), np.ones((4, 3, LANES), np.float32)[::2]])
def test_an_array_that_would_be_misread_is_refused(matrices):
    with pytest.raises((TypeError, LoweringError), match="misread"):
        column_norms(matrices)
