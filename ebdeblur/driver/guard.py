"""A last look at each restored tile for what a sound restoration does not do, whatever the cause.

The tile is judged in blocks. Where one fails, the result fades back to the data, which harms nobody.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.jit import inline, kernel
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation

BLOCK = 12  # px
_OVERSHOOT = 1.0  # times the range of the tile's data, beyond that range
_QUIET = 1.6  # times the noise's variance, that a block may vary and hold nothing else
_GROWTH = 9.0  # of a quiet area's variance; TV leaves patches of up to a few times the noise's
_WIDE_GROWTH = 1.5  # the same, in most quiet blocks
_VISIBLE = 0.015  # of the range of the blocks' means: fainter patches are the price of a deep deblurring
_LEAST_QUIET = 8  # blocks that may speak for the whole tile
_WORTHWHILE = 3.0  # a change over its noise: 2 would break even, but more noise passes under detail
_MISFIT = 6.0  # noise deviations of a block's residual
_MISFIT_SHARE = (
    0.2  # of the block's own contrast, which the errors of a real kernel and bright photons explain
)

REASONS = (
    "it swung far outside the range of the data",
    "it made quiet areas noisier",
    "it does not explain the data",
)
FLAT = (
    "the result is flat, since nothing stood out from the noise; "
    "if its few bright pixels are the signal, keep the input or give --prior sparse"
)
_FLAT = 0.25  # noise deviations, between the least and the greatest value of a flat result


@dataclass(frozen=True)
class Trip:
    reason: str
    blocks: np.ndarray  # true where the guard tripped, over the frame


def guarded(field: np.ndarray, seen: Observation, model: Model) -> tuple[np.ndarray, list[Trip]]:
    """The field on the observation's grid, made safe, and where that was needed."""
    if min(seen.frame) < 3 * BLOCK:
        return field, []
    failures = zip(REASONS, _failures(field, seen, model), strict=True)
    trips = [Trip(reason, blocks) for reason, blocks in failures if blocks.any()]
    if not trips:
        return field, []
    # A fault rings for about the kernel's width, more faintly than the guard can see.
    reach = 1 + int(min(model.blur.size(), 4 * model.blur.deviation() + 1)) // BLOCK
    failed = ndimage.maximum_filter(np.logical_or.reduce([trip.blocks for trip in trips]), 2 * reach + 1)
    share = (
        np.pad(failed, [(0, 1), (0, 1)], "edge")
        .repeat(BLOCK, 0)
        .repeat(BLOCK, 1)[: seen.frame[0], : seen.frame[1]]
    )
    share = ndimage.uniform_filter((share | (failed.mean() > 0.5)).astype(np.float32), BLOCK + 1)
    field = field.copy()
    seen.crop(field)[:] += share * (seen.crop(seen.data) - seen.crop(field))
    return field, trips


