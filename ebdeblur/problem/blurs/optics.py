"""The light of a point in a microscope, by distance from the axis and from the focus. Lengths are in µm.

Gibson and Lanni, "Experimental test of an analytical model of aberration in an oil-immersion objective lens used
in three-dimensional light microscopy". With ρ the radius in the pupil and c(n) = √(n² − NA²ρ²):

    I(r, z) = |∫₀¹ J₀(k·NA·r·ρ)·exp(i·k·W)·ρ dρ|²,   W = depth·c(sample) − z·c(immersion) + spherical·λ·ρ⁴

z is how far the focus has moved into the sample. The vectorial form is Richards and Wolf's, for unpolarised light.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

AIRY_RADIUS = 0.61  # times λ/NA
_AXIAL_WIDTH = 0.886  # at half maximum, times λ/(n − √(n² − NA²))
_NODES_PER_TURN, _FEWEST_NODES, _MOST_NODES = 3, 48, 2000  # of the quadrature, by the turns of its phase
_FOCUS_TRIALS = 400


@dataclass(frozen=True)
class Lens:
    na: float
    index: float  # of the immersion
    wavelength: float
    sample_index: float
    depth: float = 0.0  # of the point, under the coverslip
    spherical: float = 0.0  # waves at the pupil's edge
    vectorial: bool = False
    taper: float = 0.0  # the pupil passes exp(−taper·ρ⁴) of the amplitude

    @property
    def airy_radius(self) -> float:
        return AIRY_RADIUS * self.wavelength / self.na

    @property
    def sag(self) -> float:
        """The path that the pupil's edge gains on its centre, for each µm of defocus."""
        return self.index - math.sqrt(self.index**2 - self.na**2)

    @property
    def axial_width(self) -> float:
        return _AXIAL_WIDTH * self.wavelength / self.sag

    @property
    def nyquist(self) -> tuple[float, float]:
        """The largest steps in z and across that record all that passes the lens."""
        return self.wavelength / (2 * self.sag), self.wavelength / (4 * self.na)

    def aberration(self) -> float:
        """The root mean square of W in waves, at the focus that makes it least."""
        rho = np.sqrt((np.arange(200) + 0.5) / 200)
        rho = rho[self.na * rho < self.sample_index] if self.depth else rho
        plain = np.stack([np.ones_like(rho), self._cosine(self.index, rho).real], axis=1)
        path = self._path(rho).real
        return float(np.std(path - plain @ np.linalg.lstsq(plain, path, rcond=None)[0])) / self.wavelength

    def focus(self) -> float:
        """The z at which the point is brightest."""
        if not (self.depth or self.spherical):
            return 0.0
        blurred = 2 * abs(self.spherical) * self.wavelength / self.sag + self.axial_width
        ends = self.depth * np.array([0.5, 2.0]) * self.index / self.sample_index
        z = np.linspace(ends[0] - blurred, ends[1] + blurred, _FOCUS_TRIALS)
        for _ in range(2):
            best = float(z[self.intensity(z, np.zeros(1)).argmax()])
            z = best + (z[1] - z[0]) * np.linspace(-1, 1, 41)
        return best

    def intensity(self, z: np.ndarray, r: np.ndarray) -> np.ndarray:
        """A row for each z. Without aberration, the scalar one is 1 at the focus."""
        k = 2 * np.pi / self.wavelength
        turns = (self.na * r.max() + 3 * self.sag * (np.abs(z).max() + self.depth)) / self.wavelength
        count = _FEWEST_NODES + math.ceil(_NODES_PER_TURN * (turns + 4 * abs(self.spherical)))
        nodes, weights = special.roots_legendre(min(count, _MOST_NODES))
        rho = (nodes + 1) / 2
        cosine = self._cosine(self.index, rho).real
        pupil = np.exp(1j * k * (self._path(rho) - np.outer(z, cosine))) * rho * weights
        pupil *= np.exp(-self.taper * rho**4)
        argument = k * self.na * np.outer(rho, r)
        if not self.vectorial:
            return _power(pupil, special.j0(argument))
        cosine = cosine / self.index
        pupil /= 2 * np.sqrt(cosine)
        return (
            _power(pupil * (1 + cosine), special.j0(argument))
            + 2 * _power(pupil * np.sqrt(1 - cosine**2), special.j1(argument))
            + _power(pupil * (1 - cosine), special.jv(2, argument))
        )

    def _cosine(self, index: float, rho: np.ndarray) -> np.ndarray:
        """Times the index. Past the critical angle it is imaginary, and those rays die away with depth."""
        return np.sqrt(index**2 - (self.na * rho) ** 2 + 0j)

    def _path(self, rho: np.ndarray) -> np.ndarray:
        return self.depth * self._cosine(self.sample_index, rho) + self.spherical * self.wavelength * rho**4


def _power(pupil: np.ndarray, bessel: np.ndarray) -> np.ndarray:
    return (pupil.real @ bessel) ** 2 + (pupil.imag @ bessel) ** 2


def through_pinhole(intensity: np.ndarray, r: np.ndarray, radius: float) -> np.ndarray:
    """Each row's mean over a disc centred at each r, which are evenly spaced from 0."""
    step = r[1]
    if radius < 2 * step:
        return intensity
    centre, ring = np.maximum(r[:, None], 1e-9 * step), r + step / 2
    arcs = np.arccos(np.clip((centre**2 + ring**2 - radius**2) / (2 * centre * ring), -1, 1)) * ring
    between = (intensity + np.pad(intensity[:, 1:], ((0, 0), (0, 1)), "edge")) / 2
    return between @ (arcs / arcs.sum(axis=1, keepdims=True)).T
