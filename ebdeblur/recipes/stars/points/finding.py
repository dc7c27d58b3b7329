"""Find the stars of one channel, and tell them from galaxies, knots and cosmic rays.

Each round adds the peaks of the residual, fits all sources together, each free to stretch, and tests their shapes.
A blend is split in two. A source that is too wide stays in the fit, so that it is not shredded into points and does
not disturb its neighbours, but it is no star.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ebdeblur.cancellation import check_cancelled
from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.numerics.mesh import local_scatter
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.recipes.stars.peaks import FWHM_PER_SIGMA, bulge, bulge_of_noise, cutouts, summits
from ebdeblur.recipes.stars.points.catalogue import NONE, Stars, unrivalled
from ebdeblur.recipes.stars.points.equations import principal
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.recipes.stars.points.shapes import CLEAR, NEVER_A_POINT, Shapes, on_filament, shapes_of, spikes

_ROUNDS = 8
_SETTLED = 0.03  # the share of new stars under which another round is not worth its time
_DETECTION = 5.0  # deviations of the noise and clutter
_TRIAL = 2.5  # of the clutter alone, to be tried: in a cluster it is stars, and goes as they are found
_MESH = 10  # FWHMs over which the clutter is measured
_WITNESSES, _STANDING = 3, 3.0  # stars that confirm the PSF; deviations that mark a cosmic ray's pixel
# Distances in FWHMs: of a new source from a star and from a galaxy, and the least between two stars.
_FROM_STAR, _FROM_GALAXY, _RESOLVED = 0.7, 1.8, 0.35
_SAME = 0.6  # FWHMs by which the air and the lens may part the colours of one star
_NO_PIXELS = np.empty((0, 2), int)


@dataclass(frozen=True)
class Sources:
    stars: Stars
    others: Stars  # galaxies and knots, as stretched PSFs
    artefacts: np.ndarray  # (n, 2): the pixels of sources too sharp to have come through the optics


def merged(found: list[Sources], fwhm: float) -> Sources:
    """One list from those of several colours or tiles. Where they differ, the clearest view of a source decides."""
    lists = [each.stars for each in found] + [each.others for each in found]
    sources, team = Stars.joined(lists), np.repeat(np.arange(len(lists)), list(map(len, lists)))
    star = team < len(found)
    kept = unrivalled(
        sources.places, sources.significance * (1 + star), _SAME * fwhm, team % max(len(found), 1)
    )
    pixels = np.concatenate([_NO_PIXELS, *(each.artefacts for each in found)])
    return Sources(sources[kept & star], sources[kept & ~star], pixels)


def find_stars(fitter: StarFitter, rounds: int = _ROUNDS) -> Sources:
    fwhm = fitter.profile.fwhm
    sources, light = fitter.fitted(_saturated(fitter))
    unjudged = np.zeros(len(sources), bool)
    shapes, left = (
        Shapes(unjudged, unjudged, unjudged, unjudged, sources.numbers[:, 3:]),
        _Residual(fitter, light),
    )
    for round_ in range(rounds):
        check_cancelled()
        new = left.peaks()
        new = new[sources.distance_to(new.places) > _FROM_STAR * fwhm]
        new = new[sources[shapes.wide | shapes.blend].distance_to(new.places) > _FROM_GALAXY * fwhm]
        if round_ and not (len(new) or shapes.blend.any()):
            break
        halves = _halves(sources[shapes.blend], shapes.stretch[shapes.blend], fwhm)
        sources, light = fitter.fitted(Stars.joined([sources[~shapes.blend], halves, new]))
        kept = sources.inside(fitter.shape, fwhm) & unrivalled(sources.places, sources.flux, _RESOLVED * fwhm)
        if not kept.all():
            sources, light = fitter.fitted(sources[kept])
        if not len(sources):
            return Sources(NONE, NONE, _NO_PIXELS)
        fitter, earlier = fitter.beneath(light), shapes.star.sum()
        left = _Residual(fitter, light)
        sources, shapes = left.judged(sources)
        if round_ and shapes.star.sum() + shapes.blend.sum() <= (1 + _SETTLED) * earlier:
            break
    stars = sources[shapes.star]
    # Unless some stars bear the PSF out, what is sharper than it may be the stars themselves.
    sharp = shapes.sharp & (np.count_nonzero(stars.significance > CLEAR) >= _WITNESSES)
    return Sources(stars, sources[~shapes.star & ~sharp], _pixels_of(sources[sharp], fitter))


class _Residual:
    """The frame less the light of the sources so far, filtered at the scale of a star."""

    def __init__(self, fitter: StarFitter, light: np.ndarray) -> None:
        self._fitter, self._light = fitter, light
        self._scale = max(fitter.profile.fwhm / FWHM_PER_SIGMA, 0.8)
        self._bulge, self._round = bulge(smooth_fill(fitter.values - light, fitter.exact), self._scale)
        variance = np.where(fitter.exact, fitter.sky, np.float32(fitter.noise.sigma**2))
        self._noise = np.sqrt(variance + fitter.noise.added_by(light)) * np.float32(
            bulge_of_noise(self._scale)
        )

    def peaks(self) -> Stars:
        profile, scale = self._fitter.profile, self._scale
        clutter = local_scatter(self._bulge, round(_MESH * profile.fwhm))
        # What the PSF misses is alike in neighbouring pixels, so smoothing does not reduce it.
        missed = smoothed(self._light, scale) * np.float32(self._fitter.noise.misfit / (2 * scale**2))
        least = np.hypot(np.maximum(_DETECTION * self._noise, _TRIAL * clutter), _DETECTION * missed)
        places = summits(self._bulge, self._round & (self._bulge > least))
        unit = bulge(profile.samples, scale)[0]
        centre = np.array(np.unravel_index(unit.argmax(), unit.shape)) - profile.radius
        return Stars.at(places - centre, self._bulge[tuple(places.T)] / unit.max())

    def judged(self, sources: Stars) -> tuple[Stars, Shapes]:
        """Those that are worth keeping in the fit, with their significance; and their shapes."""
        fitter = self._fitter
        stretch, error, flux_error = fitter.equations(sources, self._light).unconstrained()
        sources = replace(
            sources, significance=sources.flux / flux_error / self._clutter(sources, self._bulge)
        )
        real = (sources.significance > _TRIAL) | spikes(
            sources, stretch, error
        )  # a spike's clutter is its own misfit
        sources, stretch = sources[real], stretch[real]
        # To a star, the knots of a nebula are clutter however well they were fitted.
        knots = fitter.light(sources[principal(stretch)[:, 1] > NEVER_A_POINT])
        clutter = self._clutter(sources, self._bulge + bulge(knots, self._scale)[0])
        faint = sources.flux < _DETECTION * flux_error[real] * clutter
        faint |= on_filament(sources, self._bulge + bulge(self._light, self._scale)[0], fitter.profile.fwhm)
        return sources, shapes_of(
            sources, stretch, error[real], clutter, faint, fitter.noise.stretch, fitter.profile.fwhm
        )

    def _clutter(self, sources: Stars, response: np.ndarray) -> np.ndarray:
        """By how much the response round each source is rougher than the noise."""
        around = cutouts(
            response / self._noise, sources.pixels(response.shape), round(2 * self._fitter.profile.fwhm)
        )
        return np.sqrt(np.maximum(np.nanmean(around**2, axis=(1, 2)), 1))


def _saturated(fitter: StarFitter) -> Stars:
    """A star at each widest point of the clipped pixels, bright enough to reach their level there."""
    clipped, radial = fitter.patch.clipped, fitter.profile.envelope
    if clipped is None or not clipped.any():
        return NONE
    depth = ndimage.distance_transform_edt(clipped)
    places = summits(smoothed(depth, 1.0), clipped, max(round(fitter.profile.fwhm), 2))
    core = depth[tuple(places.T)]
    apart = [
        np.all(np.hypot(*(places[:n] - at).T) > 4 * core[:n]) for n, at in enumerate(places)
    ]  # or it bleeds
    edge = np.maximum(np.interp(core - 0.5, np.arange(len(radial)), radial), 1e-4 * radial.max())
    height = fitter.values[tuple(places.T)] - np.median(fitter.values[::4, ::4])
    return Stars.at(places, height / edge, core)[
        np.array(apart, bool) & (core < fitter.profile.radius / 2) & (height > 0)
    ]


def _pixels_of(artefacts: Stars, fitter: StarFitter) -> np.ndarray:
    """Those of each artefact that stand further above their neighbours than the PSF allows, whatever the fit says."""
    if not len(artefacts):
        return _NO_PIXELS
    profile = fitter.profile
    centres, reach = artefacts.pixels(fitter.shape), round(1.5 * profile.fwhm) + 2
    around = cutouts(smooth_fill(fitter.values, np.isfinite(fitter.sky)), centres, reach)
    level = np.nanmedian(around, axis=(1, 2), keepdims=True)
    height = np.nan_to_num(around - level)
    rise = height - ndimage.median_filter(height, (1, 5, 5))
    allowed = 1 - ndimage.median_filter(profile.samples, 5).max() / profile.envelope[0] / 2
    sharp = (rise > allowed * height) & (height > _STANDING * cutouts(np.sqrt(fitter.sky), centres, reach))
    middle = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) < 2
    pixels = [_NO_PIXELS]
    for centre, standing in zip(centres, sharp, strict=True):
        track = ndimage.binary_propagation(standing & middle, np.ones((3, 3)), standing)
        pixels.append(np.argwhere(track) + centre - reach)
    return np.concatenate(pixels)


def _halves(stars: Stars, stretch: np.ndarray, fwhm: float) -> Stars:
    """Two equal stars for each, as far apart as its length suggests."""
    down, mixed, across = stretch.T
    angle = np.arctan2(2 * mixed, down - across) / 2
    ratio = 1 / (1 - principal(stretch)[:, 1].clip(0, 0.6))
    offset = (fwhm / FWHM_PER_SIGMA * np.sqrt(ratio**2 - 1))[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    return Stars.at(np.r_[stars.places + offset, stars.places - offset], np.tile(stars.flux / 2, 2))
