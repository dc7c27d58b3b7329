"""The power spectrum of a picture, averaged in cells that grow with frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from ebdeblur.numerics.fft.planes import rfft2
from ebdeblur.numerics.fourier import Grid, corner, fast_length, laplacian

_TAPERED_SHARE = 0.12  # of each side, at each end
_LOWEST_CYCLES = 3  # across the frame; slower waves are mostly leakage from the mean
_HIGHEST = 0.44  # cycles per pixel along either axis; beyond, and in the corners, resampling leaves notches and peaks
_HOLE_FADE = 9  # px over which the taper falls to zero around a large hole
_SPARE_LAGS = 16
_FLOAT32_FLOOR = 1e-13  # of the mean power: anything weaker is rounding error


class _Axis:
    """Runs of neighbouring frequencies along one axis."""

    def __init__(self, low: float, high: float, cells: int, side: int) -> None:
        self.edges = np.unique(np.ceil(np.linspace(low, high, cells + 1) * side).astype(int))
        self.widths = np.diff(self.edges)
        self.centres = (self.edges[:-1] + (self.widths - 1) / 2) / side


class _Waves:
    """Along one axis, the mean cosine and sine over each octave's runs at every lag, weighed by the taper."""

    def __init__(self, axes: Sequence[_Axis], taper: np.ndarray) -> None:
        self._side, self.runs = len(taper), max(len(axis.widths) for axis in axes)
        overlap = scipy.fft.irfft(np.abs(scipy.fft.rfft(taper)) ** 2, self._side)
        self._overlap = overlap / overlap.max()
        # An octave with fewer runs repeats its last.
        self._firsts, self._widths = (
            np.array([part.take(np.arange(self.runs), mode="clip") for part in parts])[..., None]
            for parts in ([axis.edges[:-1] for axis in axes], [axis.widths for axis in axes])
        )
        self._known = np.empty((2, len(axes), self.runs, 0))

    def __call__(self, count: int) -> np.ndarray:
        """Of the shape (2, octaves, runs, count)."""
        if (have := self._known.shape[-1]) < count:
            side, lags = self._side, np.arange(have, count + _SPARE_LAGS) % self._side
            angles = np.pi * np.arange(2 * side) / side
            cosine, sine = np.cos(angles), np.sin(angles)
            ratio = sine[self._widths * lags % (2 * side)] / (self._widths * np.where(lags, sine[lags], 1))
            envelope = np.where(lags, ratio, 1) * self._overlap[lags]  # Dirichlet's kernel
            phase = (2 * self._firsts + self._widths - 1) * lags % (2 * side)
            more = np.array([envelope * cosine[phase], envelope * sine[phase]])
            self._known = np.concatenate([self._known, more], axis=-1)
        return self._known[..., :count]


