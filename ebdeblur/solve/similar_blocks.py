"""An empirical Wiener stage after the MAP, which learns the local statistics of the scene from that pilot.

Each pass puts back what the pilot x left in the data, z = x + G(y − Hx), with G a barely regularised inverse
of the blur. It then removes the noise that G amplified, in groups of similar blocks, each taken as a sample
of one Gaussian (as in Lebrun, Buades and Morel, "A nonlocal Bayesian image denoising algorithm").
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from ebdeblur.numerics.blocks import REACH, SIDE, filter_groups, similar_blocks
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, local_mean
from ebdeblur.problem.model import Model
from ebdeblur.threads import Each

# For each pass: G's regularisation, the multiple of the noise to remove, and where the reference blocks
# start. The first passes dig for what the MAP lost; the last ones settle what they found.
_PASSES = ((0.012, 1.25, 0), (0.02, 1.05, 3), (0.1, 0.9, 1), (0.3, 0.75, 4))
_MOST_SIGNAL = 100  # times the noise. A bolder G would ring for a long way around the blur's spectral zeros
_SPECTRUM_WINDOW = 9  # frequencies over which the pilot's periodogram is averaged
_WHITE_SHARE = 0.4  # of the amplified noise, added at every frequency for the errors that the pilot brings
_PILOT_SHARE = 0.15  # of the result; it costs little, and guards against a PSF that is not exact
_LEAST_APERTURE = 1.5  # px, added in quadrature to the blur's deviation
_REJECTION = 3.5  # standard errors of an aperture's sum
_SPILL = 30.0  # a rejected spot takes its surroundings with it, out to where this many times its share is 1
_OUTLIER = 3.0  # standard deviations past which a residual under heavy-tailed noise is dropped
_LEAST_INLIER_POWER = 0.12  # of the model's variance
_LEVELS = 65  # at which a noise that depends on the signal is tabulated
_MARGIN = REACH + 2 * SIDE


def with_texture(seen: Measurement, model: Model, pilot: np.ndarray, each: Each = map) -> np.ndarray:
    """The pilot and the result are fields on the measurement's whole grid."""
    grid = seen.grid
    transfer = grid.transfer(model.blur.kernel())
    variance = np.float32(model.noise.variance(seen.level))
    colour = model.noise.power(grid)
    periodogram = np.abs(grid.forward(pilot)) ** 2 / variance
    signal = np.maximum(uniform_filter(periodogram, _SPECTRUM_WINDOW, mode=("wrap", "reflect")), 1e-6)
    noise_to_signal = colour * (1 / signal + 1 / _MOST_SIGNAL)
    gain = transfer.real**2 + transfer.imag**2

    width = math.hypot(model.blur.deviation(), _LEAST_APERTURE)
    aperture = np.exp(np.float32(-(width**2) / 2) * grid.laplacian)

    x = pilot
    for regularisation, strength, start in _PASSES:
        inverse = np.conj(transfer) / (gain + regularisation * noise_to_signal)
        residual, loudness = _residual(seen, model, grid.filter(x, transfer))
        if np.ndim(loudness):
            loudness = _carried(loudness, inverse, grid)
        strength /= math.sqrt(model.strength)  # the root makes the grain follow --strength as the MAP's does
        noise = _block_covariance(strength * variance * colour * np.abs(inverse) ** 2, grid)
        x = _denoised(x + grid.filter(residual, inverse), x, noise, loudness, start, each)
        if model.floored:
            x = _lifted(x, np.asarray(model.floor, np.float32), aperture, grid)
    share = _PILOT_SHARE + (1 - _PILOT_SHARE) * _contradiction(seen, model, transfer, aperture, x, pilot)
    return x + share * (pilot - x)


def _lifted(x: np.ndarray, floor: np.ndarray, aperture: np.ndarray, grid: Grid) -> np.ndarray:
    """Cut off what is under the floor, and take as much light from the peaks nearby."""
    above = np.maximum(x - floor, 0)
    added, light = (grid.filter(part, aperture) for part in (above - (x - floor), above))
    return floor + above * np.clip(1 - added / np.maximum(light, np.float32(1e-6)), 0, 1)


