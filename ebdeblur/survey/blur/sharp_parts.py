"""A blur of the whole frame leaves no part of it sharp. A soft background leaves its subject so."""

import numpy as np

from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.windows import SurveyWindows

_TILE, _RESOLUTION = 64, 24
_EXAMINED, _ENOUGH = 16, 2  # tiles: those with the most fine detail, and those that make a subject
_BAND, _FINE = (0.04, 0.35), 0.15  # cycles per pixel
_WEAKEST = 0.15  # the quantile of the fine cells that stands for the direction with least detail
_DETAIL = 0.007  # of the contrast, in that direction; shaken tiles reach 0.004, and sharp ones 0.01 to 0.04
_ABOVE_NOISE = 1.5
_SHARP_SLOPES = (1.5, 3.1)  # powers of the frequency; a flatter spectrum is noise or a trail of light
_FILLED = 0.03  # of the envelope, to which zeros are taken to be filled
_ABSENT = 0.3  # of the kernel's ripples


def has_sharp_part(view: SurveyWindows, kernel: np.ndarray | None, noise: float) -> bool:
    """Whether some tiles have fine detail in every direction, and lack the ripples of any given kernel's spectrum."""
    tiles = [
        window[top : top + _TILE, left : left + _TILE]
        for window in view.windows
        for top in range(0, window.shape[0] - _TILE + 1, _TILE)
        for left in range(0, window.shape[1] - _TILE + 1, _TILE)
    ]
    tiles = sorted((tile for tile in tiles if not np.isnan(tile).any()), key=_fine_detail)[-_EXAMINED:]
    least = max((_DETAIL * view.contrast) ** 2, _ABOVE_NOISE * noise)
    return sum(_sharp(Periodogram([tile], False, _RESOLUTION), kernel, least) for tile in tiles) >= _ENOUGH


def _fine_detail(tile: np.ndarray) -> float:
    return float(np.abs(np.diff(np.diff(tile, axis=0), axis=1)).mean())


def _sharp(cells: Periodogram, kernel: np.ndarray | None, least: float) -> bool:
    band = (cells.radius > _BAND[0]) & (cells.radius < _BAND[1])
    if np.quantile(cells.power[band & (cells.radius > _FINE)], _WEAKEST) < least:
        return False
    angle = np.arctan2(cells.fy, cells.fx)
    grain = [wave(order * angle) for order in (2, 4) for wave in (np.cos, np.sin)]
    scene = [-np.log(cells.radius), np.ones_like(angle), *grain]

    def first_coefficient(terms: list[np.ndarray]) -> float:
        return float(np.linalg.lstsq(np.transpose(terms)[band], np.log(cells.power[band]), rcond=None)[0][0])

    if not _SHARP_SLOPES[0] < first_coefficient(scene) < _SHARP_SLOPES[1]:
        return False
    if kernel is None:
        return True
    gain, envelope = cells.gains(kernel, envelope=True)
    return first_coefficient([np.log(gain + _FILLED * envelope), *scene]) < _ABSENT
