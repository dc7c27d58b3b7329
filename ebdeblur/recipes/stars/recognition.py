"""Whether a picture may be of the sky. The cheapest test comes first, and nearly every photograph fails it."""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.binning import block_means
from ebdeblur.numerics.smoothing import smoothed
from ebdeblur.recipes.stars.peaks import curvature, scatter, summits
from ebdeblur.recipes.stars.windows import regions

_LEAST_SIDE = 48
_BULK = 0.5  # of the range: what the middle four fifths of the pixels may span
_SCALE = 1.2  # binned pixels
_BINNINGS = 3  # by 2, 4 and 8, for seeing up to about 25 px
_SIGNIFICANT, _STRONGEST, _APART = 6.0, 30, 6  # deviations; features; binned pixels
_PEAK_SHARE = 0.7
_ROUND = 0.1  # determinant over squared trace of the curvature
_STEP_HEIGHT = 12.0  # deviations of the slope
_STEP_RATIOS = (
    0.27,
    0.45,
)  # of the slopes at two scales: 1/3 across a step, 1/9 beside a filament, 1 on a ramp
_EDGE_LENGTH, _BORDER = 15, 0.12  # binned pixels; of the side
MOST_STEPS = 0.04  # of the pixels. A large spiral reaches a quarter of this, and a dense nebula half


def may_be_sky(plane: np.ndarray, most_steps: float = MOST_STEPS) -> bool:
    """Whether it is mostly dark, its sharpest features are round peaks, and it has few edges."""
    if min(plane.shape) < _LEAST_SIDE:
        return False
    parts = [plane[region] for region in regions(plane.shape)]
    sample = np.concatenate([part[::8, ::8].ravel() for part in parts]).astype(float)
    if not (sample := sample[np.isfinite(sample)]).size:
        return False
    low, middle, high = np.quantile(sample, (0.1, 0.5, 0.9))
    top = max(
        float(np.fmax.reduce(part, axis=None, initial=sample.max().astype(part.dtype))) for part in parts
    )
    if not high - low < _BULK * (top - low):
        return False
    unit = (top if np.isfinite(top) else sample.max()) - low or 1.0
    parts = [np.nan_to_num((part - middle) / unit, posinf=0, neginf=0).astype(np.float32) for part in parts]
    halved = parts = [block_means(part, 2) for part in parts]
    for _ in range(_BINNINGS):
        if _peak_share(parts) >= _PEAK_SHARE:
            return bool(np.mean([_step_share(part) for part in halved]) < most_steps)
        parts = [block_means(part, 2) for part in parts]
    return False


def _peak_share(parts: list[np.ndarray]) -> float:
    """How much of the strongest curvature belongs to bright peaks, and not to edges, lines or dark spots."""
    features = []
    for part in parts:
        down, mixed, across = curvature(smoothed(part, _SCALE))
        strength, trace = np.sqrt(down**2 + 2 * mixed**2 + across**2), down + across
        at = tuple(summits(strength, strength > _SIGNIFICANT * scatter(trace), _APART).T)
        peak = (trace < 0) & (down * across - mixed**2 > _ROUND * trace**2)
        features.append(np.c_[strength[at], peak[at]])
    found = np.concatenate(features)
    strength, peak = found[np.argsort(-found[:, 0])[:_STRONGEST]].T
    return float(strength @ peak / strength.sum()) if len(strength) else 0.0


def _step_share(part: np.ndarray) -> float:
    """The share of pixels on long steps of brightness. Lit walls and roofs have them, and the sky has none.

    Stacking leaves steps near the border, and amplifiers leave them along whole rows and columns.
    """
    steps = _steps(part)[tuple(slice(round(_BORDER * n), n - round(_BORDER * n)) for n in part.shape)]
    return float(np.mean(steps & (steps.mean(axis=0) < 0.6) & (steps.mean(axis=1, keepdims=True) < 0.6)))


def _steps(part: np.ndarray) -> np.ndarray:
    fine, coarse = (np.array(np.gradient(smoothed(part, scale))) for scale in (_SCALE, 3 * _SCALE))
    power = np.sum(fine**2, axis=0) + 1e-30
    ratio = np.sum(fine * coarse, axis=0) / power
    noise = scatter(np.diff(part, 2, axis=0)) / np.sqrt(6) / (np.sqrt(8 * np.pi) * _SCALE**2)
    steps = (power > (_STEP_HEIGHT * noise) ** 2) & (ratio > _STEP_RATIOS[0]) & (ratio < _STEP_RATIOS[1])
    # The flank of a star or a knot turns all the way round; an edge keeps its direction.
    heading = ndimage.uniform_filter(fine * steps / np.sqrt(power), (1, _EDGE_LENGTH, _EDGE_LENGTH))
    density = ndimage.uniform_filter(steps.astype(np.float32), _EDGE_LENGTH)
    return steps & (np.hypot(*heading) > np.maximum(0.85 * density, 1.5 / _EDGE_LENGTH))
