"""Find the single beads in a stack, align them to a fraction of a voxel, and average them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ebdeblur.errors import InputError
from ebdeblur.problem.blurs.psf_stack import widths
from ebdeblur.recipes.volume.hot_voxels import hot_voxels, neighbours_mean

_SMOOTHING = (0.5, 0.8, 0.8)  # voxels, before looking for peaks
_CLEAR = 10.0  # deviations of the smoothed noise
_FAINTEST = 0.1  # of the brightest peak; the rings of a bead out of focus stay below it
_LOBE = 1.5, 8.0  # widths across and along z, within which a fainter peak is a lobe of a brighter one
_ALONE = 4.0  # widths across, that must be free of other beads
_WIDER, _BRIGHTER = 1.2, 1.7  # than the typical bead: a clump
_SHARPEST = 3.0  # no sampled spot stands higher over its neighbours; a hot pixel does
_MOST_BEADS = 60  # more add time and no accuracy
_LARGEST_REACH = (64, 96, 96)  # voxels


@dataclass(frozen=True)
class Average:
    light: np.ndarray  # centred on index n // 2; it may stand on a background
    coverage: np.ndarray  # the weight of the beads that each voxel was seen in
    used: int
    dropped: dict[str, int]  # by the reason


def average_beads(stack: np.ndarray, level: float, noise: float, saturation: float | None = None) -> Average:
    light = stack.astype(np.float32) - np.float32(level)
    hot = hot_voxels(light, _SHARPEST, noise**2)
    light[hot] = neighbours_mean(light)[hot]
    smooth = ndimage.gaussian_filter(light, _SMOOTHING)
    peaks = _peaks(smooth, noise)
    sizes = np.array([widths(smooth, tuple(peak)) for peak in peaks])
    heights, typical = smooth[tuple(peaks.T)], np.quantile(sizes, 0.25, axis=0)
    gaps = np.hypot(*(peaks[:, None, 1:] - peaks[:, 1:]).T) + np.diag(np.full(len(peaks), np.inf))
    apart = gaps.min(axis=1)

    faults = {
        "at the edge": ((peaks < typical / 2) | (peaks > np.subtract(light.shape, 1) - typical / 2)).any(
            axis=1
        ),
        "clipped": stack[tuple(peaks.T)] >= (np.inf if saturation is None else saturation),
        "too close to another": apart < _ALONE * typical[1:].mean(),
    }
    good = ~np.any(list(faults.values()), axis=0)
    if not good.any():
        causes = " or ".join(reason for reason, faulty in faults.items() if faulty.any())
        raise InputError(f"no bead can be used: every one of the {len(peaks)} that were found is {causes}")
    typical = np.quantile(sizes[good], 0.25, axis=0)
    excess = (sizes / typical).max(axis=1)
    single = good & (excess <= max(_WIDER, excess[good].min()))
    single &= heights <= _BRIGHTER * np.quantile(heights[single], 0.5, method="lower")
    faults["in a clump"] = ~single
    reasons = np.argmax(list(faults.values()), axis=0)[~single]
    dropped = {
        reason: int(np.sum(reasons == index)) for index, reason in enumerate(faults) if index in reasons
    }

    chosen = sorted(np.flatnonzero(single), key=lambda bead: -apart[bead])[:_MOST_BEADS]
    depth = max(np.max(peaks[chosen, 0]), len(light) - 1 - np.min(peaks[chosen, 0]))
    across = np.minimum(np.array(light.shape[1:]) // 2, np.median(apart[chosen]))
    reach = np.minimum([min(depth, len(light) // 2), *across], _LARGEST_REACH).astype(int)
    total, coverage = np.zeros((2, *(2 * reach + 1)))
    for bead in chosen:
        others = np.delete(peaks, bead, axis=0) - peaks[bead]
        crop, known = _aligned(light, peaks[bead], _fraction(smooth, peaks[bead]), reach)
        known &= _own_ground(others, reach)
        total += heights[bead] * known * crop  # least squares for crop = height·PSF
        coverage += heights[bead] ** 2 * known
    return Average(np.divide(total, coverage, out=total, where=coverage > 0), coverage, len(chosen), dropped)


def _peaks(smooth: np.ndarray, noise: float) -> np.ndarray:
    """A row for each bead or clump, the brightest first."""
    least = _CLEAR * noise / np.sqrt(np.prod(2 * np.sqrt(np.pi) * np.array(_SMOOTHING)))
    if not smooth.max() > least:
        raise InputError("no bead stands clear of the noise")
    size = widths(smooth)
    summits = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > max(least, _FAINTEST * smooth.max()))
    found = np.argwhere(summits)[np.argsort(-smooth[summits], kind="stable")][: 50 * _MOST_BEADS]
    kept = found[:1]
    for peak in found[1:]:
        away = np.abs(kept - peak) / size
        if not np.any((np.hypot(away[:, 1], away[:, 2]) < _LOBE[0]) & (away[:, 0] < _LOBE[1])):
            kept = np.vstack([kept, peak])
    return kept


def _fraction(smooth: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """How far the top lies from its voxel, by a Gaussian through three values on each axis."""
    offsets = np.zeros(3)
    for axis, step in enumerate(np.eye(3, dtype=int)):
        if 0 < peak[axis] < smooth.shape[axis] - 1:
            values = np.array([smooth[tuple(peak + side * step)] for side in (-1, 0, 1)], float)
            before, top, after = np.log(np.maximum(values, 1e-3 * values[1]))
            offsets[axis] = (after - before) / (2 * (2 * top - before - after) or 1)
    return offsets


def _aligned(
    light: np.ndarray, peak: np.ndarray, fraction: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The box round a bead, and where it lies in the stack."""
    places = [at + np.arange(-n, n + 1) for at, n in zip(peak, reach, strict=True)]
    inside = [place.clip(0, length - 1) for place, length in zip(places, light.shape, strict=True)]
    z, y, x = (place == held for place, held in zip(places, inside, strict=True))
    crop = light[np.ix_(*inside)]
    for axis, shift in enumerate(fraction):
        # Lanczos's kernel keeps the fine detail of a spot that is only just sampled.
        taps = np.arange(-4, 5) - shift
        weights = np.sinc(taps) * np.sinc(taps / 4.5)
        crop = ndimage.correlate1d(crop, weights / weights.sum(), axis, mode="nearest")
    return crop, z[:, None, None] & y[:, None] & x


def _own_ground(others: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The columns of the box that are nearer to its bead than to any other."""
    y, x = np.ogrid[-reach[1] : reach[1] + 1, -reach[2] : reach[2] + 1]
    own = np.ones((y.size, x.size), bool)
    for _, down, across in others[np.abs(others[:, 1:]).max(axis=1, initial=0) < 3 * reach[1:].max()]:
        own &= 2 * (y * down + x * across) < down**2 + across**2
    return own
