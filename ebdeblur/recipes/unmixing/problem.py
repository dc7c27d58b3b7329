"""Unmixing as the engine's problem. The library and ∇ᵀ∇ are both diagonal in its singular vectors times cosines."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.jit import kernel
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.noises import GaussianNoise
from ebdeblur.problem.operators.base import Operator
from ebdeblur.problem.priors.base import Prior, Split
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.unmixing.mixture import Mixture, cosines, differences, differences_adjoint, from_cosines
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.base import Solution, Watch

_PENALTY = 0.7  # ρ over θ_tv·gain: differences then shrink by about the noise in an abundance
_LEAST_THETA = 0.05  # times the gain; keeps ρ useful when θ_tv is near zero


class _Basis(Grid):
    def __init__(self, mixture: Mixture) -> None:
        super().__init__(mixture.data.shape)
        self._mixture, self.half_shape = mixture, self.shape
        self.multiplicity = np.ones(self.shape[-1], np.float32)

    def forward(self, field: np.ndarray) -> np.ndarray:
        return cosines(self._mixture.rotate(field)).astype(np.complex64)

    def inverse(self, spectrum: np.ndarray, destroy: bool = False) -> np.ndarray:
        return self._mixture.unrotate(from_cosines(spectrum.real))


class _Library(Operator):
    """√(AᵀA)/σ, which has the same likelihood as A and needs no bands."""

    def __init__(self, mixture: Mixture) -> None:
        self.grid, self._mixture = _Basis(mixture), mixture

    def forward(self, scene: np.ndarray) -> np.ndarray:
        return self._mixture.unrotate(self._mixture.gains * self._mixture.rotate(scene))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.forward(data)

    @cached_property
    def transfer(self) -> np.ndarray:
        return np.broadcast_to(self._mixture.gains, self.grid.shape).astype(np.complex64, order="C")


class _Term(Prior):
    """A function of z = Kx whose slope lies between two bounds. It is its own split, and so outlasts a solve.

    z ← prox(Kx + p/ρ),   p ← p + ρ·(Kx − z),   pull = Kᵀ(ρz − p)
    """

    family = "tv+l1"

    def __init__(self, start: np.ndarray, spectrum: np.ndarray, counted: np.ndarray, of_steps: bool) -> None:
        """K is ∇ or the identity, and `spectrum` that of KᵀK."""
        super().__init__()
        self._forward: Callable[[np.ndarray], np.ndarray]
        self._adjoint: Callable[[np.ndarray], np.ndarray]
        self._forward, self._adjoint = (
            (differences, differences_adjoint) if of_steps else (np.asarray, np.asarray)
        )
        self.z, self._spectrum, self._counted = self._forward(start).copy(), spectrum, counted
        self._dual, self.value, self.residual = np.zeros_like(self.z), 0.0, 0.0

    def weigh(self, low: float, high: float, penalty: float) -> None:
        self._slopes, self._penalty = (low, high), np.float32(penalty)
        self.curvature = self._penalty * self._spectrum

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return 1.0, self.curvature

    def split(self, grid: Grid) -> Split:
        return self

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        arrays = self._forward(x), self.z, self._dual, self._counted
        size, self.residual = _step(*arrays, self._penalty, relaxation, *self._slopes)
        self.value = self._slopes[1] * size
        return self._adjoint(self._penalty * self.z - self._dual)


class Abundances:
    """Keeps its state from one θ to the next, so that a search over θ starts each solve warm.

    Residuals are in units of the noise in an abundance, and over the observed pixels: no other is reported.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, start, shape = mixture, mixture.first_guess(), mixture.data.shape
        weight = np.broadcast_to(mixture.observed, shape).astype(np.float32, order="C")
        operator = _Library(mixture)
        seen = Measurement(operator.grid, shape, mixture.unrotate(mixture.data), weight, weight < 0, 0.0)
        ones, counted = np.ones(shape, np.float32), weight[0].ravel() * np.float32(mixture.typical_gain**2)
        self._tv = _Term(start, ones * mixture.laplacian, counted, of_steps=True)
        self._l1 = _Term(start, ones, counted, of_steps=False)  # with the constraint x ≥ 0
        self._problem = Problem(
            operator, seen, GaussianNoise({"sigma": 1.0}), (self._tv, self._l1), start=start
        )

    @property
    def maps(self) -> np.ndarray:
        """Never negative, and exactly 0 where a material is absent."""
        return self._l1.z

    def solve(
        self, theta_tv: float, theta_l1: float, solver: Admm, watch: Watch = lambda x: None
    ) -> Solution:
        gain = self.mixture.typical_gain
        penalty = _PENALTY * gain * max(theta_tv, _LEAST_THETA * gain)
        self._tv.weigh(-theta_tv, theta_tv, penalty)
        self._l1.weigh(-math.inf, theta_l1, penalty)
        solution = solver.solve(self._problem, watch=watch)
        self._problem = replace(self._problem, start=solution.field)
        return solution


@kernel
def _step(
    value: np.ndarray,
    split: np.ndarray,
    dual: np.ndarray,
    counted: np.ndarray,
    rho: np.float32,
    relaxation: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """In place. Returns ‖z‖₁, and the squares of both residuals, each times its pixel's entry in `counted`."""
    value, split, dual = (
        value.reshape(-1, counted.size),
        split.reshape(-1, counted.size),
        dual.reshape(-1, counted.size),
    )
    factor, floor, ceiling = np.float32(relaxation), np.float32(low), np.float32(high)
    size = squares = np.float32(0)
    for k in range(len(value)):
        v, z, p = value[k], split[k], dual[k]
        for i in range(counted.size):
            pushed = rho * (z[i] + factor * (v[i] - z[i])) + p[i]
            held = min(max(pushed, floor), ceiling)
            moved = (pushed - held) / rho
            size += abs(moved)
            squares += counted[i] * ((v[i] - moved) ** 2 + (moved - z[i]) ** 2)
            z[i], p[i] = moved, held
    return float(size), float(squares)
