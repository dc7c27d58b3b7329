"""Coordinate ascent on the free energy of y = Hx + noise with a Student-t prior on each xᵢ.

Algorithms 3 and 4 of Fraysse and Rodet, "A measure-theoretic variational Bayesian algorithm for large
dimensional problems". The prior is xᵢ ~ N(0, scale²/zᵢ) with zᵢ ~ Gamma(ν/2, ν/2), and the posterior is
approximated by independent Gaussians on the xᵢ and Gammas on the zᵢ.

    E[zᵢ]  = (ν + 1)/(ν + E[xᵢ²]/scale²)                      equations 4.7 and 4.8
    vᵢ     = 1/((HᵀH)ᵢᵢ/σ² + E[zᵢ]/scale²)                    4.11
    m      ← m + α·D·(Hᵀ(y − Hm)/σ² − E[z]·m/scale²)          4.12 to 4.14, with a diagonal metric D
    σ²     = (‖y − Hm‖² + Σ (HᵀH)ᵢᵢ·vᵢ)/measurements          4.17
    scale² = the mean of E[zᵢ]·E[xᵢ²]                         4.19

m and v are the means and variances of the xᵢ.
Every move maximises the free energy exactly over what it changes, so the free energy cannot fall.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator
from scipy.special import digamma, gammaln

from ebdeblur.errors import DivergedError
from ebdeblur.solve.lasso import lasso_path
from ebdeblur.trace import Trace

Span = tuple[float, float]
"""Where a parameter may go. One that is given has equal ends."""

_FIRST_NU = 1.0
_FIRST_SCALE = 0.1  # of a coefficient's noise: what the first guess left at zero starts switched off
_LEAST_NOISE = 30  # roundings of the data's largest value; a residual below that is arithmetic
_DATA_SHARE = 0.01  # of the data's curvature in the step's metric; see `_move_mean`
_PATIENCE = 10  # iterations over which the stopping rule looks


@dataclass(frozen=True)
class VariationalResult:
    """The approximate posterior, and the parameters of the model."""

    mean: np.ndarray
    variance: np.ndarray
    sigma: float  # the noise's standard deviation
    scale: float  # of the Student-t prior
    nu: float
    converged: bool
    trace: Trace  # `free_energy`, `noise.sigma`, `prior.scale` and `prior.nu` at each iteration


@dataclass(frozen=True)
class SparseProblem:
    """The data, and the range of each parameter."""

    operator: LinearOperator
    data: np.ndarray
    diagonal: np.ndarray  # of HᵀH
    sigma: Span
    scale: Span
    nu: Span


def maximise_free_energy(
    problem: SparseProblem, start: np.ndarray | None, iterations: int, tolerance: float
) -> VariationalResult:
    """Stop when an iteration gains less than `tolerance` nats for each observation."""
    if start is None:
        # The free energy has many local maxima, and the convex problem's answer lies near a high one.
        start = lasso_path(problem.operator, problem.data, problem.diagonal)
    state, trace, converged = _MeanField(problem, start), Trace(), False
    energies: list[float] = []
    for count in range(1, iterations + 1):
        energy = state.advance()
        if not math.isfinite(energy):
            raise DivergedError(
                "variational Bayes diverged; check that the operator's adjoint is its transpose"
            )
        if energies and energy < energies[-1]:  # only rounding is left
            converged = True
            break
        energies.append(energy)
        row = {"noise.sigma": state.sigma, "prior.scale": state.scale, "prior.nu": state.nu}
        trace.rows.append(
            {"stage": "variational", "channel": 0, "iteration": count, **row, "free_energy": energy}
        )
        if (
            count > _PATIENCE
            and energy - energies[-1 - _PATIENCE] < _PATIENCE * tolerance * problem.data.size
        ):
            converged = True
            break
    return VariationalResult(state.mean, state.variance, state.sigma, state.scale, state.nu, converged, trace)


class _MeanField:
    def __init__(self, problem: SparseProblem, start: np.ndarray) -> None:
        self._problem = problem
        self.mean = start.copy()
        self._residual = problem.data - problem.operator.matvec(start)
        self._least_noise = _LEAST_NOISE * float(
            np.finfo(start.dtype).eps * (np.abs(problem.data).max() or 1)
        )
        self.sigma = _clip(max(float(np.sqrt(np.mean(self._residual**2))), self._least_noise), problem.sigma)
        self.scale = _clip(_FIRST_SCALE * self.sigma / math.sqrt(problem.diagonal.mean()), problem.scale)
        self.nu = _clip(_FIRST_NU, problem.nu)
        self.variance = np.full_like(start, self.scale**2)
        self._squares = (self.mean**2 + self.variance) / self.scale**2  # E[x²]/scale²
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # the last move of the mean, and H of it

    def advance(self) -> float:
        """One iteration of algorithm 4, or with everything given of algorithm 3. Returns the free energy."""
        problem = self._problem
        hidden = (self.nu + 1) / (self.nu + self._squares)  # E[z], equations 4.7 and 4.8
        prior_precision, data_precision = hidden / self.scale**2, problem.diagonal / self.sigma**2
        self.variance = 1 / (data_precision + prior_precision)  # 4.11
        self._move_mean(prior_precision, 1 / (_DATA_SHARE * data_precision + prior_precision))

        misfit = _dot(self._residual, self._residual) + _dot(problem.diagonal, self.variance)
        noise = max(math.sqrt(misfit / problem.data.size), self._least_noise)  # 4.17
        self.sigma = _clip(noise, problem.sigma)
        second_moment = self.mean**2 + self.variance
        self.scale = _clip(math.sqrt(_dot(hidden, second_moment) / hidden.size), problem.scale)  # 4.19
        self.nu = _best_nu(hidden, self.nu, problem.nu)
        self._squares = second_moment / self.scale**2
        return self._free_energy(misfit)

    def _move_mean(self, prior_precision: np.ndarray, metric: np.ndarray) -> None:
        """The exponentiated-gradient step (4.12 to 4.14), with a memory of the last one.

        The variances are already at their optimum, so the free energy is quadratic along the step and the
        paper's α (3.11) is exact. Its metric is the variance, which moves every coefficient alike; counting
        less of the data's curvature lets the large ones move, and gathers a blurred source much sooner.
        """
        operator, noise_variance = self._problem.operator, self.sigma**2

        def curvature(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> float:
            return _dot(one[1], other[1]) / noise_variance + _dot(prior_precision * one[0], other[0])

        gradient = operator.rmatvec(self._residual) / noise_variance - prior_precision * self.mean
        move = metric * gradient
        step = (move, operator.matvec(move))
        if self._last and (bend := curvature(self._last, self._last)) > 0:
            overlap = curvature(step, self._last) / bend
            step = (step[0] - overlap * self._last[0], step[1] - overlap * self._last[1])
        bend = curvature(step, step)
        length = _dot(gradient, step[0]) / bend if bend > 0 else 0.0
        self._last = (length * step[0], length * step[1])
        self.mean += self._last[0]
        self._residual -= self._last[1]

    def _free_energy(self, misfit: float) -> float:
        """The lower bound on log p(y | σ, scale, ν), with the Gammas at their optimum."""
        nu, measurements, unknowns = self.nu, self._residual.size, self.mean.size
        fit = -misfit / (2 * self.sigma**2) - measurements / 2 * math.log(2 * math.pi * self.sigma**2)
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) + (1 - math.log(nu / 2)) / 2
        spread = np.log(self.variance / self.scale**2) - (nu + 1) * np.log1p(self._squares / nu)
        return float(fit + unknowns * constant + spread.sum(dtype=float) / 2)


def _best_nu(hidden: np.ndarray, nu: float, span: Span) -> float:
    """The ν that best explains the Gammas whose means are `hidden` and whose shape is (ν + 1)/2."""
    if span[0] == span[1]:
        return nu

    def gap(shape: float) -> float:
        return math.log(shape) - digamma(shape)

    target = gap((nu + 1) / 2) + float(np.mean(hidden - 1 - np.log(hidden), dtype=float))
    if not math.isfinite(target) or gap(span[0] / 2) <= target:
        return span[0]
    if gap(span[1] / 2) >= target:
        return span[1]
    return float(brentq(lambda trial: gap(trial / 2) - target, *span))


def _dot(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.sum(one * other, dtype=float))


def _clip(value: float, span: Span) -> float:
    return float(np.clip(value, *span))