def _contradiction(
    seen: Measurement,
    model: Model,
    transfer: np.ndarray,
    aperture: np.ndarray,
    x: np.ndarray,
    pilot: np.ndarray,
) -> np.ndarray:
    """1 where the data say that x has lost or gained light which the pilot has right, and 0 far from there.

    A lone spot has no similar blocks to vouch for it.
    """
    grid = seen.grid
    ours, _ = _residual(seen, model, grid.filter(x, transfer))
    theirs, loudness = _residual(seen, model, grid.filter(pilot, transfer))
    if np.ndim(loudness):
        loudness = np.maximum(grid.filter(loudness, np.sqrt(aperture)), loudness.min())
    white = np.sum(aperture**2 * model.noise.power(grid) * grid.multiplicity) / grid.size
    excess = grid.filter(ours, aperture) ** 2 - grid.filter(theirs, aperture) ** 2
    rejected = excess > _REJECTION**2 * white * model.noise.variance(seen.level) * loudness
    if not rejected.any():
        return np.zeros((), np.float32)
    return np.clip(_SPILL * grid.filter(rejected.astype(np.float32), aperture**2), 0, 1)


def _residual(seen: Measurement, model: Model, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """y − Hx where the data bind, and its noise's variance over the model's: one number, or one a pixel."""
    noise, variance = model.noise, model.noise.variance(seen.level)
    residual = seen.data - prediction
    residual *= (seen.weight > 0) & ~(seen.clipped & (residual <= 0))
    loudness = np.ones((), np.float32)
    if seen.graded:
        # Blocks can follow a weight that changes slowly. A pixel far below its neighbours fades to a hole.
        typical = local_mean(seen.weight, seen.weight > 0)
        residual *= np.minimum(seen.weight / typical, 1)
        loudness = 1 / typical
    if not noise.ADDITIVE:
        levels = np.quantile(prediction, np.linspace(0, 1, _LEVELS))
        table = [noise.variance(level) / variance for level in levels]
        return residual, loudness * np.interp(prediction, levels, table).astype(np.float32)
    if noise.GAUSSIAN:
        return residual, loudness
    # Outliers swell the estimated scale, so what is left without them is measured afresh.
    residual *= np.abs(residual) < _OUTLIER * np.sqrt(variance * loudness)
    power = np.sum(residual**2 / loudness, where=seen.exact_weight > 0) / (max(seen.count, 1) * variance)
    return residual, loudness * np.float32(max(power, _LEAST_INLIER_POWER))


def _carried(loudness: np.ndarray, inverse: np.ndarray, grid: Grid) -> np.ndarray:
    """A map of the variance after the inverse filter, averaged over the block that starts at each pixel."""
    squares = grid.inverse(inverse) ** 2
    spread = grid.filter(loudness, grid.forward(squares) * (math.sqrt(grid.size) / squares.sum()))
    return np.maximum(uniform_filter(spread, SIDE, mode="wrap", origin=-(SIDE // 2)), loudness.min())


def _block_covariance(spectrum: np.ndarray, grid: Grid) -> np.ndarray:
    """Between the pixels of a block, of noise with this spectrum."""
    lags = grid.inverse(spectrum.astype(np.complex64)) / math.sqrt(grid.size)
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    covariance = lags[(row[:, None] - row) % grid.shape[0], (column[:, None] - column) % grid.shape[1]]
    return covariance + _WHITE_SHARE * lags[0, 0] * np.eye(SIDE**2, dtype=np.float32)


def _denoised(
    noisy: np.ndarray,
    pilot: np.ndarray,
    noise: np.ndarray,
    loudness: np.ndarray,
    start: int,
    each: Each,
) -> np.ndarray:
    """The reference blocks tile the grid, so every pixel gets at least one estimate."""
    shape = pilot.shape
    rows, columns = (np.arange(_MARGIN - start, _MARGIN + length, SIDE) for length in shape)
    noisy, pilot, loudness = (
        np.pad(np.ascontiguousarray(np.broadcast_to(field, shape), np.float32), _MARGIN, mode="wrap")
        for field in (noisy, pilot, loudness)
    )

    def filtered(rows: np.ndarray) -> np.ndarray:
        sums = np.zeros((2, *pilot.shape), np.float32)
        if len(rows):
            band = slice(rows[0] - REACH, rows[-1] + SIDE + REACH)
            groups = similar_blocks(pilot[band], rows - band.start, columns)
            louder = loudness[band].ravel()[groups].mean(axis=1)
            sums[:, band] = filter_groups(noisy[band], pilot[band], groups, noise, louder)
        return sums

    total, weight = np.add(*each(filtered, np.array_split(rows, 2)))
    inner = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    return total[inner] / weight[inner]
