"""Noise that is no longer white because the picture was enlarged, drizzled or demosaiced."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ebdeblur.numerics.block_dct import whole_blocks

_SIDE = 24  # of the tiles: fine enough in frequency for an enlargement by four
_QUIET_SHARE, _LEAST_TILES = 0.1, 6
_RADIUS = np.hypot(*np.ix_(scipy.fft.fftfreq(_SIDE), scipy.fft.rfftfreq(_SIDE)))
_RINGS = np.rint(_RADIUS * _SIDE).astype(int).ravel() == np.arange(2, int(0.65 * _SIDE))[:, None]
_RING_MEAN = (_RINGS / _RINGS.sum(axis=1, keepdims=True)).astype(np.float32)
_FREQUENCIES = _RING_MEAN @ _RADIUS.ravel()
_FALL = 8.0  # from the shoulder to the finest grain; faint texture over white noise can fall by less
_LEVELLED = 1.5  # ratio of powers within which a spectrum has reached a white floor
_CLIFF = 3.5  # the power of the frequency by which it falls somewhere; a sharp scene stays under 3
_KURTOSIS = 3.8  # of the steps between pixels: 3 for noise, and more for texture
_QUIET = 0.1  # of the picture's variance, that its quietest tiles may have


def resampled_spectrum(windows: Sequence[np.ndarray], least: float, radius: np.ndarray) -> np.ndarray | None:
    """The noise's power at these frequencies, if interpolation has smoothed it.

    A sensor's noise ends in a white floor. Interpolated noise is level up to a shoulder, and then falls all the
    way to the rounding of the numbers, `least`. The quietest tiles show that, under a taper that stops leaks.
    """
    tiles = whole_blocks(windows, _SIDE).reshape(-1, _SIDE, _SIDE)
    if len(tiles) < 2 * _LEAST_TILES:
        return None
    roughness = np.add(*(np.var(np.diff(tiles[:, ::2, ::2], axis=axis), axis=(1, 2)) for axis in (1, 2)))
    lively = np.flatnonzero(roughness > 0)
    quiet = tiles[lively[np.argsort(roughness[lively])[: max(int(_QUIET_SHARE * len(tiles)), _LEAST_TILES)]]]
    if not len(quiet):
        return None
    quiet = quiet - quiet.mean(axis=(1, 2), keepdims=True)
    taper = np.outer(*[np.hanning(_SIDE + 2)[1:-1]] * 2)
    spectrum = np.mean(np.abs(scipy.fft.rfft2(quiet * taper)) ** 2, axis=0) / np.sum(taper**2)
    power = np.maximum(_RING_MEAN @ spectrum.ravel(), least)
    has_floor = power[-1] > 2 * least and power[-5] < _LEVELLED * power[-1]
    shoulder = _shoulder(power)
    squares = np.square(np.diff(quiet, axis=1), dtype=float)
    is_noise = (
        np.mean(squares**2) < _KURTOSIS * squares.mean() ** 2
        and quiet.var() < _QUIET * tiles[:, ::2, ::2].var()
    )
    if has_floor or shoulder is None or not is_noise:
        return None
    power[:shoulder] = power[shoulder]
    return np.exp(np.interp(radius, _FREQUENCIES, np.log(power)))


def _shoulder(power: np.ndarray) -> int | None:
    """The first ring from which the power falls more slowly than a scene's, if a cliff follows."""
    slopes = -np.diff(np.log(power)) / np.diff(np.log(_FREQUENCIES))
    level = np.flatnonzero((slopes < 2) & (power[1:] > _FALL * power[-1]))
    return int(level[0]) if len(level) and np.convolve(slopes, [0.5, 0.5]).max() > _CLIFF else None
