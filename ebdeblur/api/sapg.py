"""SAPG for a user's own latent-variable model: thesis algorithm 7, and with the default kernel SOUL.

De Bortoli, Durmus, Pereyra and Vidal, "Efficient stochastic optimisation by unadjusted Langevin Monte Carlo".

    X ← X + γ·∇ₓ log p(X, y | θₙ) + √(2γ)·Z                  mₙ times, the unadjusted Langevin kernel
    θₙ₊₁ = Π_Θ[θₙ + δₙ₊₁·(the mean of ∇_θ log p(X, y | θₙ) − ∇φ(θₙ))]
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ebdeblur.arguments import require_count, require_positive
from ebdeblur.errors import UsageError
from ebdeblur.estimate.sapg.ascent import Schedule, Space, ascend
from ebdeblur.trace import Trace

Kernel = Callable[[Any, Any, np.random.Generator], Any]

_STEP_DECAY = 0.8  # the thesis's exponent; convergence needs one in (0.5, 1]


@dataclass(frozen=True)
class SapgResult:
    """What `sapg` found. Values of θ have the shape of the first one."""

    theta: Any  # the average of the iterates after the burn-in
    monte_carlo_error: Any  # the standard error of that average, not of θ given the data
    x: Any  # the chain's last state
    iterates: np.ndarray  # a row for each iteration
    burn_in: int  # how many of them the average leaves out
    converged: bool | None  # None if no tolerance was given

    @cached_property
    def trace(self) -> Trace:
        """The iterates as `theta`, and as `theta.mean` their running average from the end of the burn-in."""
        kept = self.iterates[self.burn_in :]
        means = [*self.iterates[: self.burn_in], *(kept.cumsum(axis=0).T / np.arange(1, len(kept) + 1)).T]
        return Trace(
            [
                {"stage": "sapg", "channel": 0, "iteration": count, "theta": theta, "theta.mean": mean}
                for count, (theta, mean) in enumerate(zip(self.iterates, means, strict=True), 1)
            ]
        )


def sapg(
    score: Callable[[Any, Any], ArrayLike],
    theta: ArrayLike,
    x: Any,
    *,
    step: ArrayLike | Callable[[int], ArrayLike],
    gradient: Callable[[Any, Any], ArrayLike] | None = None,
    langevin_step: float | None = None,
    kernel: Kernel | None = None,
    penalty_gradient: Callable[[Any], ArrayLike] | None = None,
    bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
    log_scale: ArrayLike = False,
    batch_size: int = 1,
    warm_up: int = 100,
    burn_in: int | None = None,
    iterations: int = 1000,
    tolerance: float | None = None,
    seed: int | np.random.Generator = 0,
) -> SapgResult:
    """Maximise log p(y|θ) − φ(θ), where p(y|θ) is the integral of p(x, y|θ) over a latent x.

    score(x, theta): the gradient of log p(x, y|θ) in θ, normalising constants included.
    theta, x: where to start. θ is a number or an array.
    step: c in δₙ = c·n^−0.8, one number or one for each parameter; or a function from n = 1, 2, ... to δₙ.
    gradient(x, theta), langevin_step: the gradient of log p(x, y|θ) in x, and the step γ of the unadjusted
        Langevin kernel. γ must be below the inverse of the gradient's Lipschitz constant.
    kernel(x, theta, rng): in place of those two, any Markov kernel for p(x|y, θ); it returns the next x.
    penalty_gradient(theta): the gradient of φ.
    bounds: the lowest and highest θ.
    log_scale: which parameters move by their logarithm. Give every gradient in θ itself all the same.
    batch_size: kernel steps, and scores averaged, in an iteration (mₙ).
    warm_up: iterations before θ moves.
    burn_in: iterations left out of the average; by default a tenth of `iterations`.
    tolerance: stop before `iterations` once the last two quarters of the run agree to this relative
        difference. The average then covers the second half of the run.

    >>> y = np.array([1.0, 2.0, 6.0])  # y ~ N(x, 1) and x ~ N(θ, 1), so the answer is the mean of y
    >>> fit = sapg(lambda x, t: np.sum(x - t), 0.0, y, gradient=lambda x, t: y + t - 2 * x,
    ...            langevin_step=0.2, step=0.5, iterations=5000)
    >>> round(fit.theta)
    3
    """
    shape, start = np.shape(theta), np.array(theta, dtype=float).ravel()
    space = _space(start, shape, bounds, log_scale)
    schedule = _schedule(warm_up, burn_in, iterations, tolerance)
    require_count("batch_size", batch_size, 1)
    chain = _UserChain(
        x=x if kernel else np.array(x, dtype=float),
        kernel=_kernel(kernel, gradient, langevin_step),
        score=score,
        penalty_gradient=penalty_gradient,
        batch_size=batch_size,
        shape=shape,
        log_scale=space.log_scale,
        rng=np.random.default_rng(seed),
    )

    def move(count: int, values: np.ndarray, ascent: np.ndarray) -> np.ndarray:
        size = _spread("step", step(count) if callable(step) else np.divide(step, count**_STEP_DECAY), shape)
        if not (size >= 0).all():
            raise UsageError("step must not be negative or NaN")
        return size * ascent

    with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is reported once, as DivergedError
        found = ascend(chain, start, space, move, schedule)
    return SapgResult(
        theta=_shaped(found.theta, shape),
        monte_carlo_error=_shaped(found.monte_carlo_error, shape),
        x=chain.x,
        iterates=found.iterates.reshape(-1, *shape),
        burn_in=found.burn_in,
        converged=None if tolerance is None else found.converged,
    )


@dataclass
class _UserChain:
    """The user's functions, as the chain that `ascend` drives."""

    x: Any
    kernel: Kernel
    score: Callable[[Any, Any], ArrayLike]
    penalty_gradient: Callable[[Any], ArrayLike] | None
    batch_size: int
    shape: tuple[int, ...]
    log_scale: np.ndarray
    rng: np.random.Generator

    def advance(self, values: np.ndarray) -> np.ndarray:
        theta, ascent = _shaped(values, self.shape), np.zeros_like(values)
        for _ in range(self.batch_size):
            self.x = self.kernel(self.x, theta, self.rng)
            if self.x is None:
                raise UsageError("kernel must return the next x")
            ascent += _returned("score", self.score(self.x, theta), self.shape).ravel() / self.batch_size
        if self.penalty_gradient:
            ascent -= _returned("penalty_gradient", self.penalty_gradient(theta), self.shape).ravel()
        return np.where(self.log_scale, values * ascent, ascent)


