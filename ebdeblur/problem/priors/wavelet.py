"""ℓ1 priors on Haar coefficients, in synthesis form (thesis 4.1.3) and in analysis form (SUGAR 5.4).

With `weights=per-level`, `theta1` is the finest level's weight and `theta0` the approximation's.

Atoms have unit length, as in the orthogonal basis, so on the coefficients of the tight frame the weight of
level j is θ/2ʲ. One θ then describes a spectrum that falls as a photograph's does. On the tight frame's own
atoms (`atoms=tight`, the thesis's) it describes a white scene, and its estimate is half of the best value.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.haar import Basis, Frame, band_gains
from ebdeblur.problem.analysis import Analysis, Lengths, Term, weighted_by
from ebdeblur.problem.priors.base import SMOOTHING, Potential, Prior, Split
from ebdeblur.problem.priors.wavelet_terms import (
    AnalysisPotential,
    CoefficientSplit,
    EulerSynthesisPotential,
    SynthesisPotential,
    enveloped,
    smoothed,
)
from ebdeblur.problem.spec import Key, Option

_LEVELS, _MOST_LEVELS = 4, 8
_HIDDEN_STEP = 0.06  # of the frame's redundant part; its bias lowers θ, by 10 % at 0.1 and by half at 0.3
_ROOM = 20.0  # a weight that the data do not need would sink for ever
_SMOOTHING = 0.02  # at TV's 0.1, Laplace coefficients would give a θ that is 2 % too high
_MEAN_ABSOLUTE = (2 / np.pi) ** 0.5  # of a standard Gaussian


class WaveletPrior(Prior):
    KEYS = (Key("theta", unit=-1), *(Key(f"theta{band}", unit=-1) for band in range(_MOST_LEVELS + 1)))
    OPTIONS: ClassVar = {"levels": range(1, _MOST_LEVELS + 1), "weights": ("single", "per-level")}
    FIRST_BAND: ClassVar[int] = 0  # bands before it are not penalised
    DEFAULT_WEIGHTS: ClassVar[str] = "single"

    @classmethod
    def keys_in_use(cls, named: set[str], options: Mapping[str, Option]) -> tuple[Key, ...]:
        implied = "single" if "theta" in named else "per-level" if named else cls.DEFAULT_WEIGHTS
        if options.get("weights", implied) == "single":
            return cls.KEYS[:1]
        return cls.KEYS[1 + cls.FIRST_BAND : 2 + int(options.get("levels", _LEVELS))]

    @property
    def levels(self) -> int:
        return int(self.options.get("levels", _LEVELS))

    @property
    def band_keys(self) -> list[str | None]:
        """The key that weighs each band."""
        single = self.keys[0].name == "theta"
        names = ["theta" if single else f"theta{band}" for band in range(self.levels + 1)]
        return [name if band >= self.FIRST_BAND else None for band, name in enumerate(names)]

    @property
    def band_weights(self) -> np.ndarray:
        """The weight of each band's coefficients in the tight frame or the basis."""
        return np.array([self[name] if name else 0.0 for name in self.band_keys]) * self.atom_lengths

    @property
    def atom_lengths(self) -> np.ndarray:
        return 0.5 ** np.array([self.levels, *range(1, self.levels + 1)])

    def transform(self, grid: Grid) -> Frame:
        return Frame(grid.shape, self.levels)

    def _mixed_gains(self, grid: Grid, factors: np.ndarray) -> np.ndarray:
        return np.tensordot(factors.astype(np.float32), band_gains(grid.shape, self.levels), 1)


