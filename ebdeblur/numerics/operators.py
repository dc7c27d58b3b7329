"""A user's own linear operator and vectors: checked once, then trusted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ebdeblur.errors import InputError

_ADJOINT_TOLERANCE = 1e-3  # far above single-precision rounding
_POWER_ITERATIONS, _POWER_MARGIN = 15, 1.1


def checked_operator(operator: Any, name: str = "the operator") -> LinearOperator:
    """The operator, once a dot-product test has shown that it is real and finite and has the right adjoint."""
    try:
        linear = aslinearoperator(operator)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a LinearOperator, a sparse matrix or a 2-D array") from None
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(linear.shape[1]), rng.standard_normal(linear.shape[0])
    try:
        forward, backward = linear.matvec(x), linear.rmatvec(y)
    except NotImplementedError:
        raise InputError(f"{name} needs rmatvec, its transpose") from None
    if np.iscomplexobj(forward) or not np.isfinite(forward).all():
        raise InputError(f"{name} must be real and finite; stack the two parts of a complex one")
    if not abs(forward @ y - x @ backward) <= _ADJOINT_TOLERANCE * np.linalg.norm(forward):
        raise InputError(f"{name}'s rmatvec is not the transpose of its matvec")
    return linear


def checked_vector(name: str, value: ArrayLike, size: int) -> np.ndarray:
    vector = np.asarray(value)
    if vector.shape != (size,):
        raise InputError(
            f"{name} must be a vector of {size} numbers to fit the operator, not shape {vector.shape}"
        )
    if vector.dtype.kind not in "buif" or not np.isfinite(vector).all():
        raise InputError(f"{name} must be real and finite")
    return vector.astype(float)


def squared_norm(operator: LinearOperator, scaling: np.ndarray) -> float:
    """A bound on ‖H·diag(scaling)‖² by power iteration, or 0 for an operator that is zero.

    The start has a mean, since the flat vector leads for a blur, and noise for the rest.
    """
    vector = np.random.default_rng(0).uniform(-1, 2, scaling.size).astype(scaling.dtype)
    for _ in range(_POWER_ITERATIONS):
        length = np.linalg.norm(vector) or 1.0
        vector = scaling * operator.rmatvec(operator.matvec(scaling * vector / length))
    return _POWER_MARGIN * float(np.linalg.norm(vector))
