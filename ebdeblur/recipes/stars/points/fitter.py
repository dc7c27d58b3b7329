"""One channel of a frame or a tile, ready to have stars fitted to it."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.problem.measurement import Patch
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.peaks import cutouts
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.equations import Equations
from ebdeblur.recipes.stars.points.profile import Profile

STEPS = 6
_CAUTION = 0.03  # Marquardt's λ at the first step; a blend's parts can otherwise run apart
_FAINTEST = 0.02  # deviations of the noise: the last of a star's wings is left in the sky
_ROUGH = 0.2  # the same while each star has a plane under it to take them up
_AT_REST = 2.0  # standard errors. What is left after a shorter step is far less than one
_ANY_STRETCH = 0.05  # the prior's deviation while it is not known which sources are stars


class StarFitter:
    """`sky` is each pixel's variance without the stars, and `exact` marks those that give a value."""

    def __init__(self, patch: Patch, profile: Profile, noise: SkyNoise) -> None:
        self.patch, self.profile, self.noise = patch, profile, noise
        self.shape, self.sky = patch.values.shape, noise.sky(patch)
        self.exact = (
            np.isfinite(self.sky) if patch.clipped is None else np.isfinite(self.sky) & ~patch.clipped
        )
        self.values = np.nan_to_num(patch.values)

    def without(self, pixels: np.ndarray) -> "StarFitter":
        """The same with no weight on these pixels, which may lie outside."""
        at = tuple(pixels[np.all((pixels >= 0) & (pixels < self.shape), axis=1)].T)
        other = copy(self)
        other.sky, other.exact = self.sky.copy(), self.exact.copy()
        other.sky[at], other.exact[at] = np.inf, False
        return other

    def beneath(self, light: np.ndarray) -> "StarFitter":
        """The same with the sky's noise read again under this starlight, which in a crowd had passed for noise."""
        other = copy(self)
        other.sky = np.where(
            np.isfinite(self.sky),
            self.noise.sky(replace(self.patch, values=self.patch.values - light)),
            np.inf,
        )
        return other

    def light(self, stars: Stars) -> np.ndarray:
        return stars.blurred(self.profile, self.shape, _FAINTEST * self.noise.sigma)

    def variance_under(self, stars: Stars, light: np.ndarray) -> np.ndarray:
        """For the extended light. It is infinite on the clipped pixels of these stars, which bleed."""
        missed = np.maximum(light, smoothed(light, self.profile.fwhm / 2))  # the wings are the less certain
        variance = (
            self.sky + self.noise.added_by(light) + np.float32(self.noise.misfit**2) * (missed**2 - light**2)
        )
        if self.patch.clipped is not None and stars.core.any():
            patches, _ = ndimage.label(self.patch.clipped, np.ones((3, 3)))
            own = cutouts(patches, stars[stars.core > 0].pixels(self.shape), 1, 0)
            variance[np.isin(patches, own[own > 0])] = np.inf
        return variance

    def equations(self, stars: Stars, light: np.ndarray) -> Equations:
        """Those of these stars, each on its own plane. `light` is theirs and that of all others."""
        weight = self.exact / (self.sky + self.noise.added_by(light))
        return Equations(stars, self.profile, self.values - light, weight, planes=True)

    def fitted(
        self, stars: Stars, steps: int = STEPS, variety: float = _ANY_STRETCH
    ) -> tuple[Stars, np.ndarray]:
        """And their light, roughly. A star that has come to rest takes no more steps."""
        faintest, numbers = _ROUGH * self.noise.sigma, stars.numbers.copy()
        stars, moving = replace(stars, numbers=numbers), np.arange(len(stars))
        resting, light = np.zeros(self.shape, np.float32), stars.blurred(self.profile, self.shape, faintest)
        for step in range(steps):
            if not len(moving):
                break
            equations = self.equations(stars[moving], light)
            numbers[moving] = (moved := equations.stepped(variety, _CAUTION / 2**step)).numbers
            far = equations.distance(moved) > _AT_REST
            resting += moved[~far].blurred(self.profile, self.shape, faintest)
            light, moving = resting + moved[far].blurred(self.profile, self.shape, faintest), moving[far]
        return stars, light

    def adopted(self, stars: Stars) -> Stars:
        """Stars that another colour or tile may have found, fitted here."""
        core = np.zeros(len(stars))
        if self.patch.clipped is not None and self.patch.clipped.any():
            depth = ndimage.distance_transform_edt(self.patch.clipped)
            core = cutouts(depth, stars.pixels(self.shape), 1, 0).max(axis=(1, 2))
        return self.fitted(Stars.at(stars.places, stars.flux, core), variety=self.noise.stretch)[0]
