"""What one channel needs before its tiles are restored: its noise, how well the PSF fits its stars, and θ."""

from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.numerics.binning import block_means
from ebdeblur.problem.model import Model
from ebdeblur.recipes.stars.extended.problem import Scene, StarsOnLight
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.peaks import MEDIAN_ABSOLUTE, filled
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.finding import find_stars
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.recipes.stars.points.profile import Profile
from ebdeblur.recipes.stars.windows import Window
from ebdeblur.solve.base import Solver

_WINDOWS = 2  # those with the most extended light
_CLEAR = 50.0  # the significance from which a star's stretch is its own, and not the noise's
_VARIETIES = (0.003, 0.05)


@dataclass(frozen=True)
class Calibration:
    noise: SkyNoise
    thetas: list[float]  # on the way, and last the estimate
    fwhm: float  # of the PSF in the middle of the frame
    converged: bool


def calibrated(windows: list[Window], model: Model, quantum: float, solver: Solver) -> Calibration:
    """It does not read the model's θ, so a run that is given the estimates repeats the one that made them."""
    fwhm = Profile.of(model.blur.kernel()).fwhm
    noise = SkyNoise.of([window.patch for window in windows], model.noise, fwhm, quantum)
    evidence, found, pixels, converged = [], [], [], True
    for window in sorted(windows, key=_relief, reverse=True)[:_WINDOWS]:
        fitter = StarFitter(window.patch, Profile.of(model.blur.local(window.middle).kernel()), noise)
        sources = find_stars(fitter)
        fitter = fitter.without(sources.artefacts)
        solution = solver.solve(problem := StarsOnLight.stated(fitter, sources.stars, None))
        scene, converged = Scene.of(solution), converged and solution.converged
        evidence.append(problem.smoothness.evidence)
        found.append(sources.stars)
        pixels.append(np.reshape([fitter.light(scene.stars), scene.residual, fitter.sky], (3, -1)))
    noise = noise.measured(*np.hstack(pixels))
    stars = Stars.joined(found)
    if len(clear := stars[(stars.significance > _CLEAR) & (stars.core == 0)]):
        variety = np.median(np.abs(clear.numbers[:, 3:])) / MEDIAN_ABSOLUTE
        noise = replace(noise, stretch=float(np.clip(variety, *_VARIETIES)))
    sums = [*evidence[0], np.sum([each[-1] for each in evidence], axis=0)]
    return Calibration(
        noise, [float(first / second) / noise.sigma for first, second in sums], fwhm, converged
    )


def _relief(window: Window) -> float:
    coarse = block_means(filled(window.patch), 4)
    return float(np.ptp(np.quantile(coarse, (0.1, 0.9))))
