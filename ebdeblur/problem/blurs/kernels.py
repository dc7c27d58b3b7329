"""Small operations on kernels. Each is square with an odd side, and is not negative."""

import math

import numpy as np
from scipy import ndimage

_SMOOTHING = 0.6  # px: a trail that comes out dotted is still one trail
_LOST = 0.01  # of a kernel's energy, that may lie at frequencies that are given up
_NEIGHBOURS = np.ones((3, 3), bool)


def point(side: int = 1) -> np.ndarray:
    return np.pad(np.ones((1, 1), np.float32), side // 2)


def pruned(kernel: np.ndarray, faint: float, small: float, fringe: bool = False) -> np.ndarray:
    """Without what is under `faint` of the peak, or lies in islands of under `small` of the light. It sums to 1.

    With `fringe`, faint pixels that touch the rest are kept.
    """
    if not kernel.max() > 0:
        return point(len(kernel))
    smooth = ndimage.gaussian_filter(kernel, _SMOOTHING, mode="constant")
    islands, _ = ndimage.label(smooth > faint * peak(smooth), _NEIGHBOURS)
    light = np.bincount(islands.ravel(), kernel.ravel())
    light[0] = 0
    kept = light[islands] >= min(small * light.sum(), light.max())
    kernel = kernel * (ndimage.binary_dilation(kept) if fringe else kept)
    return kernel / kernel.sum()


def peak(kernel: np.ndarray) -> float:
    """The height of its bright part. Where the camera rested is one pixel, far above the rest of the trail."""
    values = np.sort(kernel[kernel > 0])[::-1]
    return float(values[np.searchsorted(np.cumsum(values), 0.1 * values.sum())])


def extent(kernel: np.ndarray) -> int:
    """The side of the least square that holds its light."""
    return int(np.ptp(np.argwhere(kernel > 0), axis=0).max()) + 1


def framed(kernel: np.ndarray, side: int) -> np.ndarray:
    """In the middle of a square of this side. What does not fit is lost."""
    lit = np.argwhere(kernel > 0)
    return _around(kernel, (lit.min(axis=0) + lit.max(axis=0)) // 2, side)


def centred(kernel: np.ndarray, side: int | None = None) -> np.ndarray:
    """With its centroid in the middle pixel, so that undoing it does not move the picture."""
    middle = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    return _around(kernel, middle, side or 2 * int(np.abs(np.argwhere(kernel > 0) - middle).max()) + 1)


def _around(kernel: np.ndarray, middle: np.ndarray, side: int) -> np.ndarray:
    row, column = middle
    cut = np.pad(kernel, side // 2)[row : row + side, column : column + side]
    return cut / cut.sum() if cut.any() else point(side)


def aligned(kernel: np.ndarray, side: int) -> np.ndarray:
    """With its centroid exactly in the middle, so that it can be blended with others."""
    kernel = centred(kernel, side)
    offset = np.array(ndimage.center_of_mass(kernel)) - side // 2
    return _sampled(kernel, np.indices(kernel.shape) + offset[:, None, None])


def zoomed(kernel: np.ndarray, factor: float) -> np.ndarray:
    """On pixels `factor` times smaller. It may be oblong."""
    if factor == 1:
        return kernel
    kernel = np.pad(kernel, [((max(kernel.shape) - n) // 2,) * 2 for n in kernel.shape])
    if factor < 1:
        kernel = ndimage.gaussian_filter(
            np.pad(kernel, math.ceil(1 / factor)), 0.4 * math.sqrt(factor**-2 - 1)
        )
    reach = math.ceil((len(kernel) // 2 + 1) * factor)
    return _sampled(kernel, np.mgrid[-reach : reach + 1, -reach : reach + 1] / factor + len(kernel) // 2)


def coarsest_step(kernel: np.ndarray) -> int:
    """The widest pixels that can hold all that this kernel passes."""
    side = 2 * max(kernel.shape)
    energy = np.abs(np.fft.fft2(kernel, (side, side))) ** 2
    frequency = np.abs(np.fft.fftfreq(side))
    highest = np.maximum.outer(frequency, frequency)
    energy[0, 0], step = 0, 1
    while step < side // 16 and energy[highest > 0.5 / (step + 1)].sum() < _LOST * energy.sum():
        step += 1
    return step


def decimated(kernel: np.ndarray, step: int) -> np.ndarray:
    """Every `step`th weight, about the same centre."""
    rows, columns = (n // 2 % step for n in kernel.shape)
    kept = kernel[rows::step, columns::step]
    return kept / kept.sum()


def _sampled(kernel: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By cubic splines, without their ripples outside the light."""
    values = ndimage.map_coordinates(kernel, places, order=3, mode="grid-constant")
    inside = ndimage.map_coordinates(kernel, places, order=1, mode="grid-constant") > 0
    values = np.maximum(values, 0) * inside
    return values / values.sum()
