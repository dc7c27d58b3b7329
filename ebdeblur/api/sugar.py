"""SUGAR for a user's own linear operator and penalties."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from ebdeblur.arguments import require_count, require_positive
from ebdeblur.errors import InputError, UsageError
from ebdeblur.estimate.sugar.descent import MOST_EVALUATIONS, TOLERANCE, descend
from ebdeblur.estimate.sugar.sure import PROJECTION_DAMPING, Sure
from ebdeblur.numerics.operators import checked_operator, checked_vector, squared_norm
from ebdeblur.problem.analysis import Analysis, Lengths, Norm, Nuclear, Term, weighted_by
from ebdeblur.settings import CHOICES
from ebdeblur.solve.differentiated import DATA_SHARE, Splitting, Step
from ebdeblur.trace import Trace

_SOLVERS = ("forward-backward", "primal-dual")
_ROOM = 1e4  # θ stays within this factor of its start
_LEAST_SQUARES_ITERATIONS = 20  # enough for the order of magnitude of the first θ
_LOUDEST = 1e6  # in units of σ; float32 then rounds by about the finite-difference step
_STIFFEST = 1e3  # the condition number of a proximal step on the data
_SOLVE_TOLERANCE, _MOST_SOLVE_STEPS = 1e-4, 300  # of conjugate gradients; the steps suffice at that condition
_BLUNT = 1e12  # a Huber knee that no coefficient reaches


@dataclass(frozen=True)
class _Family:
    degree: int
    value: Callable[[np.ndarray], float]
    norm: Callable[[str, int], Norm]


_NORMS = {
    "l1": _Family(1, lambda u: np.abs(u).sum(), lambda key, rows: Lengths(weighted_by(key))),
    "l21": _Family(
        1, lambda u: np.linalg.norm(u, axis=0).sum(), lambda key, rows: Lengths(weighted_by(key), rows)
    ),
    "nuclear": _Family(1, lambda u: float(np.linalg.norm(u, "nuc")), Nuclear),
    "quadratic": _Family(
        2,
        lambda u: np.square(u).sum() / 2,
        lambda key, rows: Lengths(lambda values: (values[key] * _BLUNT, _BLUNT)),
    ),
}


@dataclass(frozen=True)
class Penalty:
    """A norm of the matrix ``(transform @ x).reshape(rows, -1)``.

    norm: "l1", "l21" (the sum of the lengths of the columns), "nuclear" (the sum of the singular values) or
        "quadratic" (half the sum of the squares).
    transform: a LinearOperator, a sparse matrix or an array; the identity if left out.
    """

    norm: str = "l1"
    transform: Any = None
    rows: int = 1

    def __post_init__(self) -> None:
        _require_choice("norm", self.norm, tuple(_NORMS))
        require_count("rows", self.rows, 2 if self.norm in ("l21", "nuclear") else 1)


@dataclass(frozen=True)
class SugarResult:
    x: np.ndarray
    theta: np.ndarray  # one for each penalty
    risk: float  # the estimated squared error, summed
    gradient: np.ndarray  # of the risk by θ
    converged: bool
    trace: Trace  # a row for each evaluation: theta1, theta2, ..., risk, gradient1, gradient2, ...


def sugar(
    operator: Any,
    data: ArrayLike,
    sigma: float,
    penalties: Penalty | Sequence[Penalty],
    *,
    risk: str = "prediction",
    solver: str = "forward-backward",
    start: ArrayLike | None = None,
    iterations: int = 100,
    evaluations: int = MOST_EVALUATIONS,
    seed: int = 0,
) -> SugarResult:
    """Minimise ‖data − Hx‖²/2σ² + Σ θₖ·penaltyₖ(x), with the θ that minimise Stein's estimate of the error.

    operator: H, real: a SciPy LinearOperator with `rmatvec`, a sparse matrix or an array.
    sigma: the standard deviation of the noise, which is white and Gaussian.
    risk: "prediction" is the error of Hx; "projection" is that of the part of x that H sees.
    solver: "forward-backward" (generalised) or "primal-dual". The second inverts HᵀH by conjugate gradients in
        each iteration, and needs far fewer of them where the noise is low or H sees only part of x.
    start: the first θ, one number or one for each penalty. By default it comes from least squares.
    iterations: of the solver. The risk is that of exactly this many, converged or not.
    evaluations: the most values of θ to try; 1 gives the risk and its gradient at `start`.

    >>> H = np.random.default_rng(0).standard_normal((60, 80))
    >>> fit = sugar(H, 3 * H[:, 7] + np.random.default_rng(1).standard_normal(60), 1.0, Penalty("l1"))
    >>> int(np.argmax(fit.x))
    7
    """
    require_positive("sigma", sigma)
    _require_choice("risk", risk, CHOICES["risk"])
    _require_choice("solver", solver, _SOLVERS)
    for name, count, least in (
        ("iterations", iterations, 1),
        ("evaluations", evaluations, 1),
        ("seed", seed, 0),
    ):
        require_count(name, count, least)
    listed = list(penalties) if isinstance(penalties, Sequence) else [penalties]
    if not listed or not all(isinstance(penalty, Penalty) for penalty in listed):
        raise UsageError("penalties must be an ebdeblur.Penalty, or a list of them")

    # Everything runs in units where the noise and each operator have size 1, which float32 always holds.
    sensor = _Scaled(operator, "the operator")
    whitened = checked_vector("data", data, sensor.shape[0]) / sigma
    if np.abs(whitened).max() > _LOUDEST:
        raise InputError(
            f"the data reach over {_LOUDEST:g} times sigma, so single precision would hide the noise"
        )
    whitened = whitened.astype(np.float32)
    x_unit = sigma / sensor.size
    terms = [_Term(penalty, f"theta{k}", sensor.shape[1], x_unit) for k, penalty in enumerate(listed, 1)]
    keys, gains = [term.key for term in terms], np.array([term.gain for term in terms])
    rough = sensor.least_squares(whitened)
    first = np.array([term.first_theta(rough, min(sensor.shape) / len(terms)) for term in terms])
    if start is not None:
        first = _checked_start(start, len(terms)) * gains
    primal_dual = solver == "primal-dual"
    steps = [(term.dual_step(rough) if primal_dual else DATA_SHARE) / len(terms) for term in terms]
    splitting = Splitting(sensor, list(map(_Term.analysis, terms, steps)), primal_dual)
    weigh, risk_unit = (
        (sensor.projection_weights, x_unit**2) if risk == "projection" else (np.asarray, sigma**2)
    )
    sure = Sure(whitened, np.ones(whitened.shape, bool), weigh, np.random.default_rng(seed))
    trace = Trace()
    best: list[Any] = []

    def evaluate(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes, x = sure(splitting, iterations, dict(zip(keys, scaled.tolist(), strict=True)), keys)
        theta = scaled / gains
        error, gradient = value * risk_unit, slopes * risk_unit / theta
        row = {"stage": "sugar", "channel": 0, "iteration": len(trace.rows) + 1, "risk": error}
        for k in range(len(keys)):
            row |= {keys[k]: float(theta[k]), f"gradient{k + 1}": float(gradient[k])}
        trace.rows.append(row)
        if not best or error < best[2]:
            best[:] = x.astype(float) * x_unit, theta, error, gradient
        return value, slopes

    bounds = first[:, None] * [1 / _ROOM, _ROOM]
    descent = descend(lambda theta: evaluate, first, bounds, evaluations, TOLERANCE)
    x, theta, error, gradient = best
    inside = not np.isclose(descent.theta[:, None], bounds, atol=0).any()
    return SugarResult(x, theta, error, gradient, descent.converged and inside, trace)


class _Scaled:
    """An operator divided by its size, in float32. It is also the `Sensor` for any H."""

    curvature: np.ndarray | float = 1.0

    def __init__(self, operator: Any, name: str) -> None:
        self._linear = checked_operator(operator, name)
        self.shape = self._linear.shape
        self.size = math.sqrt(squared_norm(self._linear, np.ones(self.shape[1])))
        if self.size == 0:
            raise InputError(f"{name} is zero")

    def predict(self, x: np.ndarray) -> np.ndarray:
        return (self._linear.matvec(x) / self.size).astype(np.float32, copy=False)

    def back(self, data: np.ndarray) -> np.ndarray:
        return (self._linear.rmatvec(data) / self.size).astype(np.float32, copy=False)

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self.back(self.predict(x))

    def field(self, x: np.ndarray) -> np.ndarray:
        return x

    first_guess, coordinates = back, field

    def least_squares(self, data: np.ndarray) -> np.ndarray:
        return lsqr(self._linear / self.size, data.astype(float), iter_lim=_LEAST_SQUARES_ITERATIONS)[0]

    def resolvent(self, shift: float) -> Step:
        return _solver(self.normal, self.shape[1], shift)

    def projection_weights(self, residual: np.ndarray) -> np.ndarray:
        def gram(data: np.ndarray) -> np.ndarray:
            return self.predict(self.back(data))

        solve = _solver(gram, self.shape[0], PROJECTION_DAMPING)
        return solve(gram(solve(residual)))


def _solver(gram: Step, size: int, shift: float) -> Step:
    """Invert gram + shift by conjugate gradients."""
    shifted = LinearOperator((size, size), lambda v: gram(v) + np.float32(shift) * v, dtype=np.float32)
    return lambda v: cg(shifted, v, atol=_SOLVE_TOLERANCE * np.linalg.norm(v), maxiter=_MOST_SOLVE_STEPS)[0]


class _Term:
    """A penalty in the scaled units, where its weight is `gain` times θ."""

    def __init__(self, penalty: Penalty, key: str, columns: int, x_unit: float) -> None:
        self.key, self._family, self._rows = key, _NORMS[penalty.norm], penalty.rows
        given = scipy.sparse.identity(columns, np.float32) if penalty.transform is None else penalty.transform
        self._transform = _Scaled(given, "a transform")
        size, taken = self._transform.shape
        if taken != columns:
            raise InputError(f"a transform takes {taken} numbers, and the operator {columns}")
        if size % penalty.rows:
            raise InputError(f"a penalty's {size} coefficients do not fill {penalty.rows} rows")
        self.gain = (self._transform.size * x_unit) ** self._family.degree

    def first_theta(self, rough: np.ndarray, dimension: float) -> float:
        """The paper's equation 21 without its ¼, which starts where the risk is too level to follow."""
        value = self._family.value(self._transform.predict(rough).astype(float).reshape(self._rows, -1))
        return dimension / (self._family.degree * value) if value else 1.0

    def dual_step(self, rough: np.ndarray) -> float:
        """The curvature of a Gaussian prior with coefficients of this size."""
        return 1 / float(
            np.clip(np.mean(np.square(self._transform.predict(rough), dtype=float)), 1, _STIFFEST)
        )

    def analysis(self, step: float) -> Analysis:
        return Analysis(
            self._transform.shape[0],
            lambda x, out: np.copyto(out, self._transform.predict(x)),
            lambda coefficients, out: np.copyto(out, self._transform.back(coefficients)),
            [Term(self._family.norm(self.key, self._rows), slice(None), step)],
            step,
        )


def _checked_start(start: ArrayLike, count: int) -> np.ndarray:
    values = np.atleast_1d(start)
    if values.shape not in ((1,), (count,)):
        raise UsageError(f"start must be one number, or one for each of the {count} penalties")
    for value in values.tolist():
        require_positive("start", value)
    return np.broadcast_to(values, count)


def _require_choice(name: str, value: str, valid: tuple[str, ...]) -> None:
    if value not in valid:
        raise UsageError(f"unknown {name} {value!r}; choose from {', '.join(valid)}")
