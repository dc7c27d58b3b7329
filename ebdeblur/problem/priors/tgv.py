"""Second-order total generalised variation (thesis 4.3): min over w of θ₁·Σ|∇x − w| + θ₂·Σ|∇w|."""

from typing import ClassVar

import numpy as np

from ebdeblur.numerics import pointwise, stencils
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.priors.base import SMOOTHING, Potential, Prior, Split
from ebdeblur.problem.priors.gradient import TV_STIFFNESS
from ebdeblur.problem.spec import Key

_INNER_STEPS = 20  # on w for each step on x, from the last w
_ROOM = 5.0


class GeneralisedVariation(Prior):
    """Ramps cost little, so smooth shading does not turn into steps as under TV."""

    family = "tgv"
    METHODS = ("sapg", "discrepancy", "held-out")
    KEYS = (Key("theta1", unit=-1), Key("theta2", unit=-1))
    SAMPLERS = ("preconditioned",)
    PATIENCE: ClassVar[int] = 3
    WINDOW = 176

    def limits(self) -> dict[str, tuple[float, float]]:
        # Once θ₂ passes θ₁ the prior is TV in all but name, and the likelihood has a plateau that θ₂ never leaves.
        first, second = self["theta1"], self["theta2"]
        return {"theta1": (first / _ROOM, first * _ROOM), "theta2": (second / _ROOM, second)}

    def remark_on_bound(self, name: str) -> str | None:
        nearer = "TV" if self["theta2"] > self["theta1"] / 2 else "a penalty on curvature alone"
        return f"{name} ended on its bound: for this picture TGV is close to {nearer}"

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return TV_STIFFNESS * self["theta1"] ** 2, _eliminated(
            grid, 1.0, (self["theta2"] / self["theta1"]) ** 2
        )

    def potential(self, grid: Grid, random: np.random.Generator) -> Potential:
        return _Profiled(grid)

    def split(self, grid: Grid) -> Split:
        return _TwoSplits(grid, self["theta1"], self["theta2"])


def _eliminated(grid: Grid, first: float, second: float) -> np.ndarray:
    """The spectrum in x of min over w of first·|∇x − w|² + second·|∇w|²."""
    bending = np.float32(second) * grid.laplacian
    return np.float32(first) * grid.laplacian * bending / (np.float32(first) + bending)


class _Profiled:
    """Keeps w at its minimiser. There U's derivatives in x and θ are the partial ones (Danskin's theorem)."""

    def __init__(self, grid: Grid) -> None:
        self.energy = 0.0
        self.statistics: dict[str, float] = {}
        self._slopes, self._field, self._last, self._flux = np.zeros((4, 2, *grid.shape), np.float32)
        self._bending = np.empty((2, 2, *grid.shape), np.float32)
        self._gradient, self._smooth = np.zeros((2, *grid.shape), np.float32)
        self._grid = grid

    def gradient(self, x: np.ndarray, prior: Prior) -> np.ndarray:
        theta1, theta2 = prior["theta1"], prior["theta2"]
        arguments = (self._slopes, self._field, theta1, theta2, SMOOTHING, self._flux, self._bending)
        step = SMOOTHING / (theta1**2 + 8 * theta2**2)
        # Descent is slow on large scales, so w first moves as it would under the Gaussian approximation.
        response = 1 / (1 + np.float32((theta2 / theta1) ** 2) * self._grid.laplacian)
        smooth = self._grid.filter(x, response)
        stencils.gradient(smooth - self._smooth, self._field)
        self._smooth = smooth
        self._field += self._last
        self._last[:] = self._field
        stencils.gradient(x, self._slopes)
        for count in range(_INNER_STEPS):
            stencils.smooth_tgv(*arguments)
            for k in range(2):
                stencils.gradient_adjoint(self._bending[k], 1.0, self._gradient)
                pointwise.nesterov(
                    self._field[k], self._last[k], self._gradient, self._flux[k], step, count / (count + 3)
                )
        self.energy, first, second = stencils.smooth_tgv(*arguments)
        self.statistics = {"theta1": first, "theta2": second}
        stencils.gradient_adjoint(self._flux, 1.0, self._gradient)
        return self._gradient


class _TwoSplits:
    """z₁ = ∇x − w and z₂ = ∇w. For given x the best w is a Fourier filter, so w drops out of the x-step."""

    def __init__(self, grid: Grid, theta1: float, theta2: float) -> None:
        self._grid, self._weights = grid, (theta1, theta2)
        self._penalties = first, second = theta1**2, theta2**2
        self.curvature = _eliminated(grid, first, second)
        self.value = self.residual = 0.0
        self._response = np.float32(first) / (np.float32(first) + np.float32(second) * grid.laplacian)
        self._slope_state, self._slope, self._field, self._offset = np.zeros((4, 2, *grid.shape), np.float32)
        self._bend_state, self._bend = np.zeros((2, 4, *grid.shape), np.float32)
        self._pull = np.empty(grid.shape, np.float32)

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        first, second = self._penalties
        stencils.gradient(self._grid.filter(x, self._response), self._field)
        self._field += self._offset
        stencils.gradient(x, self._slope)
        self._slope -= self._field
        for k in range(2):
            stencils.gradient(self._field[k], self._bend[2 * k : 2 * k + 2])

        self.value = self.residual = 0.0
        terms = (
            (self._slope, self._bend),
            (self._slope_state, self._bend_state),
            self._weights,
            self._penalties,
        )
        for image, state, weight, penalty in zip(*terms, strict=True):
            value, residual = pointwise.group_split(image, state, weight / penalty, relaxation)
            self.value += weight * value
            self.residual += penalty * residual

        for k in range(2):  # the part of the next w that does not depend on x
            stencils.gradient_adjoint(self._bend[2 * k : 2 * k + 2], second / first, self._pull)
            self._pull -= self._slope[k]
            self._offset[k] = self._grid.filter(self._pull, self._response)
        self._slope += self._offset
        stencils.gradient_adjoint(self._slope, first, self._pull)
        return self._pull