def _failures(field: np.ndarray, seen: Observation, model: Model) -> list[np.ndarray]:
    grid, psf, noise = seen.grid, model.blur.kernel(), model.noise
    residual = (seen.data - grid.filter(field, grid.transfer(psf))) * np.sqrt(seen.exact_weight)
    rows, columns = (n // BLOCK for n in seen.frame)
    data, result, misfit = (_statistics(part, rows, columns) for part in (seen.data, field, residual))
    low, high, mean, variance, grain = data
    total = noise.variance(seen.level) * (float(noise.power(grid).mean()) if noise.colour else 1.0)
    span = float(high.max() - low.min()) * max(model.strength, 1)

    def near(blocks: np.ndarray) -> np.ndarray:
        return ndimage.maximum_filter(blocks, 3)

    # A point, bright or dark, may stand far out, but only one way, and no further than the kernel had spread it.
    under, over = low.min() - result[0], result[1] - high.max()
    wild = near(under > _OVERSHOOT * span) & near(over > _OVERSHOOT * span)
    wild |= np.maximum(under, over) > 2 * span / psf.max()
    exact = _statistics(seen.exact_weight, rows, columns)[0] > 0

    quiet = ~near((variance > _QUIET * np.maximum(grain, total)) | ~exact)
    # A wide kernel spreads detail so thinly that its blocks look quiet. Their means still differ over its width.
    if (width := max(psf.shape) // BLOCK) > 1:
        quiet &= ndimage.morphological_gradient(mean, width + 2) ** 2 < total
    visible = (
        quiet & (result[3] > (_VISIBLE * np.ptp(np.quantile(mean, [0.02, 0.98]))) ** 2) & model.prior.FLATTENS
    )
    went_in = np.maximum(variance, total)  # a coder has erased noise that the result may show again
    futile = False
    if np.sum(visible & (result[3] > _WIDE_GROWTH * went_in)) > max(quiet.sum() / 2, _LEAST_QUIET):
        # It has grown under the detail too. That may be the price of the detail, and then only more is a fault.
        futile = _mostly_noise(field - seen.data, quiet, exact)
        went_in = np.maximum(went_in, np.median(result[3][quiet]))
    noisier = (visible & (result[3] > _GROWTH * near(went_in))) | futile

    expected = max(noise.variance(float(mean.max())), total)
    unexplained = misfit[3] + misfit[2] ** 2 > _MISFIT**2 * expected + _MISFIT_SHARE**2 * near(variance)
    # More noise is what a strength over 1 asks for, and a looser fit what one under 1 does.
    return [wild, noisier & (model.strength <= 1), unexplained & (model.strength >= 1 and not noise.OUTLIERS)]


def _mostly_noise(change: np.ndarray, quiet: np.ndarray, exact: np.ndarray) -> bool:
    """Whether the data are nearer the truth: quiet blocks show the noise that was added, and the rest is detail."""
    *_, mean, variance, _ = _statistics(change, *quiet.shape)
    power = variance + mean**2
    return bool(power[exact].mean() < _WORTHWHILE * power[quiet].mean())


def _statistics(field: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Each block's least and greatest value, mean and variance, and the variance of its finest grain."""
    out = np.empty((5, rows, columns), np.float32)
    _fill_statistics(field, *out)
    return out


@kernel
def _fill_statistics(
    field: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    grain: np.ndarray,
) -> None:
    for row in range(low.shape[0]):
        for column in range(low.shape[1]):
            top, left = row * BLOCK, column * BLOCK
            first = least = most = field[top, left]
            total = squares = finest = np.float32(0)
            for i in range(top, top + BLOCK, 2):
                for j in range(left, left + BLOCK, 2):
                    a, b, c, d = field[i, j], field[i, j + 1], field[i + 1, j], field[i + 1, j + 1]
                    least = -_larger(_larger(_larger(-a, -b), _larger(-c, -d)), -least)
                    most = _larger(_larger(_larger(a, b), _larger(c, d)), most)
                    a, b, c, d = a - first, b - first, c - first, d - first
                    total += a + b + c + d
                    squares += a * a + b * b + c * c + d * d
                    finest += (a - b - c + d) * (a - b - c + d)
            offset, area = total / (BLOCK * BLOCK), BLOCK * BLOCK
            low[row, column], high[row, column], mean[row, column] = least, most, first + offset
            variance[row, column], grain[row, column] = squares / area - offset * offset, finest / area


@inline
def _larger(a: np.float32, b: np.float32) -> np.float32:
    """`max` takes far longer to compile."""
    return a if a > b else b


def came_out_flat(image: np.ndarray, model: Model, scale: float) -> bool:
    """`image` is in the file's units, with its colours last."""
    limit = _FLAT * model.noise.variance(0.0) ** 0.5 / scale if model.noise.ADDITIVE else 0.0
    sample = image[..., ::16, ::16, :]  # settles nearly every picture
    return all(np.ptp(part, axis=(-3, -2)).max() < limit for part in (sample, image))


def fallback_warning(fallbacks: list[dict[str, Any]]) -> str:
    """One line for all the entries of the report's `fallbacks`."""
    top, bottom, left, right = (
        pick(entry[axis][end] for entry in fallbacks)
        for axis in ("rows", "columns")
        for end, pick in enumerate((min, max))
    )
    reasons = " and ".join(dict.fromkeys(entry["reason"] for entry in fallbacks))
    return (
        f"the restoration was undone in places within rows {max(top, 0)} to {bottom} "
        f"and columns {max(left, 0)} to {right}, since {reasons}; "
        "check the blur and the noise, hide defects with --mask, or give --no-guard"
    )
