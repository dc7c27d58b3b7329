"""The PSF of a frame from its own stars: an elliptical Moffat, and whatever more the stars agree on."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from ebdeblur.problem.blurs import Blur, Measured
from ebdeblur.problem.blurs.varying import Varying
from ebdeblur.problem.noises import parse_noise
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.peaks import exact
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.finding import find_stars
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.recipes.stars.points.profile import Profile
from ebdeblur.recipes.stars.psf.candidates import (
    LEAST_STARS,
    Candidates,
    NoStars,
    WidthField,
    gathered,
    psf_stars,
    width_field,
)
from ebdeblur.recipes.stars.psf.moffat import Moffats, fit_moffats, fwhm_of, moffat
from ebdeblur.recipes.stars.windows import Window, windows_of
from ebdeblur.scene.group import Group

_FIT_REACH, _KERNEL_REACH = 3.0, 6.0  # FWHMs. Light beyond the kernel stays where it is, as a faint halo
_TAPER = 0.3  # the outer share of a reach, over which a profile fades so as to leave no step
_MOST_STARS = 120
_BANDS = (0.6, 0.25, 0.0)  # FWHMs: the scales at which the free form is weighed against its own noise
_REFITS, _NOTABLE = 2, 0.02  # of the Moffats, under a free form that reaches this share of their height
_WINGS, _LONGEST_REACH = 5.5, 12.0  # radii of a saturated core to which its wings show; FWHMs
_SHUFFLES = 12
_AGREEMENT = 3.0  # times its noise's power, under which the free form is dropped
_CELL, _CELLS = 400, (4, 6)  # px for each kernel of a varying PSF; the least and most across
_DIGITS = 10  # of a weight, which keeps the report short


@dataclass(frozen=True)
class StarPsf:
    blur: Measured
    stars: int
    width: np.ndarray  # of the Moffat, in the middle of the frame
    beta: float
    free_form: float  # the share of the light that it moves

    def describe(self) -> dict[str, Any]:
        (minor, major), axes = np.linalg.eigh(self.width)
        angle = math.degrees(math.atan2(-axes[0, 1], axes[1, 1])) % 180
        shape = {"major": float(major), "minor": float(minor), "angle": angle, "beta": self.beta}
        return {"used": self.stars, **shape, "free_form": self.free_form}


def measure_psf(
    windows: list[Window],
    stars: Candidates,
    support: int | None = None,
) -> StarPsf:
    """Twice: the first PSF serves to take each star's neighbours away."""
    stars = stars[np.argsort(stars.fits.error, kind="stable")[:_MOST_STARS]]
    longest = float(np.median(np.linalg.eigvalsh(stars.fits.width)[:, 1]))
    radius = math.ceil(_FIT_REACH * (stars.fwhm + longest) / 2)
    stamps = gathered([exact(window.patch) for window in windows], stars.window, stars.pixel, radius)
    first = _psf(stamps, stars, windows[0].frame, None, 0.0)
    patches = [window.patch for window in windows]
    noise = SkyNoise.of(patches, parse_noise("gaussian"), stars.fwhm, 0.0)
    for index in np.unique(stars.window):
        profile = Profile.of(first.blur.local(windows[index].middle).kernel())
        found = find_stars(StarFitter(patches[index], profile, noise), rounds=2).stars
        for number in np.flatnonzero(stars.window == index):
            own = found.shifted(radius - stars.pixel[number])
            stamps[number] -= _others(own, radius + stars.fits.centre[number], profile).blurred(
                profile, stamps.shape[1:]
            )
    clipped = (patch.clipped for patch in patches if patch.clipped is not None)
    core = max((float(ndimage.distance_transform_edt(each).max()) for each in clipped), default=0.0)
    return _psf(stamps, stars, windows[0].frame, support, core)


def _others(found: Stars, place: np.ndarray, profile: Profile) -> Stars:
    """Not the star's own pieces, if a wrong PSF has split it: they would hide what that PSF lacks."""
    distance = np.hypot(*(found.places - place).T)
    return found[(distance > profile.fwhm) & (distance < 2 * profile.radius)]


def _psf(
    stamps: np.ndarray, stars: Candidates, frame: tuple[int, int], support: int | None, core: float
) -> StarPsf:
    """`core` is the radius of the largest saturated star."""
    fits = fit_moffats(stamps, stars.fwhm)
    free_form = _free_form(fits, stars.fwhm)
    for _ in range(_REFITS * bool(np.abs(free_form).max() > _NOTABLE)):  # it had bent each fit in its own way
        own = np.array(
            [
                height * ndimage.shift(free_form, at)
                for height, at in zip(fits.height, fits.centre, strict=True)
            ]
        )
        fits = fit_moffats(stamps - own, stars.fwhm)
        free_form = _free_form(replace(fits, residual=fits.residual + own), stars.fwhm)
    field = width_field(stars.place, fits)
    middle = field(np.array([0.5, 0.5]))
    widths = _nodes(field, frame)
    fwhm = float(fwhm_of(widths).max())
    radius = (support or 0) // 2 or math.ceil(
        fwhm * np.clip(_WINGS * core / fwhm / (1 - _TAPER), _KERNEL_REACH, _LONGEST_REACH)
    )
    kernels = np.array([[_kernel(width, fits.beta, free_form, radius) for width in row] for row in widths])
    blur = Varying.of(kernels) if field.varies else Measured(weights=kernels[0, 0])
    moved = np.abs(blur.kernel() - _kernel(middle, fits.beta, 0 * free_form, radius)).sum() / 2
    return StarPsf(blur, len(stamps), middle, fits.beta, float(moved) * bool(free_form.any()))


