"""From the peaks of a frame to those that are stars, and how their shape changes over the field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ebdeblur.errors import InputError
from ebdeblur.recipes.stars.peaks import bulge, cutouts, exact, filled, scatter, summits
from ebdeblur.recipes.stars.psf.moffat import USUAL_BETA, Moffats, fit_moffats, fwhm_of
from ebdeblur.recipes.stars.windows import Window

LEAST_STARS = 3
_SCALES = (1.5, 3.0, 6.0)  # px, of the filters that look for peaks before the seeing is known
_DETECTION = 6.0  # deviations of the filter's output
_BRIGHTEST, _FAINTER = 160, 60  # the peaks that are fitted; the fainter ones show whether the frame is linear
_LEAST_AREA = 3  # pixels above half the height; a hot pixel has one
_NARROWEST = 1.3  # px: anything sharper did not come through the optics, or is too coarsely sampled to fit
_REACH = 2.5  # FWHMs, of a cut-out
_WORST_ERROR, _WORST_MISFIT = 0.08, 0.3
_ALIKE = 0.08  # stars differ from the PSF by less than this share of its width, their errors aside
_LEAST_ALIKE = 0.25  # the share of the compact sources that must be alike
_STARS_PER_TERM = 4
_CLEAR_CHANGE = 0.06  # of the width; each star's own shape takes up less
_SWELLING = 1.25  # bright stars' width over faint ones', from which the frame is not linear


class NoStars(InputError):
    """Why the frame's stars give no PSF. If `sky`, it seems to be a star field all the same."""

    def __init__(self, reason: str, sky: bool = True) -> None:
        super().__init__(reason)
        self.sky = sky


class Unlike(NoStars):
    """It has many spots, but they have no one shape."""


@dataclass(frozen=True)
class WidthField:
    """W as a polynomial in the place, which is given as shares of the frame."""

    coefficients: np.ndarray  # (terms, 2, 2)
    limits: tuple[float, float]  # of its eigenvalues, since a polynomial runs wild where there are no stars

    @property
    def varies(self) -> bool:
        return len(self.coefficients) > 1

    def __call__(self, places: np.ndarray) -> np.ndarray:
        width = np.tensordot(_terms(places)[..., : len(self.coefficients)], self.coefficients, 1)
        lengths, axes = np.linalg.eigh(width)
        return (axes * lengths.clip(*self.limits)[..., None, :]) @ np.swapaxes(axes, -1, -2)


@dataclass(frozen=True)
class Candidates:
    """Unsaturated stars that agree on a shape."""

    window: np.ndarray  # the index of each one's window
    pixel: np.ndarray  # (n, 2), in that window
    place: np.ndarray  # (n, 2), as shares of the frame
    fits: Moffats

    @property
    def fwhm(self) -> float:
        return float(np.median(self.fits.fwhm))

    def __getitem__(self, which: np.ndarray) -> "Candidates":
        return Candidates(self.window[which], self.pixel[which], self.place[which], self.fits[which])


def psf_stars(windows: list[Window]) -> Candidates:
    """Raises `NoStars`."""
    window, pixel, fwhm = _peaks(windows)
    radius = int(np.ceil(_REACH * fwhm))
    stamps = gathered([exact(each.patch) for each in windows], window, pixel, radius)
    core = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= max(fwhm / 2, 1)
    whole = np.isfinite(stamps[:, core]).all(axis=1)
    if not whole.any():
        raise NoStars("every star is saturated or masked", sky=False)
    window, pixel = window[whole], pixel[whole]
    place = np.array([windows[index].shares(at) for index, at in zip(window, pixel, strict=True)])
    found = Candidates(window, pixel, place, fit_moffats(stamps[whole], fwhm, USUAL_BETA))
    found = found[np.linalg.eigvalsh(found.fits.width)[:, 0] > _NARROWEST]
    if not len(found.window):
        raise NoStars(f"its points are under {_NARROWEST} px wide, too sharp to measure", sky=False)
    clear = found[(found.fits.error < _WORST_ERROR) & (np.abs(found.fits.centre).max(axis=1) < fwhm / 2)]
    if len(clear.window) < LEAST_STARS <= len(found.window) - len(clear.window):
        raise NoStars("the frame is too noisy to show the shape of its stars")
    if (swelling := _swelling(clear.fits)) > _SWELLING:
        raise Unlike(
            f"bright stars are {swelling - 1:.0%} wider than faint ones, so the frame is not linear in the light "
            "(it is stretched, or a photographic plate)"
        )
    clear = clear[clear.fits.misfit < _WORST_MISFIT]
    stars = clear[_alike(clear)] if len(clear.window) else clear
    if (count := len(stars.window)) < LEAST_STARS:
        raise NoStars(
            f"too few stars are clear, unsaturated and alike ({count}; it takes {LEAST_STARS})",
            sky=0 < len(clear.window) < LEAST_STARS,
        )
    if _say(stars.fits).sum() < _LEAST_ALIKE * _say(clear.fits).sum():
        raise Unlike("its spots differ in shape, so they are not stars", sky=False)
    return stars


def gathered(images: list[np.ndarray], window: np.ndarray, pixel: np.ndarray, radius: int) -> np.ndarray:
    """The cut-outs round these pixels of these windows."""
    stamps = np.empty((len(window), 2 * radius + 1, 2 * radius + 1), np.float32)
    for index in np.unique(window):
        stamps[window == index] = cutouts(images[index], pixel[window == index], radius)
    return stamps