@dataclass(frozen=True)
class _Octave:
    rows: _Axis
    columns: _Axis
    kept: np.ndarray

    def means(self, spectrum: np.ndarray) -> np.ndarray:
        """The cells' means of a half spectrum in FFT order."""
        rows, columns = self.rows.edges, self.columns.edges
        block = spectrum[np.arange(rows[0], rows[-1]), : columns[-1]]
        sums = np.add.reduceat(np.add.reduceat(block, rows[:-1] - rows[0], axis=0), columns[:-1], axis=1)
        return sums[self.kept] / self.outer(self.rows.widths, self.columns.widths)

    def outer(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        return np.outer(down, across)[self.kept]


class Periodogram:
    """The mean `power` of some windows in cells at (`fy`, `fx`), each worth `count` independent samples.

    White noise of variance σ² has power σ². Each octave is `resolution` cells across, so a few thousand
    cells hold the whole spectrum and still resolve the close zeros of a wide blur, where they are visible.
    """

    def __init__(self, windows: Sequence[np.ndarray], periodic: bool, resolution: int) -> None:
        self.shape = (min(w.shape[0] for w in windows), min(w.shape[1] for w in windows))
        tapers = [np.ones(side) if periodic else _taper(side) for side in self.shape]
        self.spectrum, samples = _mean_spectrum(
            windows, np.outer(*(t.astype(np.float32) for t in tapers)), periodic
        )
        self._octaves = _octaves(*self.shape, resolution)
        self._down = _Waves([octave.rows for octave in self._octaves], tapers[0])
        self._across = _Waves([octave.columns for octave in self._octaves], tapers[1])
        kept = np.zeros((len(self._octaves), self._down.runs, self._across.runs), bool)
        for octave, own in zip(self._octaves, kept, strict=True):
            own[corner(octave.kept.shape)] = octave.kept
        self._kept = np.flatnonzero(kept)
        self.power = np.concatenate([octave.means(self.spectrum) for octave in self._octaves])
        self.power = np.maximum(self.power, _FLOAT32_FLOOR * self.power.mean() + 1e-30)
        cells = [
            (
                o.outer(o.rows.centres, np.ones_like(o.columns.centres)),
                o.outer(np.ones_like(o.rows.centres), o.columns.centres),
                o.outer(o.rows.widths, o.columns.widths),
            )
            for o in self._octaves
        ]
        self.fy, self.fx, self.area = np.concatenate(cells, axis=1)
        self.count = self.area * samples
        self.radius = np.hypot(self.fy, self.fx)
        self.laplacian = laplacian(self.fy, self.fx)

    def gains(self, kernel: np.ndarray, envelope: bool = False) -> np.ndarray:
        """|H|² as these cells see it: averaged over each, and smeared by the taper.

        With `envelope`, a second row holds it smoothed just enough to fill its zeros.
        """
        (down, across), padded = kernel.shape, [fast_length(2 * side - 1) for side in kernel.shape]
        spectrum = np.fft.rfft2(kernel.astype(float), padded)
        correlation = np.fft.irfft2(spectrum.real**2 + spectrum.imag**2, padded)[:, :across]
        # It is even, so its right half is enough. Of that, the part that is even along the rows meets cosines.
        correlation[:, 1:] *= 2
        below, above = correlation[:down], correlation[-np.arange(down)]
        parts = np.array([below + above, above - below])[:, None]
        parts[:, :, 0] /= 2
        if envelope:
            squares = np.arange(down)[:, None] ** 2 + np.arange(across) ** 2
            parts = parts * [np.ones_like(below), np.exp(-squares / max(np.vdot(parts[0], squares), 0.1))]
        upright = np.abs(parts[1, 0]).max() < 1e-15  # as most kernels are, which then have no odd part
        gains = sum(
            (rows.reshape(-1, down) @ part).reshape(len(part), *rows.shape[:2], across)
            @ columns.swapaxes(1, 2)
            for rows, part, columns in zip(
                self._down(down), parts[: 1 if upright else 2], self._across(across), strict=False
            )
        )
        return np.maximum(np.reshape(gains, (1 + envelope, -1)).take(self._kept, axis=1), 1e-14)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A half spectrum in FFT order that holds each cell's value, and 0 where there is no cell."""
        spectrum, first = np.zeros(self.spectrum.shape, np.float32), 0
        for octave in self._octaves:
            cells = np.zeros(octave.kept.shape, np.float32)
            cells[octave.kept] = values[first : first + octave.kept.sum()]
            first += octave.kept.sum()
            block = cells.repeat(octave.rows.widths, axis=0).repeat(octave.columns.widths, axis=1)
            spectrum[np.arange(*octave.rows.edges[[0, -1]]), : block.shape[1]] += block
        return spectrum


def _octaves(height: int, width: int, resolution: int) -> list[_Octave]:
    octaves, limit, innermost = [], 0.5, False
    while not innermost:
        innermost = 2 * limit * max(height, width) <= 1.5 * resolution
        rows = _Axis(-limit, limit, resolution, height)
        columns = _Axis(0, limit, resolution // 2, width)
        fy, fx = rows.centres[:, None], columns.centres[None, :]
        kept = np.hypot(fy * height, fx * width) >= _LOWEST_CYCLES
        kept &= (np.maximum(abs(fy), fx) <= _HIGHEST) & (np.hypot(fy, fx) <= 0.5)
        limit /= 2
        if not innermost:
            kept &= (fy < -limit) | (fy >= limit) | (fx >= limit)
        octaves.append(_Octave(rows, columns, kept))
    return octaves


def _taper(side: int) -> np.ndarray:
    inward = np.minimum(np.arange(side), np.arange(side)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inward / max(_TAPERED_SHARE * side, min(12, side / 2)), 1)) ** 2


def _mean_spectrum(
    windows: Sequence[np.ndarray], taper: np.ndarray, periodic: bool
) -> tuple[np.ndarray, float]:
    """The mean periodogram, and how many independent samples each of its points is worth.

    It is taken of the picture's gradient, whose spectrum is nearly flat, so that the taper does not leak the
    great power of the lowest frequencies over the rest.
    """
    total, energy, samples = np.float32(0), 0.0, 0.0
    for window in windows:
        pixels, weights = window[: taper.shape[0], : taper.shape[1]], taper
        missing = np.isnan(pixels)
        if missing.any():
            pixels, weights = _filled(pixels), taper * _fade(missing)
        squares = weights * weights
        if (own_energy := float(squares.sum())) > 0:
            for axis in (0, 1):
                steps = np.diff(pixels, axis=axis, append=pixels.take([0 if periodic else -1], axis))
                spectrum = rfft2(steps * weights, steps.shape)
                total = total + spectrum.real**2 + spectrum.imag**2
            energy += float(squares[~missing].sum()) if missing.any() else own_energy
            samples += own_energy**2 / float(np.vdot(squares, squares)) / taper.size
    return total / (energy * np.maximum(Grid(taper.shape).laplacian, 1e-9)), samples


def _filled(pixels: np.ndarray) -> np.ndarray:
    """Holes filled smoothly, from a pyramid of the observed pixels."""
    seen = ~np.isnan(pixels)
    if seen.all() or not seen.any():
        return np.nan_to_num(pixels)
    weight = ndimage.uniform_filter(seen.astype(np.float32), 3)
    mean = ndimage.uniform_filter(np.nan_to_num(pixels), 3) / np.where(weight > 0.05, weight, np.nan)
    if np.isnan(mean).any():
        coarse = _filled(mean[::2, ::2]).repeat(2, axis=0).repeat(2, axis=1)
        smooth = ndimage.uniform_filter(coarse[: mean.shape[0], : mean.shape[1]], 3)
        mean = np.where(np.isnan(mean), smooth, mean)
    return np.where(seen, pixels, mean)


def _fade(missing: np.ndarray) -> np.ndarray:
    """1, falling smoothly inside and around holes that are too large to fill well."""
    large = ndimage.maximum_filter(ndimage.minimum_filter(missing, 3), _HOLE_FADE + 2)
    if large.mean() > 0.95:
        return np.ones(missing.shape, np.float32)
    return ndimage.gaussian_filter((~large).astype(np.float32), _HOLE_FADE / 4)
