"""The level under which extended light does not go. It is what keeps moats from bright knots and nuclei."""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.fourier import Grid, corner
from ebdeblur.numerics.mesh import local_level
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.recipes.stars.points.profile import Profile

_NARROW, _WIDE = 9.0, 30.0  # FWHMs: what is narrower stands on the local, or the general, background
_WINGS = (1.0, 2.0)  # FWHMs from the PSF's centre, between which its wings begin
_LANE_DEPTH = 2.0  # how much deeper than it shows a dark lane may be
_TEXTURE = 4.0  # times the usual height above the background: a mottled galaxy has hollows as well as knots
_NOISE_HEIGHT = 0.5  # what noise alone gives that height, times the smoothing's deviation
_CROWD = 0.5  # deviations by which the wings of stars may raise the darkest sky between them
_SLACK = 0.3  # deviations under the background, so that the floor does not bias the sky


def floor_under(
    soft: np.ndarray, whole: np.ndarray, scale: float, profile: Profile, grid: Grid
) -> np.ndarray:
    """The data without the stars, and with them; in deviations of the noise, smoothed over `scale` pixels."""
    fwhm = profile.fwhm
    soft = np.maximum(soft, _opened(whole, _WIDE * fwhm) - _CROWD)  # a star fitted too bright has dug a pit
    clear = soft - np.maximum(_scattered(soft, profile, grid), 0)
    local = _opened(clear, _NARROW * fwhm)
    general = _opened(soft, _WIDE * fwhm)
    texture = np.maximum(local_level(soft - local, round(_NARROW * fwhm)) - _NOISE_HEIGHT / scale, 0)
    local, general = (
        each - _LANE_DEPTH * np.maximum(smoothed(each, fwhm / 1.5) - each, 0) for each in (local, general)
    )
    return smoothed(np.maximum(local - _TEXTURE * texture, general), fwhm / 2) - np.float32(_SLACK)


def _opened(values: np.ndarray, side: float) -> np.ndarray:
    return ndimage.grey_opening(values, round(side) | 1, mode="nearest")


def _scattered(soft: np.ndarray, profile: Profile, grid: Grid) -> np.ndarray:
    """The light that the PSF's wings bring to each pixel, less what they take from it."""
    offsets = np.ogrid[-profile.radius : profile.radius + 1, -profile.radius : profile.radius + 1]
    wings = profile.samples * np.interp(np.hypot(*offsets) / profile.fwhm, _WINGS, (0, 1))
    rims = [(full - own) // 2 for full, own in zip(grid.shape, soft.shape, strict=True)]
    padding = [(rim, full - own - rim) for rim, full, own in zip(rims, grid.shape, soft.shape, strict=True)]
    spread = grid.filter(np.pad(soft, padding, "edge"), grid.transfer(wings) - np.float32(wings.sum()))
    return spread[rims[0] :, rims[1] :][corner(soft.shape)]
