"""A kernel as a continuous function, so that a star can lie between pixels and differ a little in shape."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ebdeblur.recipes.stars.psf.moffat import fit_moffats, moffat

_SAMPLES_PER_FWHM = 32  # bilinear interpolation is then good to a thousandth of the peak
_LARGEST_TABLE = 1500
_COARSE = 5.0  # px of FWHM, under which a spline alone misses the peak between pixels
_CLOSE_FIT = 0.2


@dataclass(frozen=True)
class Profile:
    table: np.ndarray  # the kernel, `fineness` samples to a pixel, with its centre in the middle
    fineness: int
    fwhm: float  # of the circle that has the area above half the peak

    @classmethod
    def of(cls, kernel: np.ndarray) -> "Profile":
        """It passes through the kernel's samples. Between them it is the nearest Moffat, plus a spline."""
        radius = max(kernel.shape) // 2 + 2
        kernel = np.pad(kernel, [(radius - n // 2, radius - (n - 1) // 2) for n in kernel.shape])
        rough = _half_height_width(kernel)
        fineness = max(min(math.ceil(_SAMPLES_PER_FWHM / rough), _LARGEST_TABLE // len(kernel)), 1)
        pixels = np.arange(-radius, radius + 1.0)
        fine = np.linspace(-radius, radius, 2 * radius * fineness + 1)
        spline = CubicSpline(pixels, np.eye(len(pixels)))(fine)
        table = spline @ kernel @ spline.T
        if rough < _COARSE:
            cut = max(radius - math.ceil(2 * rough), 0)
            fit = fit_moffats(kernel[None, cut : len(kernel) - cut, cut : len(kernel) - cut], rough)
            if fit.misfit[0] < _CLOSE_FIT and fit.fwhm[0] > 1:
                row, column = fit.centre[0]
                on_pixels, between = (
                    moffat(at[:, None] - row, at - column, fit.width[0], fit.beta) for at in (pixels, fine)
                )
                table += fit.height[0] * (between - spline @ on_pixels @ spline.T)
        return cls(table.astype(np.float32), fineness, _half_height_width(table) / fineness)

    @property
    def radius(self) -> int:
        return len(self.table) // 2 // self.fineness

    @property
    def samples(self) -> np.ndarray:
        return self.table[:: self.fineness, :: self.fineness]

    @cached_property
    def envelope(self) -> np.ndarray:
        """For each whole radius, the highest sample that is at least so far from the centre."""
        distance = np.hypot(*np.ogrid[-self.radius : self.radius + 1, -self.radius : self.radius + 1]).astype(
            int
        )
        highest = np.zeros(distance.max() + 1)
        np.maximum.at(highest, distance, np.abs(self.samples))
        return np.maximum.accumulate(highest[::-1])[::-1]


def _half_height_width(values: np.ndarray) -> float:
    return 2 * math.sqrt(np.count_nonzero(values > values.max() / 2) / math.pi)
