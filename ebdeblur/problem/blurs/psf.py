"""Turn a PSF into a kernel: centred on index n // 2, free of background, summing to 1."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ebdeblur.errors import InputError

_DARK = 0.1  # of the peak's height: below it a pixel is no part of the spot's core
_FLAT_TO_LEVEL = 0.1  # the slowest wings in use, 1/r², vary by 28 % along the rim; an offset varies less
_FLAT_TO_HEIGHT = 0.02  # a wide kernel cut short has a level rim too, but no peak far above it
_CLEAR_SPOT = 8.0  # noise deviations: no random kernel peaks this far above its own rim
_NEGLIGIBLE_BACKGROUND = 0.005  # of the light; less changes no restoration
_NEGLIGIBLE_TAIL = 1e-4  # of the light, lost to trimming on each axis
_SMALL_SIDE = 31  # trimming a kernel up to this size saves nothing
_LONG_RIM = 17  # the side from which the rim alone tells noise from a tail
_ROUNDED_NOISE = 0.5  # counts: noise that moves so few pixels by a count that the quartile misses it
_FAINT = 0.02  # of the peak's height: light below it does not join two spots into one
_BEAD_REACH = 6.0  # radii of a bead's core: detached light beyond it is not the bead's own rings
_OFF_CENTRE = 1.5  # pixels: beyond what the two conventions for an even size explain


def prepare_psf(array: ArrayLike) -> tuple[np.ndarray, list[str]]:
    """The float64 kernel for `array`, and a note for each change. A clean kernel is only normalised."""
    kernel = _checked(array)
    given_shape = kernel.shape
    notes = []
    if _in_fft_order(kernel):
        kernel = np.fft.fftshift(kernel)
        notes.append("the PSF was wrapped round its corners (FFT order) and has been recentred")

    level, noise = _background(kernel)
    if level or noise:
        kernel = _above_noise(kernel - level, noise)
        notes.append(f"removed the PSF's background of {level:.4g} (noise {noise:.2g})")
        if noise and max(kernel.shape) > _SMALL_SIDE:
            kernel, others = _brightest_bead(kernel)
            if others:
                notes.append(f"the PSF shows {others + 1} beads; the brightest was used")
    elif min(kernel.shape) >= _LONG_RIM and _noise(kernel) and np.median(_rim(kernel)) > kernel.mean() / 2:
        notes.append("the PSF has no clear spot on a level background, so all of it counts as blur")
    total = kernel.sum()
    if total <= 1e-6 * np.abs(kernel).sum():
        raise InputError("the PSF's sum is not positive; a PSF is the image of a bright point")
    kernel = kernel / total
    if abs(total - 1) > 1e-3:
        notes.append(f"normalised the PSF, whose sum was {total:.4g}")

    kernel, remarks = _centred(kernel, measured=noise > 0)
    notes += remarks
    trimmed = _trimmed(kernel)
    worth_trimming = max(kernel.shape) > _SMALL_SIDE and 2 * trimmed.size <= kernel.size
    if trimmed.shape != kernel.shape and (level or noise or worth_trimming):
        if trimmed.size < np.prod(given_shape):  # centring may have widened it
            notes.append(
                "trimmed the PSF from {}×{} to {}×{}".format(*given_shape[::-1], *trimmed.shape[::-1])
            )
        kernel = trimmed / trimmed.sum()
    elif any(side % 2 == 0 for side in kernel.shape):
        notes.append("the PSF has an even size: its centre is row {}, column {}".format(*_centre(kernel)))
    return kernel, notes


def _checked(array: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(array)
    except ValueError:
        raise InputError("the PSF's rows differ in length") from None
    if values.dtype.kind not in "buif":
        raise InputError(f"the PSF must be an array of real numbers, not of {values.dtype}")
    if values.ndim > 2:
        values = np.squeeze(values)
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"the PSF must be a 2-D array, not one of shape {np.shape(array)}")
    if not np.isfinite(values).all():
        raise InputError("the PSF has NaN or infinite values")
    if not values.any():
        raise InputError("the PSF is all zero")
    return values.astype(np.float64)


def _centre(kernel: np.ndarray) -> tuple[int, int]:
    return kernel.shape[0] // 2, kernel.shape[1] // 2


def _rim(kernel: np.ndarray) -> np.ndarray:
    """The outermost pixels; of a single row or column, its two ends."""
    inside = np.zeros(kernel.shape, bool)
    inside[tuple(slice(1, -1) if side > 1 else slice(None) for side in kernel.shape)] = True
    return kernel[~inside]


def _deviation(residuals: np.ndarray) -> float:
    """A robust standard deviation about zero."""
    return float(np.quantile(np.abs(residuals), 0.75) / 1.15)


def _in_fft_order(kernel: np.ndarray) -> bool:
    """Whether the light is one spot round index 0. A streak that ends in a corner is not."""
    if max(kernel.shape) < 3:
        return False
    shifted = np.fft.fftshift(kernel)
    height = np.ptp(kernel)
    peaks_at_origin = kernel[0, 0] == kernel.max() > kernel[_centre(kernel)] + 1e-3 * height
    mirrored = np.roll(kernel[::-1, ::-1], 1, axis=(0, 1))
    if peaks_at_origin and np.abs(kernel - mirrored).max() <= 1e-3 * height:
        return True

    floor = np.median(_rim(shifted))
    core = shifted - floor > _DARK * (kernel.max() - floor)
    crosses_edge = _rim(kernel).max() - floor > _FAINT * height
    if not core.any() or _rim(core).any() or not crosses_edge:
        return False
    light = shifted - floor > _FAINT * height
    pieces = [ndimage.label(lit, np.ones((3, 3)))[1] for lit in (light, np.fft.ifftshift(light))]
    if pieces[0] == 1 < pieces[1]:  # a trail that the edges cut up
        return True
    rows, columns = np.ogrid[: kernel.shape[0], : kernel.shape[1]]
    distance = np.hypot(rows - _centre(kernel)[0], columns - _centre(kernel)[1])
    return bool(distance[core].mean() < 0.75 * distance[np.fft.ifftshift(core)].mean())


def _noise(kernel: np.ndarray) -> float:
    """The deviation of what is neither smooth nor symmetric: the rings of a computed PSF are not noise."""
    roughness = np.diff(np.diff(kernel, 2, axis=0), 2, axis=1) / 6
    odd = kernel[1 - kernel.shape[0] % 2 :, 1 - kernel.shape[1] % 2 :]
    asymmetries = [_rim(part - part[::-1, ::-1]) / np.sqrt(2) for part in (kernel, odd)]
    noise = min(_deviation(roughness), *(2 * _deviation(asymmetry) for asymmetry in asymmetries))
    return noise if noise > 1e-6 * np.ptp(kernel) else 0.0


def _background(kernel: np.ndarray) -> tuple[float, float]:
    """The level and noise of the flat floor that the spot stands on; zeros if there is none."""
    if min(kernel.shape) < 5:
        return 0.0, 0.0
    rim = _rim(kernel)
    level = float(np.median(rim))
    spread = _deviation(rim - level)
    noise = _noise(kernel) if spread else 0.0
    long_rim, whole_counts = min(kernel.shape) >= _LONG_RIM, (kernel % 1 == 0).all()
    if whole_counts and not noise and (long_rim or level) and np.mean(np.abs(rim - level) == 1) > 0.02:
        spread = noise = max(spread, _ROUNDED_NOISE)
    height = kernel.max() - level
    unevenness = (3 if long_rim else 1.5) * noise  # a real camera's noise is not quite white
    flat = spread <= unevenness + min(_FLAT_TO_LEVEL * abs(level), _FLAT_TO_HEIGHT * height)
    wide = np.median(_rim(kernel[1:-1, 1:-1])) - level < _DARK * height
    matters = (abs(level) + spread) * kernel.size > _NEGLIGIBLE_BACKGROUND * np.abs(kernel).sum()
    # On a short rim, the faint tail of a lopsided kernel looks like noise, but it has no offset and no sign.
    evident = level > 3 * spread or rim.min() < 0 or long_rim or whole_counts
    if not (flat and wide and matters and evident and height > _CLEAR_SPOT * spread):
        return 0.0, 0.0
    # The median of whole counts is up to half a count off, which adds up over a large frame.
    level = float(rim[np.abs(rim - level) <= 3 * spread].mean())
    return level, spread if noise and (long_rim or spread <= 3 * noise) else 0.0


def _above_noise(kernel: np.ndarray, noise: float) -> np.ndarray:
    """Zero all but the significant patches; clipping alone would leave a pedestal of positive noise."""
    smooth = ndimage.uniform_filter(kernel, 3)
    # Averaging nine pixels divides white noise by three, but resampled noise by less, which the rim shows.
    smooth_noise = max(noise / 3, min(noise, _deviation(_rim(smooth[1:-1, 1:-1]))))
    patches, _ = ndimage.label(smooth > 1.5 * smooth_noise)
    certain = ndimage.median_filter(kernel, 3) > 3 * noise  # the median ignores hot pixels
    if not noise or not certain.any():
        certain = kernel > _CLEAR_SPOT * noise
    keep = np.isin(patches, patches[certain & (patches > 0)])
    return np.where(keep, np.maximum(kernel, 0), 0)


def _is_bead(spot: np.ndarray) -> bool:
    """Whether these pixel positions fill their bounding box, as a trail of camera shake does not."""
    return bool(2 * len(spot) >= np.prod(np.ptp(spot, axis=0) + 1))


def _brightest_bead(kernel: np.ndarray) -> tuple[np.ndarray, int]:
    """A field of beads cut down to its brightest, and the number of the others."""
    smooth = ndimage.uniform_filter(kernel, 3)
    peak = np.unravel_index(smooth.argmax(), kernel.shape)
    spots, _ = ndimage.label(smooth > _FAINT * smooth[peak], np.ones((3, 3)))
    bright = smooth > _DARK * smooth[peak]
    core = np.argwhere(bright & (spots == spots[peak]))
    if not _is_bead(core):
        return kernel, 0
    rows, columns = np.indices(kernel.shape) - core.mean(axis=0)[:, None, None]
    distance = np.hypot(rows, columns)
    keep = (spots == spots[peak]) | (distance < _BEAD_REACH * np.sqrt(len(core) / np.pi))
    others = bright & (spots != spots[peak])
    if others.any():
        keep &= distance < ndimage.distance_transform_edt(~others)
    return kernel * keep, len(np.unique(spots[others]))


def _centred(kernel: np.ndarray, measured: bool) -> tuple[np.ndarray, list[str]]:
    """Centre a bead, which lies anywhere in its crop. Any other offset may be meant, so it is only noted."""
    core = kernel > _DARK * kernel.max()
    centroid = np.array(ndimage.center_of_mass(kernel * core))
    offset = centroid - _centre(kernel)
    if np.abs(offset).max() < _OFF_CENTRE:
        return kernel, []
    rows, columns = (round(value) for value in offset)
    where = f"{rows} rows and {columns} columns from its centre"
    spot = np.argwhere(core)
    if measured and _is_bead(spot):
        margins = [(abs(shift) - shift, abs(shift) + shift) for shift in (rows, columns)]
        return np.pad(kernel, margins), [f"the PSF's spot lay {where} and has been recentred"]
    lit = spot - _centre(kernel)
    if (lit.min(axis=0) > 0).any() or (lit.max(axis=0) < 0).any():
        return kernel, [f"the PSF's light lies {where}, so the result is shifted by as much"]
    return kernel, []


def _trimmed(kernel: np.ndarray) -> np.ndarray:
    """Cut empty margins, equally on both sides of the centre."""
    window = []
    for axis, centre in enumerate(_centre(kernel)):
        light = np.abs(kernel).sum(axis=1 - axis)
        by_distance = np.bincount(np.abs(np.arange(light.size) - centre), light)
        reach = int(np.searchsorted(np.cumsum(by_distance), (1 - _NEGLIGIBLE_TAIL) * light.sum()))
        window.append(slice(centre - reach, centre + reach + 1))
    return kernel[tuple(window)]
