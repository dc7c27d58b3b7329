"""Peaks of light, and the filters that find them."""

import numpy as np

from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.problem.measurement import Patch

FWHM_PER_SIGMA = 2.3548200450309493
MEDIAN_ABSOLUTE = 0.6745  # of a standard normal variable
_ROUND = 0.1  # determinant over squared trace of the curvature: 0.25 for a round peak, 0 for a filament


def filled(patch: Patch) -> np.ndarray:
    return patch.values if patch.weight is None else smooth_fill(patch.values, patch.weight > 0)


def exact(patch: Patch) -> np.ndarray:
    """The values, with NaN where they are only bounds."""
    return (
        patch.values if patch.clipped is None else np.where(patch.clipped, np.float32(np.nan), patch.values)
    )


def curvature(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Second differences: down, mixed and across."""
    around = np.pad(values, 1, "edge")
    twice, slope = 2 * values, around[2:] - around[:-2]
    down, across = around[2:, 1:-1] + around[:-2, 1:-1], around[1:-1, 2:] + around[1:-1, :-2]
    return down - twice, (slope[:, 2:] - slope[:, :-2]) / 4, across - twice


def bulge(values: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Minus the Laplacian at this scale, which is blind to a sloping sky; and where light falls off both ways."""
    down, mixed, across = curvature(smoothed(values, sigma))
    response = -(down + across)
    return response, (response > 0) & (down * across - mixed**2 > _ROUND * response**2)


def bulge_of_noise(sigma: float) -> float:
    """The deviation of `bulge` in white noise of unit variance."""
    impulse = np.pad(np.ones((1, 1)), int(4 * sigma) + 2)
    return float(np.linalg.norm(bulge(impulse, sigma)[0]))


def summits(response: np.ndarray, allowed: np.ndarray, reach: int = 1) -> np.ndarray:
    """The rows and columns, (n, 2), of the allowed pixels that are highest within this reach; highest first."""
    places = np.argwhere(allowed)
    for radius in sorted({1, reach}):  # the near look leaves few for the far one
        highest = cutouts(response, places, radius, -np.inf).reshape(-1, (2 * radius + 1) ** 2).argmax(axis=1)
        places = places[highest == 2 * radius * (radius + 1)]
    return places[np.argsort(-response[tuple(places.T)], kind="stable")]


def cutouts(values: np.ndarray, places: np.ndarray, radius: int, outside: float = np.nan) -> np.ndarray:
    """The squares round these pixels."""
    around = np.pad(values, radius, constant_values=outside)
    return np.lib.stride_tricks.sliding_window_view(around, (2 * radius + 1,) * 2)[tuple(places.T)]


def scatter(values: np.ndarray) -> float:
    """A robust deviation about zero, of the values that are not zero: a blank area says nothing of the noise."""
    sample = np.abs(values[::2, ::2])
    sample = sample[sample > 0]
    return float(np.median(sample)) / MEDIAN_ABSOLUTE if sample.size else 0.0
