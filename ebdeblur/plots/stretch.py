"""The asinh stretch of a star field: linear within the sky's noise and logarithmic above it."""

import numpy as np

_BLACK, _KNEE = 2.0, 4.0  # deviations of the sky: below it, and above it to where the curve bends
_WHITE = 99.95  # percentile


def asinh_levels(pixels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """From 0 to 1, on a scale that the reference sets. Colours are stretched together, so stars keep their hue."""
    samples = reference.reshape(-1, 3 if reference.ndim == 3 else 1).astype(float)
    low, sky = np.nanpercentile(samples, [5, 20], axis=0)
    noise = float(np.mean(sky - low)) / 0.8 or 1e-3 * float(np.nanmax(samples) - low.min()) or 1.0
    light = np.nan_to_num((pixels.reshape(len(pixels), -1, len(sky)) - sky) / noise + _BLACK).clip(0) / _KNEE
    white = np.arcsinh((np.nanpercentile(samples - sky, _WHITE) / noise + _BLACK) / _KNEE)
    mean = np.maximum(light.mean(axis=-1, keepdims=True), 1e-9)
    levels = light * np.arcsinh(mean) / (mean * white)
    return (levels / np.maximum(levels.max(axis=-1, keepdims=True), 1)).reshape(pixels.shape)
