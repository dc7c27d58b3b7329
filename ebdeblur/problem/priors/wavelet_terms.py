"""The wavelet priors as the samplers and the solvers see them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ebdeblur.numerics import langevin, pointwise
from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.haar import Frame, band_gains

Absolute = Callable[[Any, list[np.ndarray], list[np.ndarray]], list[tuple[float, float]]]
"""A smooth ℓ1 norm: for a prior and its bands, it fills the slopes and gives each band's U and ∂U/∂log θ."""


def smoothed(smoothing: Callable[[Any], np.ndarray]) -> Absolute:
    """Σ√(θ²c² + e²), where `smoothing` gives e for each band."""

    def absolute(prior: Any, bands: list[np.ndarray], slopes: list[np.ndarray]) -> list[tuple[float, float]]:
        terms = zip(bands, prior.band_weights, smoothing(prior), slopes, strict=True)
        return [pointwise.smooth_absolute(*term) if term[1] else (0.0, 0.0) for term in terms]

    return absolute


def enveloped(smoothing: float) -> Absolute:
    """The slopes of the Moreau-Yosida envelope, with the exact norm."""

    def absolute(prior: Any, bands: list[np.ndarray], slopes: list[np.ndarray]) -> list[tuple[float, float]]:
        norms = []
        for band, weight, slope in zip(bands, prior.band_weights.tolist(), slopes, strict=True):
            np.clip(band / np.float32(smoothing), -weight, weight, out=slope)
            norms.append(weight * float(np.abs(band).sum(dtype=float)))
        return [(norm, norm) for norm in norms]

    return absolute


class AnalysisPotential:
    """U is a function of the coefficients Ψᵀx."""

    def __init__(self, transform: Frame, absolute: Absolute) -> None:
        self.energy = 0.0
        self.statistics: dict[str, float] = {}
        self._transform, self._absolute = transform, absolute
        self._coefficients, self._slopes = transform.zeros(), transform.zeros()
        self._bands, self._band_slopes = transform.bands(self._coefficients), transform.bands(self._slopes)
        self._gradient = np.empty(transform.shape, np.float32)

    def gradient(self, x: np.ndarray, prior: Any) -> np.ndarray:
        self._transform.analyse(x, self._coefficients)
        self._measure(prior)
        self._transform.synthesise(self._slopes, self._gradient)
        return self._gradient

    def _measure(self, prior: Any) -> None:
        terms = self._absolute(prior, self._bands, self._band_slopes)
        self.energy = sum(energy for energy, _ in terms)
        self.statistics = dict.fromkeys(filter(None, prior.band_keys), 0.0)
        for name, (_, statistic) in zip(prior.band_keys, terms, strict=True):
            if name:
                self.statistics[name] += statistic


class EulerSynthesisPotential(AnalysisPotential):
    """x = Ψu fixes only a part of the redundant u. The rest is hidden here and takes a Langevin step of its own.

    That part is orthogonal to x, so this step and the sampler's are together one step on u.
    """

    def __init__(
        self, transform: Frame, absolute: Absolute, random: np.random.Generator, step: float
    ) -> None:
        super().__init__(transform, absolute)
        self._random, self._step = random, step

    def gradient(self, x: np.ndarray, prior: Any) -> np.ndarray:
        self._transform.synthesise(self._coefficients, self._gradient)
        self._transform.analyse(self._through(x - self._gradient), self._slopes)
        self._weigh_slopes()
        self._coefficients += self._slopes
        self._measure(prior)
        self._diffuse()
        self._weigh_slopes()
        self._transform.synthesise(self._slopes, self._gradient)
        return self._through(self._gradient)

    def _diffuse(self) -> None:
        key = langevin.new_key(self._random)
        langevin.drift_and_diffuse(self._coefficients.ravel(), self._slopes.ravel(), self._step, key, key)

    def _weigh_slopes(self) -> None:
        """Apply the metric's inverse, V."""

    def _through(self, field: np.ndarray) -> np.ndarray:
        """(ΨVΨᵀ)⁻¹ field."""
        return field


class SynthesisPotential(EulerSynthesisPotential):
    """The same for the preconditioned sampler: each band moves on its own scale, and follows its θ."""

    def __init__(
        self, transform: Frame, absolute: Absolute, grid: Grid, random: np.random.Generator, step: float
    ) -> None:
        super().__init__(transform, absolute, random, step)
        self._grid = grid
        self._keys = [langevin.new_key(random) for _ in self._bands]
        self._weights = np.ones(len(self._bands))
        self._coefficients[:] = random.standard_exponential(self._coefficients.shape, np.float32)
        self._coefficients -= random.standard_exponential(self._coefficients.shape, np.float32)  # Laplace

    def gradient(self, x: np.ndarray, prior: Any) -> np.ndarray:
        weights = prior.band_weights
        _rescale(self._bands, self._weights / weights)
        self._weights, self._variances = weights, ((weights[1] / weights) ** 2).astype(np.float32)
        self._response = 1 / np.tensordot(self._variances, band_gains(self._grid.shape, prior.levels), 1)
        return super().gradient(x, prior)

    def _diffuse(self) -> None:
        for index, (band, slope) in enumerate(zip(self._bands, self._band_slopes, strict=True)):
            old_key, self._keys[index] = self._keys[index], langevin.new_key(self._random)
            step = self._step / self._weights[index] ** 2
            langevin.drift_and_diffuse(band.ravel(), slope.ravel(), step, old_key, self._keys[index])

    def _weigh_slopes(self) -> None:
        _rescale(self._band_slopes, self._variances)

    def _through(self, field: np.ndarray) -> np.ndarray:
        return self._grid.filter(field, self._response)


def _rescale(bands: list[np.ndarray], factors: np.ndarray) -> None:
    for band, factor in zip(bands, factors, strict=True):
        if factor != 1:
            band *= np.float32(factor)


class CoefficientSplit:
    """z = Ψᵀx, or with `synthesis` z = u where x = Ψu. The frame is tight, so the curvature is constant."""

    def __init__(
        self, transform: Frame, grid: Grid, weights: np.ndarray, penalty: float, synthesis: bool
    ) -> None:
        self.curvature = np.full(grid.half_shape, penalty, np.float32)
        self.value = self.residual = 0.0
        self._transform, self._weights, self._penalty, self._synthesis = (
            transform,
            weights,
            penalty,
            synthesis,
        )
        self._state, self._target, self._correction = (transform.zeros() for _ in range(3))
        self._synthesised, self._pull = np.zeros(grid.shape, np.float32), np.empty(grid.shape, np.float32)

    def step(self, x: np.ndarray, relaxation: float) -> np.ndarray:
        transform = self._transform
        if self._synthesis:  # the coefficients nearest to the target among those that make x
            transform.analyse(np.subtract(x, self._synthesised, out=self._pull), self._correction)
            self._target += self._correction
        else:
            transform.analyse(x, self._target)
        self.value = self.residual = 0.0
        bands = zip(transform.bands(self._target), transform.bands(self._state), self._weights, strict=True)
        for band, state, weight in bands:
            value, residual = pointwise.absolute_split(band, state, weight / self._penalty, relaxation)
            self.value += weight * value
            self.residual += self._penalty * residual
        transform.synthesise(self._target, self._synthesised)
        return np.multiply(self._synthesised, np.float32(self._penalty), out=self._pull)