def _kernel(
    kernel: Kernel | None, gradient: Callable[[Any, Any], ArrayLike] | None, size: float | None
) -> Kernel:
    if kernel is not None and gradient is None and size is None:
        return kernel
    if kernel is not None or gradient is None or size is None:
        raise UsageError("give either gradient and langevin_step, or kernel")
    require_positive("langevin_step", size)

    def unadjusted_langevin(x: np.ndarray, theta: Any, rng: np.random.Generator) -> np.ndarray:
        drift = _returned("gradient", gradient(x, theta), x.shape)
        return x + size * drift + math.sqrt(2 * size) * rng.standard_normal(x.shape)

    return unadjusted_langevin


def _space(
    start: np.ndarray, shape: tuple[int, ...], bounds: tuple[ArrayLike, ArrayLike], log_scale: ArrayLike
) -> Space:
    if not (start.size and np.isfinite(start).all()):
        raise UsageError("theta must be one or more finite numbers")
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise UsageError("bounds must be a pair: (lowest, highest)")
    low, high = (_spread("bounds", side, shape) for side in bounds)
    if not np.all((low <= start) & (start <= high)):
        raise UsageError("theta must start within bounds = (lowest, highest); an open side is ±inf")
    on_log_scale = _spread("log_scale", log_scale, shape) != 0
    if np.any(start[on_log_scale] <= 0):
        raise UsageError("a parameter on a log scale must start above 0")
    return Space(low, high, on_log_scale)


def _schedule(warm_up: int, burn_in: int | None, iterations: int, tolerance: float | None) -> Schedule:
    require_count("warm_up", warm_up, 0)
    require_count("iterations", iterations, 1)
    burn_in = iterations // 10 if burn_in is None else burn_in
    require_count("burn_in", burn_in, 0)
    if burn_in >= iterations:
        raise UsageError(f"burn_in ({burn_in}) must be below iterations ({iterations})")
    if tolerance is not None:
        require_positive("tolerance", tolerance)
    return Schedule(warm_up, burn_in, iterations, tolerance or 0.0, drift=tolerance is not None)


def _spread(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """An option as a flat array with an entry for each parameter."""
    try:
        return np.full(shape, value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise UsageError(f"{name} needs one number, or an array of theta's shape {shape}") from None


def _returned(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcasting would hide a forgotten sum or a missing term, so the shape must be exact."""
    if value is None or np.shape(value) != shape:
        found = "None" if value is None else f"shape {np.shape(value)}"
        raise UsageError(f"{name} must return shape {shape}, but returned {found}")
    return np.asarray(value, dtype=float)


def _shaped(values: np.ndarray, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape).copy() if shape else float(values[0])
