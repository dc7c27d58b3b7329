"""What a prior offers to the samplers and the solvers."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.analysis import Analysis
from ebdeblur.problem.spec import Component

SMOOTHING = 0.1
"""e in √(θ²t² + e²). Smoothing in units of 1/θ keeps the prior a scale family, with an exact normaliser."""


class Potential(Protocol):
    """A smooth stand-in U for θ·g, with whatever buffers and hidden variables it needs."""

    energy: float  # U at the last x
    statistics: dict[str, float]  # ∂U/∂log(value) there, for each key

    def gradient(self, x: np.ndarray, prior: "Prior") -> np.ndarray:
        """∇U(x). The next call may overwrite the array."""


class Split(Protocol):
    """A term of the objective as ADMM sees it: the quadratic ½⟨x, curvature·x⟩ − ⟨pull, x⟩ in the x-step."""

    curvature: np.ndarray  # on the half spectrum
    value: float  # the term at the last x
    residual: float  # the squared fixed-point residual, weighted by the penalty

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        """Update the split variable and its multiplier, and return the pull. The caller may overwrite it."""


@dataclass(frozen=True)
class Prior(Component):
    """To add a prior: subclass this, and list it in `PRIORS`."""

    METHODS: ClassVar[tuple[str, ...]] = ("sapg", "sugar", "discrepancy", "hierarchical", "held-out")
    """The methods that can choose its parameters; the first is the default."""

    SAMPLERS: ClassVar[tuple[str, ...]] = ("preconditioned", "myula")

    RANKS: ClassVar[tuple[int, ...]] = (2,)
    """The numbers of axes that its stencils are written for."""

    PATIENCE: ClassVar[int] = 1
    """How many times TV's iterations its chain and its solver may need."""

    WINDOW: ClassVar[int] = 256
    """The side of the few windows that a large picture is estimated on."""

    POINT_SOURCES: ClassVar[bool] = False
    """Whether it describes the pixels themselves, which must then not be centred, mixed or refined."""

    FLATTENS: ClassVar[bool] = True
    """Whether it keeps flat areas flat. A linear filter passes noise there as it does everywhere."""

    PUBLISHED: ClassVar[bool] = False
    """Whether the papers give MYULA settings for it."""

    def typical(self) -> dict[str, float]:
        """Values that suit a picture whose pixels differ by about 1. Estimates start from a rescaling of them."""
        return {key.name: 1.0 for key in self.keys}

    def limits(self) -> dict[str, tuple[float, float]]:
        """Bounds, around the starting values, for keys that would otherwise drift without end."""
        return {}

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        """The precision of a Gaussian that resembles this prior, as a factor and a half spectrum."""
        raise NotImplementedError

    def expected(self, grid: Grid) -> dict[str, float] | None:
        """The prior mean of the potential's statistics; None if it takes a second chain (algorithm 3)."""
        return None

    def potential(self, grid: Grid, random: np.random.Generator) -> Potential:
        """For the preconditioned sampler."""
        raise NotImplementedError

    def envelope(self, grid: Grid, random: np.random.Generator, smoothing: float, step: float) -> Potential:
        """For MYULA: the gradient is the Moreau-Yosida envelope's (λ = smoothing), the statistics are exact."""
        raise NotImplementedError

    def split(self, grid: Grid) -> Split:
        """For the solvers."""
        raise NotImplementedError

    def hasty_split(self, grid: Grid) -> Split:
        """For a solver that stops once the picture has settled, which may be well before the objective has."""
        return self.split(grid)

    def analysis(self, grid: Grid) -> Analysis:
        """For SUGAR: the prior as norms of a linear transform, with dual steps that suit the present values."""
        raise NotImplementedError

    def remark_on_bound(self, name: str) -> str | None:
        """What it means that an estimate ends on a default bound, where that is no fault."""
        return None
