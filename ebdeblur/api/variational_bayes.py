"""Fraysse and Rodet's sparse variational Bayes, for a user's own linear operator."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ebdeblur.arguments import require_count, require_positive
from ebdeblur.errors import InputError
from ebdeblur.estimate.variational.mean_field import (
    Span,
    SparseProblem,
    VariationalResult,
    maximise_free_energy,
)
from ebdeblur.numerics.operators import checked_operator, checked_vector
from ebdeblur.problem.priors.sparse import NU_SPAN

_EXACT_PRODUCTS = 5000  # up to this many products with H or Hᵀ give the diagonal of HᵀH exactly
_PROBES = 400  # otherwise this many random ones give each entry to about 7 %


def variational_bayes(
    operator: Any,
    data: ArrayLike,
    *,
    sigma: float | None = None,
    scale: float | None = None,
    nu: float | None = None,
    diagonal: ArrayLike | None = None,
    start: ArrayLike | None = None,
    iterations: int = 2000,
    tolerance: float = 1e-6,
) -> VariationalResult:
    """Recover a sparse x from data = Hx + white Gaussian noise, with a Student-t prior on each xᵢ.

    What is given of `sigma`, `scale` and `nu` is fixed, and the rest is estimated. All three given is Fraysse
    and Rodet's algorithm 3; `nu` alone is their algorithm 4.

    operator: H, real: a SciPy LinearOperator with `rmatvec`, a sparse matrix or an array.
    sigma: the noise's standard deviation.
    scale, nu: the prior's scale and its degrees of freedom.
    diagonal: the squared length of each column of H. Left out, it is computed, or for a LinearOperator with
        more than 5000 rows and columns estimated from random probes.
    start: the first mean. By default an ℓ1 solution, which leads to a much higher maximum than zero does.
    tolerance: stop when an iteration raises the free energy by less than this, in nats for each observation.

    >>> H = np.random.default_rng(0).standard_normal((40, 80))
    >>> fit = variational_bayes(H, 3 * H[:, 7] + 0.1 * np.random.default_rng(1).standard_normal(40))
    >>> np.flatnonzero(np.abs(fit.mean) > 0.1)
    array([7])
    """
    require_count("iterations", iterations, 1)
    if tolerance != 0:
        require_positive("tolerance", tolerance)
    spans = _span("sigma", sigma), _span("scale", scale), _span("nu", nu, NU_SPAN)
    linear = checked_operator(operator)
    rows, columns = linear.shape
    data = checked_vector("data", data, rows)
    diagonal = checked_vector(
        "diagonal", _diagonal(operator, linear) if diagonal is None else diagonal, columns
    )
    if diagonal.min() < 0 or not diagonal.any():
        raise InputError("the squared lengths of the operator's columns must be at least 0, and not all zero")
    start = None if start is None else checked_vector("start", start, columns)
    return maximise_free_energy(SparseProblem(linear, data, diagonal, *spans), start, iterations, tolerance)


def _span(name: str, value: float | None, free: Span = (0.0, math.inf)) -> Span:
    if value is None:
        return free
    require_positive(name, value)
    return value, value


def _diagonal(operator: Any, linear: LinearOperator) -> np.ndarray:
    if scipy.sparse.issparse(operator):
        return np.asarray(operator.astype(float).power(2).sum(axis=0)).ravel()
    if isinstance(operator, np.ndarray):
        return np.square(np.atleast_2d(np.asarray(operator, float))).sum(axis=0)
    rows, columns = linear.shape
    if columns <= min(rows, _EXACT_PRODUCTS):
        return np.array(
            [np.sum(linear.matvec(np.eye(1, columns, index)[0]) ** 2) for index in range(columns)]
        )
    rng, exact = np.random.default_rng(0), rows <= _EXACT_PRODUCTS
    total = np.zeros(columns)
    for index in range(rows if exact else _PROBES):
        probe = np.eye(1, rows, index)[0] if exact else rng.choice([-1.0, 1.0], rows) / math.sqrt(_PROBES)
        total += linear.rmatvec(probe) ** 2
    return total
