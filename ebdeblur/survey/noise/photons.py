"""The gain, offset and read noise of a camera, from how the noise grows with the signal."""

import numpy as np

from ebdeblur.numerics.block_dct import BLOCK_DCT, ORDER, whole_blocks
from ebdeblur.problem.measurement import Patch, is_graded
from ebdeblur.problem.noises import Noise

_SOURCE = "variance fit"
_TEXTURE, _GRAIN = (ORDER > 0) & (ORDER < 7), ORDER >= 8
_LEVELS, _LEAST_BLOCKS = 24, 8
_COLOURED = 1.5  # ratio of powers that texture and chance may account for
_SIGNIFICANT = 4.0  # standard errors by which the line must miss the origin for an intercept to be believed


def calibrate(noise: Noise, patches: list[Patch], surveyed: float, white: bool) -> Noise:
    """Fit variance = gain·(level − offset) + σ².

    The `surveyed` deviation serves a picture too small to fit. It also sets the overall level of noise that is
    known not to be `white`, or seen not to be, since resampling and JPEG erase the fine grain that the fit reads.

    Only σ² − gain·offset can be told from a picture. If both are unknown, a positive intercept is put down to
    σ and a negative one to the offset; the restoration is the same either way.
    """
    level, variance, weight, coarse = _noise_by_level(patches)
    if not len(level):
        mean = max(float(np.mean([np.nanmean(patch.values) for patch in patches])), surveyed)
        level, variance, weight = np.array([mean]), np.array([surveyed**2]), np.array([surveyed**-2])
    elif not white or np.median(coarse / variance) > _COLOURED:
        louder = max(surveyed**2 / variance.mean() / (_COLOURED if white else 1), 1)
        variance, weight = variance * louder, weight / louder
    free = noise.bounds.keys()
    offset, sigma = (0.0 if name in free else noise[name] for name in ("offset", "sigma"))
    above, excess = (level - offset) * weight, (variance - sigma**2) * weight

    gain = float(above @ excess / (above @ above)) if "gain" in free else noise["gain"]
    intercept = 0.0
    if "gain" not in free:
        intercept = float((excess - gain * above) @ weight / (weight @ weight))
    elif len(level) > 2 and free & {"offset", "sigma"}:
        design = np.stack([above, weight], axis=1)
        covariance = np.linalg.pinv(design.T @ design)
        slope, constant = covariance @ design.T @ excess
        if abs(constant) > _SIGNIFICANT * np.sqrt(covariance[1, 1]) or gain <= 0:
            gain, intercept = float(slope), float(constant)
    if gain <= 0:  # the noise does not grow with the signal: nearly all of it is read noise
        gain, intercept = 1e-3 * float(np.sqrt(variance.mean())), float(excess @ weight / (weight @ weight))
    noise = noise.settle(_SOURCE, gain=gain)
    if "sigma" in free and intercept > 0:
        sigma = intercept**0.5
    elif "offset" in free:
        offset = -intercept / noise["gain"] + 0.0
    return noise.settle(_SOURCE, offset=offset, sigma=sigma)


def _noise_by_level(patches: list[Patch]) -> np.ndarray:
    """Four rows: levels, the finest detail's variance in the calmer blocks, 1/(its error), and the coarser's."""
    values = [p.values if p.clipped is None else np.where(p.clipped, np.nan, p.values) for p in patches]
    blocks = whole_blocks(values).astype(float)
    spectra = (blocks @ BLOCK_DCT.T) ** 2
    if any(is_graded(patch.weight) for patch in patches):
        variances = [
            (1 + 0 * v) / (1 if p.weight is None else p.weight) for v, p in zip(values, patches, strict=True)
        ]
        spectra /= whole_blocks(variances).mean(axis=1, keepdims=True)
    mean, texture, grain = blocks.mean(axis=1), spectra[:, _TEXTURE].sum(1), spectra[:, _GRAIN].mean(1)
    order = np.argsort(mean)
    order = order[grain[order] > 0]
    rows = []
    if len(order) >= _LEAST_BLOCKS:
        for group in np.array_split(order, min(_LEVELS, len(order) // _LEAST_BLOCKS)):
            calm = group[np.argsort(texture[group])[: len(group) // 2]]
            variance = grain[calm].mean()
            # However many blocks there are, texture leaves an error of a few per cent.
            error = np.hypot(np.sqrt(2 / (len(calm) * _GRAIN.sum())), 0.02)
            rows.append(
                (mean[calm].mean(), variance, 1 / (variance * error), texture[calm].mean() / _TEXTURE.sum())
            )
    return np.array(rows, float).reshape(-1, 4).T