def _nodes(field: WidthField, frame: tuple[int, int]) -> np.ndarray:
    counts = [int(np.clip(length // _CELL, *_CELLS)) if field.varies else 1 for length in frame]
    return field(np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts), indexing="ij"), axis=-1))


def _kernel(width: np.ndarray, beta: float, free_form: np.ndarray, radius: int) -> np.ndarray:
    rows, columns = np.ogrid[-radius : radius + 1, -radius : radius + 1]
    spare = radius - len(free_form) // 2
    free_form = np.pad(free_form, spare) if spare >= 0 else free_form[-spare:spare, -spare:spare]
    kernel = np.maximum(moffat(rows, columns, width, beta) + free_form, 0) * _taper(radius)
    return np.round(kernel / kernel.sum(), _DIGITS)


def _taper(radius: int) -> np.ndarray:
    distance = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) / (radius + 1)
    return np.sin(np.pi / 2 * np.clip((1 - distance) / _TAPER, 0, 1)) ** 2


def _free_form(fits: Moffats, fwhm: float) -> np.ndarray:
    """The stars' mean residual, for a height of 1. At each scale and place it is shrunk by its own noise.

    That noise is read by giving each star's departure from the mean a random sign, so it includes the nebula under
    the stars and their true differences.
    """
    count, side = fits.residual.shape[:2]
    if count < LEAST_STARS:
        return np.zeros((side, side))
    residual, weight = (
        np.array([ndimage.shift(each, -at, order=order) for each, at in zip(layer, fits.centre, strict=True)])
        for layer, order in ((fits.residual.astype(float), 3), (fits.weight, 1))
    )
    height = fits.height[:, None, None].astype(float)
    residual, weight = residual / height, weight * height**2
    # No one star may speak for all, however bright.
    weight = np.minimum(weight, np.sort(weight, axis=0)[-LEAST_STARS]) + 1e-12
    mean = np.median(residual[np.argsort(fits.error)[: max(count // 3, LEAST_STARS)]], axis=0)
    for _ in range(4):
        share = weight / (4 + weight * (residual - mean) ** 2)
        share /= share.sum(axis=0)
        mean = np.sum(share * residual, axis=0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SHUFFLES, count))
    noises = np.tensordot(signs, share * (residual - mean), 1) / np.sqrt(1.01 - np.sum(share**2, axis=0))
    left, kept = np.r_[mean[None], noises], np.zeros_like(mean)
    for scale in _BANDS:
        band = ndimage.gaussian_filter(left, (0, scale * fwhm, scale * fwhm), mode="constant")
        left = left - band
        signal, noise = (
            ndimage.gaussian_filter(power, max(0.4, scale) * fwhm)
            for power in (band[0] ** 2, np.mean(band[1:] ** 2, 0))
        )
        kept += band[0] * np.maximum(1 - _AGREEMENT * noise / (signal + 1e-30), 0)
    return kept * _taper(side // 2)


def psfs_of(group: Group, stars: Candidates, support: int | None) -> list[StarPsf]:
    """For each colour, given the `stars` of the leading one. A colour with too few of its own borrows that PSF."""
    lead = measure_psf(windows_of(group, group.space.lead), stars, support)
    psfs = [lead] * len(group.space.names)
    for channel in set(range(len(psfs))) - {group.space.lead}:
        with suppress(NoStars):
            windows = windows_of(group, channel)
            psfs[channel] = measure_psf(windows, psf_stars(windows), support)
    return psfs


def nearest_of_family(blur: Blur, psf: StarPsf) -> Blur:
    """The blur with its free keys fitted to the stars' PSF by least squares."""
    kernel, shape, keys = psf.blur.kernel(), psf.describe(), blur.free
    width = 1.7 * shape["major"] / blur.SPAN
    start = {
        "shape": 3.0,
        **dict.fromkeys(blur.LENGTHS, width),
        "width_y": 0.9 * width,
        "angle": shape["angle"],
    }
    blur = blur.guess(**start)

    def misses(values: np.ndarray) -> np.ndarray:
        trial = blur.at(**{key.name: value for key, value in zip(keys, values, strict=True)})
        shape = trial.kernel(len(kernel))  # at any height, or missing wings would widen the core
        return (shape * np.vdot(shape, kernel) / np.vdot(shape, shape) - kernel).ravel() / kernel.max()

    bounds = np.transpose([blur.bounds[key.name] for key in keys])
    best = least_squares(misses, [blur[key.name] for key in keys], bounds=bounds, x_scale="jac").x
    return blur.settle(
        "stars", **{key.name: value for key, value in zip(keys, best, strict=True)}
    ).canonical()
