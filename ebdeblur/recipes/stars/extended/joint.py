"""Stars and extended light x, fitted together by ADMM:

    minimise ½·Σ w·(y − stars − Hx)² + ½·Σ p·|Dx|²,   x ≥ floor

Hx, Dx and x are split off, so the x-step is exact in Fourier. Every few iterations p is taken afresh from x, and the
stars take a Gauss-Newton step on y − Hx.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ebdeblur.numerics.fourier import Grid, corner
from ebdeblur.numerics.kriging import bridge_rim, smooth_fill
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.recipes.stars.extended import hessian
from ebdeblur.recipes.stars.extended.smoothness import Smoothness
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.equations import Equations
from ebdeblur.recipes.stars.points.fitter import StarFitter

_RIM = 6.0  # FWHMs of unobserved sky round the frame
_DATA_PENALTY, _FLOOR_PENALTY = np.float32(0.3), np.float32(0.03)
_SOFTENING = 0.5  # px. Like the stars, the extended light is drawn no sharper than pixels can sample
_ROUND = 4  # iterations between two updates of the stars and of p
_TRUSTED = 0.1  # of the sky's weight: under a star's core the first guess is taken from around it


@dataclass(frozen=True)
class Stop:
    iterations: int
    tolerance: float  # on the root mean square change of x in an iteration, over its height above the floor

    @classmethod
    def of(cls, iterations: int | None, tolerance: float | None) -> "Stop":
        return cls(iterations or 200, 0.008 if tolerance is None else tolerance)


@dataclass(frozen=True)
class Scene:
    extended: np.ndarray
    stars: Stars
    residual: np.ndarray  # NaN where the data give no value
    evidence: np.ndarray  # two sums, whose ratio is the best θ
    rows: list[dict[str, float]]  # for the trace
    converged: bool


def fit_scene(
    fitter: StarFitter,
    stars: Stars,
    theta: float | None,
    least: float,
    stop: Stop,
    tick: Callable[[], None],
    strength: float = 1.0,
) -> Scene:
    """θ is estimated if it is None. The extended light is nowhere under `least`."""
    profile, noise, shape, sigma = fitter.profile, fitter.noise, fitter.shape, np.float32(fitter.noise.sigma)
    grid, frame = Grid.around(shape, (math.ceil(_RIM * profile.fwhm),) * 2), corner(shape)
    starlight = fitter.light(stars)
    fitter = fitter.beneath(starlight)
    variance = fitter.variance_under(stars, starlight)
    level = np.median(fitter.values[::4, ::4])
    values = (fitter.values - level) / sigma
    known = np.isfinite(variance) & (fitter.sky >= _TRUSTED * variance)
    light = smooth_fill(values - starlight / sigma, known)
    sky_weight = known * sigma**2 / fitter.sky
    prior = Smoothness(
        light,
        np.where(known, values, light),
        sky_weight,
        profile,
        grid,
        float((least - level) / sigma),
        strength,
    )

    weight, bound = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, bool)
    weight[frame] = sigma**2 / (variance + np.float32(noise.gain) * sigma * prior.compact)
    bound[frame] = ~fitter.exact
    share = weight / (weight + _DATA_PENALTY)
    star_weight = (weight * ~bound)[frame] / sigma**2
    data = bridge_rim(light, grid.shape)
    transfer = grid.transfer(profile.samples)
    gain, bending = np.abs(transfer) ** 2, grid.laplacian**2
    inverse = 1 / (_DATA_PENALTY * gain + prior.penalty * bending + _FLOOR_PENALTY)
    back = _DATA_PENALTY * transfer.conj()
    spectrum = grid.forward(data) * transfer.conj() / (gain + prior.penalty * bending)
    x, blurred = grid.inverse(spectrum), grid.inverse(transfer * spectrum)
    data[frame] = values - starlight / sigma

    curved, pull = np.empty((3, *grid.shape), np.float32), np.empty_like(x)
    hessian.hessian(x, curved)
    curved_state, data_state, floor_state = curved.copy(), blurred.copy(), x.copy()
    rate = prior.usual_theta if theta is None else theta * float(sigma)
    evidence, rows, change = np.ones(2), [], math.inf
    kept = precision = np.ones_like(x)
    for count in range(stop.iterations):
        hessian.hessian(x, curved)
        if count % _ROUND == 0:
            tick()
            bend = prior.bend(curved)
            stiffness = prior.stiffness(x, bend)
            wanted = prior.precision(stiffness, rate)
            precision = np.sqrt(precision * wanted) if count > 3 * _ROUND else wanted  # or it may swing
            if theta is None:
                evidence = prior.evidence(precision, stiffness * bend**2, rate, weight, gain, grid)
                rate = float(evidence[0] / evidence[1])
            kept = prior.penalty / (prior.penalty + precision)
            if count and len(stars):
                residual = (data - blurred)[frame] * sigma
                stars = Equations(stars, profile, residual, star_weight, planes=False).stepped(noise.stretch)
                data[frame] = values - fitter.light(stars) / sigma
        hessian.shrink_step(curved, curved_state, kept)
        hessian.floor_step(x, floor_state, prior.floor, _FLOOR_PENALTY, pull)
        hessian.add_adjoint(curved, prior.penalty, pull)
        hessian.data_step(blurred, data_state, data, share, bound)
        spectrum = (back * grid.forward(blurred) + grid.forward(pull)) * inverse
        earlier, x, blurred = x, grid.inverse(spectrum), grid.inverse(transfer * spectrum, destroy=True)
        if (count + 1) % _ROUND == 0 or count + 1 == stop.iterations:
            change = float(np.sqrt(np.mean(((x - earlier) / (1 + np.abs(x - prior.floor)))[frame] ** 2)))
            rows.append(
                {"residual": change, **({"prior.theta": rate / float(sigma)} if theta is None else {})}
            )
            if change <= stop.tolerance and count > 4 * _ROUND:
                break
    extended = prior.calmed(np.maximum(x, prior.floor), np.nan_to_num(fitter.sky / sigma**2, posinf=1), grid)
    extended = np.maximum(extended, prior.floor[frame])
    # The floor has only ever added light, which would count towards every star's flux.
    counted = (weight * ~bound)[frame]
    surplus = extended - x[frame] + (blurred - data)[frame]
    extended -= np.sum(counted * surplus) / max(float(counted.sum()), 1.0)
    extended = np.maximum(smoothed(extended, _SOFTENING) * sigma + level, np.float32(least))
    left = np.where(fitter.exact, (data - blurred)[frame] * sigma, np.nan)
    return Scene(extended, stars, left, evidence * [1, sigma], rows, change <= stop.tolerance)