def width_field(place: np.ndarray, fits: Moffats) -> WidthField:
    """Constant, unless a plane or a quadratic halves the scatter and changes the width by enough to matter."""
    weight = 1 / np.hypot(fits.error, _ALIKE / 8)
    lengths = np.linalg.eigvalsh(fits.width)
    limits = (lengths.min() * (1 - _ALIKE), lengths.max() * (1 + _ALIKE))
    fields: list[tuple[float, WidthField]] = []
    for terms in (1, 3, 6):
        if fields and len(place) < _STARS_PER_TERM * terms:
            break
        design, robust = _terms(place)[:, :terms], weight
        for _ in range(4):
            solution = np.linalg.lstsq(
                design * robust[:, None], fits.width.reshape(-1, 4) * robust[:, None], 1e-3
            )
            field = WidthField(solution[0].reshape(-1, 2, 2), limits)
            misses = _distance(fits.width, field(place)) * weight
            robust = weight / np.hypot(1, misses / (2 * np.median(misses) + 1e-9))
        widths = field(place)
        if not fields or _distance(widths, widths.mean(axis=0)).max() > _CLEAR_CHANGE / 2:
            fields.append((float(np.mean(misses**2)) * 2 ** (terms // 3), field))
    return min(fields, key=lambda entry: entry[0])[1]


def _terms(places: np.ndarray) -> np.ndarray:
    y, x = np.moveaxis(2 * places - 1, -1, 0)
    return np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=-1)


def _distance(widths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Their largest difference in any direction, as a share of the others' FWHM."""
    return np.abs(np.linalg.eigvalsh(widths - others)).max(axis=-1) / fwhm_of(others)


def _say(fits: Moffats) -> np.ndarray:
    return 1 / np.hypot(fits.error, 0.01)


def _alike(found: Candidates) -> np.ndarray:
    """Stars are the narrowest sources that agree. Their set grows from the best of them, as the field allows."""
    fits = found.fits
    room, say = _ALIKE + 2 * fits.error, _say(fits)
    near = _distance(fits.width[None], fits.width[:, None]) < room
    narrower = fits.fwhm[None] * (1 + 2 * room) < fits.fwhm[:, None]
    alike = near[np.argmax(near @ say - narrower @ say)]
    for _ in range(6):
        grown = _distance(fits.width, width_field(found.place[alike], fits[alike])(found.place)) < room
        alike = grown if grown.any() else alike
    return alike


def _swelling(fits: Moffats) -> float:
    """The narrower of the brightest sources against the narrower of the faint; galaxies are wider than both."""
    if len(fits.height) < 4 * LEAST_STARS:
        return 1.0
    middle = fits.residual.shape[1] // 2
    height = np.maximum(fits.height + fits.residual[:, middle, middle], fits.height / 4)
    width = fits.fwhm * np.sqrt(fits.height / height)  # the fit overshoots a flattened top
    faint = height <= np.quantile(height, 0.15)
    return float(
        np.quantile(width[height >= np.quantile(height, 0.75)], 0.25) / np.quantile(width[faint], 0.4)
    )


def _peaks(windows: list[Window]) -> tuple[np.ndarray, np.ndarray, float]:
    """The windows and pixels of the peaks at the scale that shows them best, and a first guess of their FWHM."""
    images = [filled(window.patch) for window in windows]
    best, best_score = np.empty((0, 5)), 0.0
    for scale in _SCALES:
        found = np.concatenate([_peaks_at(image, scale, index) for index, image in enumerate(images)])
        found = found[np.argsort(-found[:, 0], kind="stable")]
        if (score := float(np.sqrt(found[:20, 0]).sum())) > best_score:
            best, best_score = found, score
            if np.median(found[:20, 1]) < 4 * scale and len(found) >= 20:
                break
    if not len(best):
        raise NoStars("it has no stars", sky=False)
    best = best[_sample(best[:, 0])]
    fwhm = float(np.quantile(best[: max(len(best) // 2, 5), 1], 0.35))
    return best[:, 2].astype(int), best[:, 3:].astype(int), fwhm


def _sample(strength: np.ndarray) -> np.ndarray:
    """Of a list that falls: its head, and some from every level below."""
    if len(strength) <= _BRIGHTEST + _FAINTER:
        return np.arange(len(strength))
    levels = np.geomspace(strength[_BRIGHTEST], strength[-1], _FAINTER)
    return np.union1d(np.arange(_BRIGHTEST), np.searchsorted(-strength, -levels).clip(max=len(strength) - 1))


def _peaks_at(image: np.ndarray, scale: float, index: int) -> np.ndarray:
    """Rows of significance, width at half height, the window's index, row and column."""
    response, round_ = bulge(image, scale)
    noise = max(scatter(response), 1e-5 * float(response.max()), 1e-30)
    pixels = summits(response, round_ & (response > _DETECTION * noise), round(2 * scale))
    radius, rows = round(4 * scale), []
    pixels = pixels[np.all((pixels >= 2 * scale) & (pixels < np.array(image.shape) - 2 * scale), axis=1)]
    pixels = pixels[_sample(response[tuple(pixels.T)])]
    for pixel, stamp in zip(pixels, cutouts(image, pixels, radius), strict=True):
        core = stamp[radius - 1 : radius + 2, radius - 1 : radius + 2]
        labels, _ = ndimage.label(stamp > (np.nanmax(core) + np.median(stamp[np.isfinite(stamp)])) / 2)
        label = labels[radius - 1 : radius + 2, radius - 1 : radius + 2].max()
        if label and (area := np.count_nonzero(labels == label)) >= _LEAST_AREA:
            rows.append((response[tuple(pixel)] / noise, 2 * np.sqrt(area / np.pi), index, *pixel))
    return np.array(rows, float).reshape(-1, 5)
