"""A sparse first guess for y = Hx + noise, from an ℓ1 penalty that is lowered slowly to the noise."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ebdeblur.numerics.operators import squared_norm

_FIRST_PENALTY = 0.3  # of the penalty that would leave every coefficient at zero
_DECAY = 0.99  # a faster fall leaves each source spread over its neighbours
_LAST_PENALTY = 2.5  # standard deviations of a coefficient's correlation with the residual
_SETTLING = 30  # iterations at the last penalty
_MOST_ITERATIONS = 900  # by then the penalty has fallen ten thousand times


def lasso_path(operator: LinearOperator, data: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """FISTA with continuation. `diagonal` is that of HᵀH; the residual stands in for the unknown noise."""
    norms = np.sqrt(diagonal)
    seen = diagonal > 0
    # Long columns would slow the rest. Short ones are left short, or those at a frame's edge would too.
    step = 1 / np.maximum(diagonal, np.average(diagonal, weights=diagonal))
    step /= squared_norm(operator, np.sqrt(step))
    unit_threshold = step * norms
    penalty = _FIRST_PENALTY * float(np.max(np.abs(operator.rmatvec(data))[seen] / norms[seen]))
    x = ahead = np.zeros_like(diagonal)
    settling = 0
    for count in range(_MOST_ITERATIONS):
        residual = data - operator.matvec(ahead)
        floor = _LAST_PENALTY * float(np.sqrt(np.mean(residual**2)))
        penalty = max(_DECAY * penalty, floor)
        moved, threshold = ahead + step * operator.rmatvec(residual), penalty * unit_threshold
        moved -= np.minimum(np.maximum(moved, -threshold), threshold)
        x, ahead = moved, moved + count / (count + 3) * (moved - x)
        settling = settling + 1 if penalty == floor else 0
        if settling == _SETTLING:
            break
    return x
