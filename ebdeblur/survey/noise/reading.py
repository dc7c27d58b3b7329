"""What a picture's blocks say of its noise, as spectra on the cells of its periodogram."""

from dataclasses import dataclass

import numpy as np

from ebdeblur.numerics.block_dct import block_coefficients
from ebdeblur.survey.noise.jpeg import JpegNoise, block_spectrum
from ebdeblur.survey.noise.quiet_blocks import BAND_FREQUENCIES, quiet_spectrum, quiet_variance
from ebdeblur.survey.noise.resampled import resampled_spectrum
from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.windows import SurveyWindows

_CLEAR_COLOUR = 4.0  # ratio of powers; faint texture alone tilts a quiet spectrum by up to 3
_DEEPEST_COLOUR = 10.0  # ratio of powers
_STILL_FALLING = 1.3  # between the last two bands; an even texture over white noise has levelled off


@dataclass(frozen=True)
class NoiseReading:
    variance: float  # of the finest grain, or for a JPEG of the noise before compression
    visible: np.ndarray  # the power that noise adds to the periodogram
    error: np.ndarray  # the power of what separates the picture from the noiseless one
    rounding: np.ndarray | float = 0.0  # the power of a coder's steps
    trusted: bool = False  # the blocks held no texture, so this is the noise and not a ceiling on it
    white: bool = True

    @classmethod
    def of(cls, view: SurveyWindows, cells: Periodogram) -> "NoiseReading":
        blocks, least = block_coefficients(view.windows), view.least_variance
        if not len(blocks):
            return cls._flat(max(float(np.median(cells.power)) / 4, least), cells, trusted=False)
        if view.jpeg_table is not None:
            jpeg = JpegNoise.of(blocks, view.jpeg_table)
            visible, error, rounding = (
                block_spectrum(variances, cells.fy, cells.fx) + least
                for variances in (jpeg.visible, jpeg.error, jpeg.rounding)
            )
            return cls(max(jpeg.variance, least), visible, error, rounding, white=False)
        variance, bands = max(quiet_variance(blocks), least), quiet_spectrum(blocks)
        if (power := resampled_spectrum(view.windows, least, cells.radius)) is not None:
            # The scene was interpolated too, so where the noise has gone the data are not that much better.
            error = np.maximum(power, power.max() / _DEEPEST_COLOUR)
            return cls(float(np.average(power, weights=cells.area)), power, error, trusted=True, white=False)
        if bands is None or not _coloured(np.maximum(bands, least)):
            return cls._flat(variance, cells, trusted=bands is not None)
        power = np.exp(np.interp(cells.radius, BAND_FREQUENCIES, np.log(np.maximum(bands, least))))
        return cls(variance, power, power, trusted=True, white=False)

    @classmethod
    def _flat(cls, variance: float, cells: Periodogram, trusted: bool) -> "NoiseReading":
        power = np.full(len(cells.power), variance)
        return cls(variance, power, power, trusted=trusted)


def _coloured(bands: np.ndarray) -> bool:
    return bool(bands.max() > _CLEAR_COLOUR * bands.min() and bands[-2] > _STILL_FALLING * bands[-1])
