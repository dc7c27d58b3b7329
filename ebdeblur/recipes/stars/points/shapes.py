"""What the fitted shape of a source says that it is."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from ebdeblur.recipes.stars.points.catalogue import Stars, unrivalled
from ebdeblur.recipes.stars.points.equations import principal

CLEAR = 15.0  # the significance from which two stars can be told from one galaxy
NEVER_A_POINT = 0.35  # a stretch that nothing excuses: half as wide again as the PSF
_POINT = 0.1  # within this stretch, a source's own FWHM is under half the PSF's
_IN_NOISE = 0.25  # the most that noise excuses
_CLUTTER_BIAS, _MOST_BIAS = 4.0, 0.2  # a filament under a star stretches it by so many of its errors
_TOO_SHARP, _SURELY = -0.4, 6.0  # a stretch, and standard errors
_RAYS, _ALONG, _AS_IT_IS = 32, (0.7, 1.2, 1.7, 2.2), 0.45  # directions; FWHMs along each; a ratio
_CROWD, _NEAR = 4, 4.0  # so many stars within so many FWHMs


@dataclass(frozen=True)
class Shapes:
    """For each source. At most one of the first three flags is set."""

    wide: np.ndarray  # a galaxy or a knot
    blend: np.ndarray  # perhaps several stars
    sharp: np.ndarray  # a hot pixel or a cosmic ray
    faint: np.ndarray  # too faint to tell from the noise, or from the filament that it is on
    stretch: np.ndarray

    @property
    def star(self) -> np.ndarray:
        return ~(self.wide | self.blend | self.sharp | self.faint)


def spikes(
    sources: Stars, stretch: np.ndarray, error: np.ndarray, errors: np.ndarray | float = _SURELY
) -> np.ndarray:
    """The fit itself must have gone half of the way: from a source of no flux, one step leads anywhere."""
    narrowed = principal(sources.numbers[:, 3:])[:, 0] < _TOO_SHARP / 2
    return narrowed & (principal(stretch)[:, 0] + errors * error < _TOO_SHARP)


def on_filament(sources: Stars, response: np.ndarray, fwhm: float) -> np.ndarray:
    """Whether the frame's bulge goes on from each, much as it is, in some direction: a bead on a string is no star."""
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    rays = np.array([np.cos(angles), np.sin(angles)])[..., None] * np.multiply(_ALONG, fwhm)
    along = map_coordinates(response, sources.places.T[..., None, None] + rays[:, None], order=1)
    own = response[tuple(sources.pixels(response.shape).T)][:, None, None]
    return ((along > _AS_IT_IS * own) & (along < own / _AS_IT_IS)).all(axis=2).any(axis=1)


def shapes_of(
    sources: Stars,
    stretch: np.ndarray,
    error: np.ndarray,
    clutter: np.ndarray,
    faint: np.ndarray,
    variety: float,
    fwhm: float,
) -> Shapes:
    """`clutter` is the roughness round each source over the noise's, and `variety` the true stars' own stretch."""
    least, most = principal(stretch).T
    saturated, clear = sources.core > 0, sources.significance > CLEAR
    room = np.where(
        saturated, _IN_NOISE + 3 * error, np.minimum(_POINT + 2 * np.hypot(error, variety), _IN_NOISE)
    )
    room += clear * np.minimum(_CLUTTER_BIAS * error * np.sqrt(clutter**2 - 1), _MOST_BIAS)
    sharp = spikes(sources, stretch, error, np.minimum(2 * clutter, _SURELY))
    large = (most > np.minimum(room, NEVER_A_POINT)) & ~sharp
    pair = large & (least < _POINT) & clear & ~faint
    # Among many stars, a wide source is more likely several of them than a galaxy.
    stars = KDTree(sources.places[(pair | ~large) & ~faint])
    crowded = stars.query_ball_point(sources.places, _NEAR * fwhm, return_length=True) >= _CROWD
    blend = (pair | (large & crowded & ~faint)) & ~saturated
    blend &= unrivalled(sources.places, sources.flux, fwhm)  # three parts so close cannot be fitted
    return Shapes(large & ~blend, blend, sharp, faint, stretch)
