"""Put the stars back on the extended light."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.recipes.stars.extended.problem import Scene
from ebdeblur.recipes.stars.peaks import cutouts

_WIDTHS = (1.5, 2.0)  # px. Under the first, pixels no longer hold a star's place; the second samples it fully
_AROUND = 2.5  # FWHMs within which the nebula shows what may lie under a star
_HIDDEN = 2.0  # times the contrast that is seen there, which the blur has lowered
_MOST_DOUBT = 0.5  # of a star's light


def usual_width(fwhm: float) -> float:
    """Half the seeing, as far as the pixels allow."""
    return min(float(np.clip(fwhm / 2, *_WIDTHS)), fwhm)


def with_stars(scenes: Sequence[Scene], lead: int, fwhm: float) -> list[np.ndarray]:
    """Each channel. A star has one place and one shape in all colours, and so no coloured rim.

    It is a Gaussian of this FWHM, but for the share of its light that may be the nebula's. That share stays as the
    frame had it: gathered into the point, it could leave a dark gap in a filament.
    """
    fluxes = np.array([scene.stars.flux for scene in scenes])
    shares = fluxes / fluxes.sum(axis=0)
    numbers = np.einsum("cn,cnk->nk", shares, [scene.stars.numbers for scene in scenes])
    doubt = np.sum(shares * list(map(_doubt, scenes)), axis=0)
    channels = []
    for scene, flux in zip(scenes, fluxes, strict=True):
        sure, unsure = (
            replace(scene.stars, numbers=np.c_[flux * part, numbers[:, 1:]]) for part in (1 - doubt, doubt)
        )
        channels.append(
            scene.extended + sure.drawn(fwhm, scene.extended.shape) + scenes[lead].fitter.light(unsure)
        )
    return channels


def _doubt(scene: Scene) -> np.ndarray:
    """A star can hide as much as the structure beside it, and as much as the PSF misses of it."""
    profile, extended, stars = scene.fitter.profile, scene.extended, scene.stars
    structure = np.abs(extended - smoothed(extended, profile.fwhm))
    beside = cutouts(structure, stars.pixels(extended.shape), round(_AROUND * profile.fwhm), 0).max(
        axis=(1, 2)
    )
    return np.minimum(
        _HIDDEN * beside / (stars.flux * profile.envelope[0]) + scene.fitter.noise.misfit, _MOST_DOUBT
    )
