"""Stars and extended light x, fitted together:

    minimise ½·Σ w·(y − stars − Hx)² + ½·Σ p·|Dx|²,   x ≥ floor

Every few iterations of the solver, p is taken afresh from x, and the stars take a Gauss-Newton step on y − Hx.
Intensities are in units of the sky's noise, above its usual level.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.kriging import bridge_rim, smooth_fill
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.noises import GaussianNoise
from ebdeblur.problem.operators.base import Convolution
from ebdeblur.problem.problem import Problem
from ebdeblur.recipes.stars.extended.smoothness import ROUND, Smoothness
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.equations import Equations
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.base import Solution

SOLVER = Admm(iterations=200, tolerance=0.02, data_penalty=0.3, floor_penalty=0.03, least=5 * ROUND - 1)
_RIM = 6.0  # FWHMs of unobserved sky round the frame
_SOFTENING = 0.5  # px. Like the stars, the extended light is drawn no sharper than pixels can sample
_TRUSTED = 0.1  # of the sky's weight: under a star's core the first guess is taken from around it


@dataclass(frozen=True, kw_only=True)
class StarsOnLight(Problem):
    """Its measurement is the frame less the stars as they now stand."""

    fitter: StarFitter
    stars: Stars
    starlight: np.ndarray  # in the fitter's units
    smoothness: Smoothness
    level: float
    least: float  # the extended light is nowhere under it, in the fitter's units

    @staticmethod
    def stated(
        fitter: StarFitter, stars: Stars, theta: float | None, least: float = -math.inf, strength: float = 1.0
    ) -> "StarsOnLight":
        """θ is estimated on the way if it is None."""
        profile, sigma = fitter.profile, np.float32(fitter.noise.sigma)
        grid = Grid.around(fitter.shape, (math.ceil(_RIM * profile.fwhm),) * 2)
        starlight, blur = fitter.light(stars), Convolution(grid, profile.samples, fitter.shape)
        fitter = fitter.beneath(starlight)
        variance = fitter.variance_under(stars, starlight)
        level = np.median(fitter.values[::4, ::4])
        values = (fitter.values - level) / sigma
        known = np.isfinite(variance) & (fitter.sky >= _TRUSTED * variance)
        light = smooth_fill(values - starlight / sigma, known)
        whole, sky_weight = np.where(known, values, light), known * sigma**2 / fitter.sky
        prior = Smoothness(light, whole, sky_weight, profile, grid, float((least - level) / sigma), strength)
        weight = sigma**2 / (variance + np.float32(fitter.noise.gain) * sigma * prior.compact)
        data = np.where(weight > 0, values - starlight / sigma, light)
        seen = Measurement.bare(Patch(data, weight, ~fitter.exact)).laid_in(grid)
        gain = np.abs(blur.transfer) ** 2
        prior.weigh(None if theta is None else theta * float(sigma), seen.weight, gain)
        start = grid.filter(bridge_rim(light, grid.shape), blur.transfer.conj() / (gain + prior.curvature))
        return StarsOnLight(
            *(blur, seen, GaussianNoise({"sigma": 1.0}), (prior,), prior.floor, start),
            fitter=fitter,
            stars=stars,
            starlight=starlight,
            smoothness=prior,
            level=float(level),
            least=least,
        )

    def revised(self, count: int, scene: np.ndarray, prediction: np.ndarray) -> Problem:
        if count % ROUND or not count or not len(self.stars):
            return self
        seen, fitter, sigma = self.measurement, self.fitter, np.float32(self.fitter.noise.sigma)
        residual, weight = seen.crop(seen.data - prediction) * sigma, seen.crop(seen.exact_weight) / sigma**2
        stars = Equations(self.stars, fitter.profile, residual, weight, planes=False).stepped(
            fitter.noise.stretch
        )
        starlight, data = fitter.light(stars), seen.data.copy()
        seen.crop(data)[:] += (self.starlight - starlight) / sigma
        return replace(self, measurement=replace(seen, data=data), stars=stars, starlight=starlight)


@dataclass(frozen=True)
class Scene:
    """One channel, in the fitter's units."""

    extended: np.ndarray
    stars: Stars
    residual: np.ndarray  # NaN where the data give no value
    fitter: StarFitter

    @staticmethod
    def of(solution: Solution) -> "Scene":
        problem = solution.problem
        assert isinstance(problem, StarsOnLight)
        seen, prior, fitter = problem.measurement, problem.smoothness, problem.fitter
        sigma, residual = np.float32(fitter.noise.sigma), seen.crop(seen.data - solution.prediction())
        calm = prior.calmed(solution.field, np.nan_to_num(fitter.sky / sigma**2, posinf=1), seen.grid)
        extended, counted = np.maximum(calm, seen.crop(prior.floor)), seen.crop(seen.exact_weight)
        # The floor has only ever added light, which would count towards every star's flux.
        extended -= np.sum(counted * (extended - solution.picture - residual)) / max(
            float(counted.sum()), 1.0
        )
        extended = np.maximum(
            smoothed(extended, _SOFTENING) * sigma + np.float32(problem.level), np.float32(problem.least)
        )
        return Scene(extended, problem.stars, np.where(fitter.exact, residual * sigma, np.nan), fitter)
