"""A last look at each restored tile for what a sound restoration does not do, whatever the cause.

The tile is judged in blocks of its planes. Where one fails, the result fades back to the data, which harms nobody.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.fourier import Shape
from ebdeblur.numerics.jit import inline, kernel
from ebdeblur.problem.blurs.families import Measured
from ebdeblur.problem.model import Model
from ebdeblur.solve.base import Solution

BLOCK = 12  # px
_OVERSHOOT = 1.0  # times the range of the tile's data, beyond that range
_QUIET = 1.6  # times the noise's variance, that a block may vary and hold nothing else
_GROWTH = 9.0  # of a quiet area's variance; TV leaves patches of up to a few times the noise's
_WIDE_GROWTH = 1.5  # the same, in most quiet blocks
_VISIBLE = 0.015  # of the range of the blocks' means: fainter patches are the price of a deep deblurring
_LEAST_QUIET = 8  # blocks that may speak for the whole tile
_WORTHWHILE = 3.0  # a change over its noise: 2 would break even, but more noise passes under detail
_MISFIT = 6.0  # noise deviations of a block's residual
# Of the contrast within reach, which the errors of a real kernel and bright photons explain; by the kernel's rank.
_MISFIT_SHARES = {2: 0.2, 3: 0.6}  # a real bead leaves 0.4 under the PSF of another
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
    blocks: np.ndarray  # true where the guard tripped: (planes or colours, rows, columns)

    @property
    def box(self) -> np.ndarray:
        """For each of those axes, the first pixel and the one past the last."""
        places = np.argwhere(self.blocks)
        return (np.array([places.min(axis=0), places.max(axis=0) + 1]) * (1, BLOCK, BLOCK)).T


def guarded(solution: Solution, strength: float = 1.0, white: float = 0.0) -> tuple[Solution, list[Trip]]:
    """The solution made safe, and where that was needed. It judges a picture that lies as its data do."""
    seen, kernel = solution.problem.measurement, solution.problem.operator.kernel
    if min(seen.frame[-2:]) < 3 * BLOCK or solution.picture.shape != seen.frame:
        return solution, []
    failures = zip(REASONS, _failures(solution, strength, white), strict=True)
    trips = [Trip(reason, blocks) for reason, blocks in failures if blocks.any()]
    if not trips:
        return solution, []
    # A fault rings for about the kernel's width, more faintly than the guard can see.
    blur = Measured(weights=kernel.reshape(-1, *kernel.shape[-2:]).sum(axis=0))
    reach = 1 + int(min(blur.size(), 4 * blur.deviation() + 1)) // BLOCK
    failed = ndimage.maximum_filter(np.logical_or.reduce([trip.blocks for trip in trips]), 2 * reach + 1)
    if kernel.ndim == 2:  # colours go back together, or they would leave a cast
        failed |= failed.any(axis=0)
    rows, columns = (np.minimum(np.arange(n) // BLOCK, n // BLOCK - 1) for n in seen.frame[-2:])
    share = (failed[:, rows][..., columns] | (failed.mean() > 0.5)).astype(np.float32)
    share = ndimage.uniform_filter(share, (3, BLOCK + 1, BLOCK + 1)).reshape(seen.frame)
    safe = replace(solution, field=solution.field.copy())
    safe.picture[:] += share * (seen.crop(seen.data) - safe.picture)
    return safe, trips


def _failures(solution: Solution, strength: float, white: float) -> list[np.ndarray]:
    problem, seen = solution.problem, solution.problem.measurement
    psf, noise, grid = problem.operator.kernel, problem.noise, problem.operator.grid
    residual = solution.prediction()
    residual -= seen.data
    residual *= np.sqrt(seen.exact_weight)
    data, misfit = (_statistics(part, seen.frame) for part in (seen.data, residual))
    result = _statistics(solution.picture, seen.frame)
    low, high, mean, variance, grain = data
    total = noise.variance(seen.level) * (float(noise.power(grid).mean()) if noise.colour else 1.0)
    span = float(high.max() - low.min()) * max(strength, 1)

    def near(blocks: np.ndarray) -> np.ndarray:
        return ndimage.maximum_filter(blocks, 3)

    # A point, bright or dark, may stand far out, but only one way, and no further than the kernel had spread it.
    under, over = low.min() - result[0], result[1] - high.max()
    wild = near(under > _OVERSHOOT * span) & near(over > _OVERSHOOT * span)
    wild |= np.maximum(under, over) > 2 * span / psf.max()
    exact = _statistics(seen.exact_weight, seen.frame)[0] > 0

    quiet = ~near((variance > _QUIET * np.maximum(grain, total)) | ~exact)
    # A wide kernel spreads detail so thinly that its blocks look quiet. Their means still differ over its width.
    if (width := max(psf.shape[-2:]) // BLOCK) > 1:
        quiet &= ndimage.morphological_gradient(mean, width + 2) ** 2 < total
    faintest = _VISIBLE * (white or np.ptp(np.quantile(mean, [0.02, 0.98])))
    visible = quiet & (result[3] > faintest**2) & problem.priors[0].FLATTENS
    went_in = np.maximum(variance, total)  # a coder has erased noise that the result may show again
    futile = False
    if np.sum(visible & (result[3] > _WIDE_GROWTH * went_in)) > max(quiet.sum() / 2, _LEAST_QUIET):
        # It has grown under the detail too. That may be the price of the detail, and then only more is a fault.
        futile = _mostly_noise(solution.picture - seen.crop(seen.data), quiet, exact)
        went_in = np.maximum(went_in, np.median(result[3][quiet]))
    noisier = (visible & (result[3] > _GROWTH * near(went_in))) | futile

    expected = max(noise.variance(float(mean.max())), total)
    contrast = ndimage.maximum_filter(variance, (max(len(psf), 3) if psf.ndim == 3 else 3, 3, 3))
    unexplained = (
        misfit[3] + misfit[2] ** 2 > _MISFIT**2 * expected + _MISFIT_SHARES[psf.ndim] ** 2 * contrast
    )
    # More noise is what a strength over 1 asks for, and a looser fit what one under 1 does.
    return [wild, noisier & (strength <= 1), unexplained & (strength >= 1 and not noise.OUTLIERS)]


def _mostly_noise(change: np.ndarray, quiet: np.ndarray, exact: np.ndarray) -> bool:
    """Whether the data are nearer the truth: quiet blocks show the noise that was added, and the rest is detail."""
    *_, mean, variance, _ = _statistics(change, change.shape)
    power = variance + mean**2
    return bool(power[exact].mean() < _WORTHWHILE * power[quiet].mean())


def _statistics(field: np.ndarray, frame: Shape) -> np.ndarray:
    """Each block's least and greatest value, mean and variance, and the variance of its finest grain."""
    planes = (field[None] if field.ndim == 2 else field)[: (1, *frame)[-3]]
    out = np.empty((5, len(planes), *(n // BLOCK for n in frame[-2:])), np.float32)
    for number, plane in enumerate(planes):
        _fill_statistics(np.require(plane, np.float32, ["C", "W"]), *out[:, number])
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


def came_out_flat(span: float, model: Model) -> bool:
    """`span` is the widest range of a restored channel's values."""
    return model.noise.ADDITIVE and 0 <= span < _FLAT * model.noise.variance(0.0) ** 0.5


def fallback_warning(fallbacks: list[dict[str, Any]], undone: bool) -> str:
    """One line for all the places where the guard tripped."""
    top, bottom, left, right = (
        pick(entry[axis][end] for entry in fallbacks)
        for axis in ("rows", "columns")
        for end, pick in enumerate((min, max))
    )
    reasons = " and ".join(dict.fromkeys(entry["reason"] for entry in fallbacks))
    verdict = "was undone" if undone else "looks unsound"
    return (
        f"the restoration {verdict} in places within rows {max(top, 0)} to {bottom} "
        f"and columns {max(left, 0)} to {right}, since {reasons}; "
        f"check the blur and the noise{'' if undone else ' and theta'}, hide defects with --mask, or give --no-guard"
    )
