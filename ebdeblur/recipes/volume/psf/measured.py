"""Turn a PSF stack, or a stack of beads, into a kernel: centred on index n // 2, free of background and noise."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ebdeblur.errors import InputError
from ebdeblur.problem.blurs.psf_stack import widths
from ebdeblur.recipes.volume.camera import FINEST_GAIN, finest_detail
from ebdeblur.recipes.volume.psf.beads import Average, average_beads

_SMALLEST_MEASURED = (3, 11, 11)  # a smaller stack has no background to speak of
_NOISY = 0.3  # of the variation where the stack is darkest: the rings of a computed PSF are not noise
_FLAT = 0.02  # of its level: an offset varies less, and the wings of a PSF more
_CLEAR_SPOT = 8.0  # times the background: a kernel that is cut short has a level edge too, but no such peak
_OFF_CENTRE = 1.5  # voxels: beyond what the two conventions for an even size explain
_NEGLIGIBLE_TAIL = 1e-4  # of the light, lost to trimming on each axis
_NOISE_ROOM = 2.0  # times its variance, that detail must pass to be kept
_SECTIONING = (
    1.5,
    0.4,
)  # so many axial widths from the focus, a wide-field plane has more than this of its light
_SIGNIFICANT = 2.0  # standard errors


def kernel_from_stack(array: ArrayLike, saturation: float | None = None) -> tuple[np.ndarray, list[str]]:
    """The kernel, which sums to 1, and a note for each change. A computed PSF is only normalised."""
    given = _checked(array)
    stack, notes = given.astype(np.float32) / np.float32(np.abs(given).max()), []
    unit = float(np.abs(given).max())
    if stack[0, 0, 0] == stack.max() > stack[tuple(n // 2 for n in stack.shape)]:
        stack = np.fft.fftshift(stack)
        notes.append("the PSF was wrapped round its corners (FFT order) and has been recentred")

    prepared = given.min() == 0 and abs(given.sum(dtype=float) - 1) < 1e-3  # as `ebdeblur psf` leaves it
    level, noise = (0.0, 0.0) if prepared else _background(stack)
    if level or noise:
        if saturation is None and given.dtype.kind in "ui":
            saturation = np.iinfo(given.dtype).max
        average = average_beads(
            stack, level, noise, saturation and float(np.float32(saturation) / np.float32(unit))
        )
        kernel = _cleaned(average)
        notes.append(
            f"removed the PSF's background of {level * unit:.4g} (noise {noise * unit:.2g}), and centred it"
        )
        if average.used > 1 or average.dropped:
            left = "".join(f"; left out {count} {reason}" for reason, count in average.dropped.items())
            notes.append(f"the PSF is the mean of {average.used} bead{'s' * (average.used > 1)}{left}")
    else:
        kernel = _centred(np.maximum(stack, 0).astype(float), notes)
        if stack.min() < -1e-3:
            notes.append("the PSF's negative values were set to zero")
    if not kernel.sum() > 0:
        raise InputError("the PSF's sum is not positive; a PSF is the image of a bright point")
    kernel = _trimmed(kernel)
    return kernel / kernel.sum(), notes


def _checked(array: ArrayLike) -> np.ndarray:
    values = np.asarray(array)
    if values.dtype.kind not in "buif":
        raise InputError(f"the PSF must be an array of real numbers, not of {values.dtype}")
    if values.ndim != 3 or not values.size:
        raise InputError(f"the PSF of a volume is a stack of planes (z, y, x), not of shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError("the PSF has NaN or infinite values")
    if not values.any():
        raise InputError("the PSF is all zero")
    return values.astype(np.float32) if values.dtype.kind == "b" else values


def _dark_part(stack: np.ndarray) -> tuple[slice, np.ndarray]:
    """The planes round the focus, and the half of their columns that is furthest from it. No cone reaches there."""
    z, y, x = np.unravel_index(ndimage.uniform_filter(stack, (1, 3, 3)).argmax(), stack.shape)
    rows, columns = np.ogrid[: stack.shape[1], : stack.shape[2]]
    distance, first = np.hypot(rows - y, columns - x), min(max(int(z) - 1, 0), len(stack) - 3)
    return slice(max(first, 0), first + 3), distance >= np.median(distance)


def _deviation(residuals: np.ndarray) -> float:
    """About zero, and blind to other beads. Where most values are zero, as with few counts, it is the plain one."""
    robust = float(np.quantile(np.abs(residuals), 0.75)) / 1.15
    return robust or float(np.sqrt(np.mean(np.minimum(residuals**2, np.quantile(residuals**2, 0.995)))))


def _background(stack: np.ndarray) -> tuple[float, float]:
    """The level and noise of what the beads stand on; zeros for a computed PSF."""
    if np.less(stack.shape, _SMALLEST_MEASURED).any():
        return 0.0, 0.0
    planes, far = _dark_part(stack)
    dark = stack[planes][:, far]
    level = float(np.median(dark))
    spread = _deviation(dark - level)
    noise = _deviation(finest_detail(stack[planes])[:, far[1:-1, 1:-1]]) / FINEST_GAIN
    # A computed PSF looks the same when it is turned by half a turn, and noise does not.
    odd = stack[planes, 1 - stack.shape[1] % 2 :, 1 - stack.shape[2] % 2 :]
    noise = min(noise, *(_deviation(part - part[:, ::-1, ::-1]) for part in (stack[planes], odd)))
    if noise > max(_NOISY * spread, 1e-7) or (
        noise > 1e-7 and level > 3 * spread and 1 - level > _CLEAR_SPOT * spread
    ):
        return float(dark[np.abs(dark - level) <= 3 * spread].mean()), noise
    is_offset = spread <= _FLAT * abs(level) and 1 - level > _CLEAR_SPOT * _FLAT * abs(level)
    return level * is_offset, 0.0


def _cleaned(average: Average) -> np.ndarray:
    """Where noise hides its detail, the PSF is the mean of its ring. Cutting the noise off would add a haze."""
    light, seen = average.light, average.coverage > 0
    planes, far = _dark_part(light)
    dark = light[planes][seen[planes] & far]
    if dark.size and average.used + sum(average.dropped.values()) > 1:  # the haze of the other beads
        light = light - np.median(dark)
    light = light - _plane_backgrounds(light, seen, far)[:, None, None]
    noise = _deviation(dark - np.median(dark)) if dark.size else 0.0
    y, x = (np.arange(n) - n // 2 for n in light.shape[1:])
    ring = np.rint(np.hypot(y[:, None], x)).astype(np.intp)
    totals, counts = (
        np.array([np.bincount(ring.ravel(), plane.ravel()) for plane in values])
        for values in (light * seen, seen)
    )
    # Planes that the stack does not reach on one side of the focus are taken from the other.
    totals, counts = (np.where(counts > 0, values, values[::-1]) for values in (totals, counts))
    pooled, among = (
        15 * ndimage.uniform_filter(values, (3, 5), mode="constant") for values in (totals, counts)
    )
    lit = pooled > _SIGNIFICANT * noise * np.sqrt(np.maximum(among, 0))
    pieces, _ = ndimage.label(lit)
    lit = pieces == pieces[len(lit) // 2, 0]
    means = (lit * totals / np.maximum(counts, 1))[:, ring]
    detail = (light - means) * seen * lit[:, ring]
    power = np.maximum(ndimage.uniform_filter(detail**2, 3), 1e-30)
    return np.maximum(means + detail * np.maximum(1 - _NOISE_ROOM * noise**2 / power, 0), 0)


def _plane_backgrounds(light: np.ndarray, seen: np.ndarray, far: np.ndarray) -> np.ndarray:
    """A pinhole or a light sheet lets no haze through, so what lies far out in any plane is background."""
    levels = np.array(
        [
            np.mean(plane[known & far]) if (known & far).any() else 0.0
            for plane, known in zip(light, seen, strict=True)
        ]
    )
    totals, focus = ((light - levels[:, None, None]) * seen).sum(axis=(1, 2)), len(light) // 2
    away = math.ceil(_SECTIONING[0] * widths(light)[0])
    beside = [
        totals[plane]
        for plane in (focus - away, focus + away)
        if 0 <= plane < len(light) and seen[plane].any()
    ]
    return levels * bool(beside and max(beside) < _SECTIONING[1] * totals[focus])


def _centred(kernel: np.ndarray, notes: list[str]) -> np.ndarray:
    """An aberration moves the peak a little along z, and that is kept. Any other offset is the crop's."""
    if not kernel.any():
        return kernel
    offset = (
        np.array(ndimage.center_of_mass(kernel * (kernel > kernel.max() / 2))) - np.array(kernel.shape) // 2
    )
    if np.abs(offset[1:]).max() < _OFF_CENTRE and abs(offset[0]) < 2 * widths(kernel)[0]:
        return kernel
    shifts = np.rint(offset).astype(int)
    notes.append(
        "the PSF's spot lay {} planes, {} rows and {} columns off centre, and has been recentred".format(
            *shifts
        )
    )
    return np.pad(kernel, [(abs(shift) - shift, abs(shift) + shift) for shift in shifts])


def _trimmed(kernel: np.ndarray) -> np.ndarray:
    """Cut empty margins, equally on both sides of the centre."""
    window = []
    for axis, length in enumerate(kernel.shape):
        light = np.moveaxis(kernel, axis, 0).sum(axis=(1, 2))
        within = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), light))
        reach = int(np.searchsorted(within, (1 - _NEGLIGIBLE_TAIL) * light.sum()))
        window.append(slice(length // 2 - reach, length // 2 + reach + 1))
    return kernel[tuple(window)]
