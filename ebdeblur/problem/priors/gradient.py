"""Priors on the length of the gradient (total variation, Huber and quadratic), and of the Hessian."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ebdeblur.numerics.any_rank import field_shape, stencils_for
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.analysis import Analysis, Lengths, Term
from ebdeblur.problem.priors.base import SMOOTHING, Potential, Prior, Split
from ebdeblur.problem.spec import Key, Option

TV_STIFFNESS = 0.8  # the variance of a TV field is about that of a Gaussian one of precision 0.8·θ²·L
_PROX_ITERATIONS = 25  # the thesis's
_SHARP, _BLUNT = 1e-12, 1e12  # the knees that turn Huber's function into |t| and into t²
_PENALTY = 0.75  # ADMM's ρ over the Gaussian approximation's stiffness: it shrinks gradients by about 1.7/θ
_HASTY_PENALTY = 1.5  # flat areas settle sooner, and the last sharpening of edges later


class GradientPrior(Prior):
    """θ·g(x) = weight·Σ huber_knee(|∇x|), where huber_δ(t) is t²/2δ up to δ and t − δ/2 beyond."""

    RANKS = (2, 3)
    ORDER: ClassVar[int] = 1  # of the differences that stand for ∇

    def as_huber(self) -> tuple[float, float]:
        """The weight and the knee."""
        raise NotImplementedError

    def evaluate(self, stencils: Any, x: np.ndarray, flux: np.ndarray) -> tuple[float, dict[str, float]]:
        """θ·g(x) and its statistics; its gradient is ∇ᵀflux."""
        energy, by_knee = stencils.huber(x, *self.as_huber(), flux)
        return energy, {"theta": energy, "delta": by_knee}

    def evaluate_smoothed(
        self, stencils: Any, x: np.ndarray, flux: np.ndarray
    ) -> tuple[float, dict[str, float]]:
        return self.evaluate(stencils, x, flux)

    def potential(self, grid: Grid, random: np.random.Generator) -> Potential:
        return _Smoothed(grid, self.ORDER)

    def envelope(self, grid: Grid, random: np.random.Generator, smoothing: float, step: float) -> Potential:
        return _Envelope(grid, self.ORDER, smoothing)

    def split(self, grid: Grid, penalty: float = _PENALTY) -> Split:
        return _GradientSplit(grid, self.ORDER, *self.as_huber(), penalty * self.gaussian_precision(grid)[0])

    def analysis(self, grid: Grid) -> Analysis:
        stencils = stencils_for(grid, self.ORDER)
        (step, shape), field = self.gaussian_precision(grid), field_shape(grid, self.ORDER)
        return Analysis(
            field[0] * grid.size,
            lambda x, out: stencils.gradient(x, out.reshape(field)),
            lambda flux, out: stencils.gradient_adjoint(flux.reshape(field), 1.0, out),
            [Term(Lengths(lambda values: self.at(**values).as_huber(), parts=field[0]), slice(None), step)],
            np.float32(step) * shape,
        )


class TotalVariation(GradientPrior):
    """g(x) = Σ|∇x|, isotropic."""

    family = "tv"
    KEYS: ClassVar[tuple[Key, ...]] = (Key("theta", unit=-1),)
    PUBLISHED = True

    def as_huber(self) -> tuple[float, float]:
        return self["theta"], _SHARP

    def hasty_split(self, grid: Grid) -> Split:
        return self.split(grid, _HASTY_PENALTY if self.ORDER == 1 else _PENALTY)

    def evaluate_smoothed(
        self, stencils: Any, x: np.ndarray, flux: np.ndarray
    ) -> tuple[float, dict[str, float]]:
        energy, statistic = stencils.smooth_tv(x, self["theta"], SMOOTHING, flux)
        return energy, {"theta": statistic}

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return TV_STIFFNESS * self["theta"] ** 2, grid.laplacian

    def expected(self, grid: Grid) -> dict[str, float]:
        return {"theta": grid.size - 1}  # g ignores the mean


class Hessian(TotalVariation):
    """g(x) = Σ‖∇²x‖, in Frobenius's norm. Ramps cost nothing, so spots and filaments keep their round tops.

    Lefkimmiatis, Bourquard and Unser, "Hessian-based norm regularization for image restoration with biomedical
    applications".

    With a `knee`, which only a volume's descent serves, it acts on 2·√(knee·(x + knee)). Above the knee a bend then
    costs what it does against the photons' noise, so that empty space stays clean and bright things keep their detail.
    """

    family = "hessian"
    KEYS = (*TotalVariation.KEYS, Key("knee", unit=1, positive=False))
    ORDER = 2
    PUBLISHED = False
    PATIENCE: ClassVar[int] = 2

    @classmethod
    def keys_in_use(cls, named: set[str], options: Mapping[str, Option]) -> tuple[Key, ...]:
        return cls.KEYS if "knee" in named else TotalVariation.KEYS

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return TV_STIFFNESS * self["theta"] ** 2, grid.laplacian**2


class Quadratic(GradientPrior):
    """g(x) = Σ|∇x|²/2. It is Gaussian, so with a periodic blur everything has a closed form."""

    family = "quadratic"
    KEYS = (Key("theta", unit=-2),)
    FLATTENS = False

    def as_huber(self) -> tuple[float, float]:
        return self["theta"] * _BLUNT, _BLUNT

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        return self["theta"], grid.laplacian

    def expected(self, grid: Grid) -> dict[str, float]:
        return {"theta": (grid.size - 1) / 2}


class Huber(GradientPrior):
    """g(x) = Σ huber_δ(|∇x|): quadratic on gentle slopes, TV on edges. It is not homogeneous."""

    family = "huber"
    KEYS = (Key("theta", unit=-1), Key("delta", unit=1))
    PATIENCE: ClassVar[int] = 3

    def typical(self) -> dict[str, float]:
        return {"theta": 1.0, "delta": 0.5}

    def limits(self) -> dict[str, tuple[float, float]]:
        # Outside this range the prior is TV or quadratic for all purposes, and δ would drift for ever.
        return {"delta": (2 * SMOOTHING / self["theta"], 10 / self["theta"])}

    def remark_on_bound(self, name: str) -> str | None:
        if name == "delta":
            nearer = "tv" if self["theta"] * self["delta"] < 1.5 else "quadratic"
            return f"delta ended on its bound: this picture is best described by --prior {nearer}"
        return None

    def as_huber(self) -> tuple[float, float]:
        return self["theta"], self["delta"]

    def evaluate_smoothed(
        self, stencils: Any, x: np.ndarray, flux: np.ndarray
    ) -> tuple[float, dict[str, float]]:
        return self.at(delta=max(self["delta"], SMOOTHING / self["theta"])).evaluate(stencils, x, flux)

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        # Variances add: TV's at a small knee, the quadratic's δ/θ at a large one.
        tv, quadratic = 1 / (TV_STIFFNESS * self["theta"] ** 2), self["delta"] / self["theta"]
        return 1 / float(np.hypot(tv, quadratic)), grid.laplacian


class _Smoothed:
    def __init__(self, grid: Grid, order: int) -> None:
        self.energy = 0.0
        self.statistics: dict[str, float] = {}
        self._stencils = stencils_for(grid, order)
        self._flux = np.empty(field_shape(grid, order), np.float32)
        self._gradient = np.empty(grid.shape, np.float32)

    def gradient(self, x: np.ndarray, prior: Prior) -> np.ndarray:
        assert isinstance(prior, GradientPrior)
        self.energy, self.statistics = prior.evaluate_smoothed(self._stencils, x, self._flux)
        self._stencils.gradient_adjoint(self._flux, 1.0, self._gradient)
        return self._gradient


class _Envelope(_Smoothed):
    def __init__(self, grid: Grid, order: int, smoothing: float) -> None:
        super().__init__(grid, order)
        self._smoothing = smoothing

    def gradient(self, x: np.ndarray, prior: Prior) -> np.ndarray:
        assert isinstance(prior, GradientPrior)
        self.energy, self.statistics = prior.evaluate(self._stencils, x, self._flux)
        weight, knee = prior.as_huber()
        self._stencils.huber_prox(
            x, self._smoothing * weight, knee, _PROX_ITERATIONS, self._flux, self._gradient
        )
        # x − prox is ∇ᵀdual, which is more exact in float32 than the difference.
        self._stencils.gradient_adjoint(self._flux, 1 / self._smoothing, self._gradient)
        return self._gradient


class _GradientSplit:
    def __init__(self, grid: Grid, order: int, weight: float, knee: float, penalty: float) -> None:
        self.curvature = np.float32(penalty) * grid.laplacian**order
        self.value = self.residual = 0.0
        self._weight, self._knee, self._penalty = weight, knee, penalty
        self._stencils = stencils_for(grid, order)
        self._state = np.zeros(field_shape(grid, order), np.float32)
        self._target = np.empty_like(self._state)
        self._pull = np.empty(grid.shape, np.float32)

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        threshold = self._weight / self._penalty
        value, residual = self._stencils.huber_split(
            x, self._state, threshold, self._knee, relaxation, self._target
        )
        self.value, self.residual = self._weight * value, self._penalty * residual
        self._stencils.gradient_adjoint(self._target, self._penalty, self._pull)
        return self._pull