class WaveletSynthesis(WaveletPrior):
    """x = Ψu and g = ‖u‖₁: Laplace coefficients, each level homogeneous on its own (thesis algorithm 2)."""

    family = "wavelet"
    PUBLISHED = True
    METHODS = ("sapg", "discrepancy", "hierarchical", "held-out")
    OPTIONS: ClassVar = {
        **WaveletPrior.OPTIONS,
        "basis": ("redundant", "orthogonal"),
        "atoms": ("unit", "tight"),
    }
    PATIENCE: ClassVar[int] = 3

    @property
    def orthogonal(self) -> bool:
        return self.options.get("basis") == "orthogonal"

    @property
    def atom_lengths(self) -> np.ndarray:
        as_they_are = self.orthogonal or self.options.get("atoms") == "tight"
        return np.ones(self.levels + 1) if as_they_are else super().atom_lengths

    def transform(self, grid: Grid) -> Frame:
        return Basis(grid.shape, self.levels) if self.orthogonal else super().transform(grid)

    def typical(self) -> dict[str, float]:
        # In a photograph, coefficients about double from one level to the next; the approximation is larger yet.
        weights = 0.5 ** np.array([self.levels + 2, *range(self.levels)]) / self.atom_lengths
        return dict(zip(filter(None, self.band_keys), weights.tolist(), strict=True))

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        weights = self.band_weights
        relative = (weights / weights[1]) ** 2
        if (
            self.orthogonal
        ):  # the mean curvature, since the Gaussian approximation cannot follow the decimation
            return 0.8 * weights[1] ** 2, self._mixed_gains(grid, relative)
        return weights[1] ** 2 / 2, 1 / self._mixed_gains(grid, 1 / relative)

    def expected(self, grid: Grid) -> dict[str, float]:
        sizes = np.array([1] + [3] * self.levels) * grid.size
        if self.orthogonal:
            corners = [-(-grid.shape[0] // 2**j) * -(-grid.shape[1] // 2**j) for j in range(self.levels + 1)]
            sizes = np.array([corners[-1], *-np.diff(corners)])
        names = np.array(self.band_keys)
        return {key.name: float(sizes[names == key.name].sum()) for key in self.keys}

    def potential(self, grid: Grid, random: np.random.Generator) -> Potential:
        absolute = smoothed(lambda prior: np.full(self.levels + 1, _SMOOTHING))
        if self.orthogonal:
            return AnalysisPotential(self.transform(grid), absolute)
        return SynthesisPotential(self.transform(grid), absolute, grid, random, _HIDDEN_STEP)

    def envelope(self, grid: Grid, random: np.random.Generator, smoothing: float, step: float) -> Potential:
        if self.orthogonal:
            return AnalysisPotential(self.transform(grid), enveloped(smoothing))
        return EulerSynthesisPotential(self.transform(grid), enveloped(smoothing), random, step)

    def split(self, grid: Grid) -> Split:
        weights = self.band_weights
        return CoefficientSplit(
            self.transform(grid), grid, weights, float(np.median(weights[1:])) ** 2, not self.orthogonal
        )


class WaveletAnalysis(WaveletPrior):
    """g = ‖Ψᵀx‖₁ over the details of the redundant frame."""

    family = "wavelet-analysis"
    FIRST_BAND = 1
    DEFAULT_WEIGHTS = "per-level"
    SAMPLERS = ("preconditioned",)
    PATIENCE: ClassVar[int] = 3
    WINDOW = 176

    def typical(self) -> dict[str, float]:
        return {
            name: 1.0 if name == "theta" else 0.5 ** (band - 1)
            for band, name in enumerate(self.band_keys)
            if name
        }

    def limits(self) -> dict[str, tuple[float, float]]:
        return {key.name: (self[key.name] / _ROOM, self[key.name] * _ROOM) for key in self.keys}

    def remark_on_bound(self, name: str) -> str | None:
        return (
            None if name == "theta" else "a coarse level's weight ended on its bound: the finer ones suffice"
        )

    def _spreads(self) -> np.ndarray:
        """The deviation of each band's coefficients under the Gaussian closest to this prior."""
        grid = Grid((2 ** (self.levels + 1),) * 2)
        gains = band_gains(grid.shape, self.levels)[1:].astype(float)
        shares = (gains * grid.multiplicity).reshape(self.levels, -1)[:, 1:] / (3 * grid.size)
        weights = self.band_weights[1:]
        spreads = 1 / (3 * self.levels * weights)
        for _ in range(12):
            precision = (_MEAN_ABSOLUTE * weights / spreads) @ gains.reshape(self.levels, -1)[:, 1:]
            spreads = np.sqrt(shares @ (1 / precision))
        return np.concatenate([[1.0], spreads])

    def gaussian_precision(self, grid: Grid) -> tuple[float, np.ndarray]:
        factors = _MEAN_ABSOLUTE * self.band_weights / self._spreads()
        return factors[1], self._mixed_gains(grid, factors / factors[1])

    def expected(self, grid: Grid) -> dict[str, float] | None:
        return {"theta": grid.size - 1} if self.keys[0].name == "theta" else None

    def potential(self, grid: Grid, random: np.random.Generator) -> Potential:
        return AnalysisPotential(
            self.transform(grid), smoothed(lambda prior: SMOOTHING * prior.band_weights * prior._spreads())
        )

    def split(self, grid: Grid) -> Split:
        return CoefficientSplit(
            self.transform(grid), grid, self.band_weights, self.gaussian_precision(grid)[0], False
        )

    def analysis(self, grid: Grid) -> Analysis:
        frame, steps = self.transform(grid), _MEAN_ABSOLUTE * self.band_weights / self._spreads()
        shape = frame.zeros().shape
        terms = [
            Term(
                Lengths(weighted_by(name, self.atom_lengths[band])),
                slice((3 * band - 2) * grid.size, (3 * band + 1) * grid.size),
                step,
            )
            for band, (name, step) in enumerate(zip(self.band_keys, steps.tolist(), strict=True))
            if name
        ]
        return Analysis(
            shape[0] * grid.size,
            lambda x, out: frame.analyse(x, out.reshape(shape)),
            lambda coefficients, out: frame.synthesise(coefficients.reshape(shape), out),
            terms,
            self._mixed_gains(grid, steps),
        )
