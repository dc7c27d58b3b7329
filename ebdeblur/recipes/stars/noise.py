"""The variance of each pixel of a star field: the sky's, a star's photons, and what the PSF misses of that star."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from ebdeblur.numerics.binning import block_means
from ebdeblur.numerics.mesh import local_level, local_scatter
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.noises import Noise
from ebdeblur.recipes.stars.peaks import MEDIAN_ABSOLUTE, exact, filled
from ebdeblur.survey.noise.photons import calibrate

_MESH = 32  # px over which the sky's noise is measured
_QUIET = 0.3  # the quantile of the meshes that speaks for the empty sky
_RESAMPLED = 1.5  # a loudness that chance and faint stars do not reach
_LEAST_SIGMA = 2e-4  # working units: a millionth of the range, near the limit of single precision
_UNMEASURED_MISFIT, _MISFITS = 0.03, (0.01, 0.2)
_LEAST_PIXELS = 20  # in a band of brightness


@dataclass(frozen=True)
class SkyNoise:
    """variance = sky + gain·light + (misfit·light)², where `light` is that of the stars."""

    model: Noise  # Gaussian, σ being that of the quiet sky; or Poisson
    loudness: float  # the noise's power where the PSF passes detail, over that of its finest grain
    sigma: float
    gain: float = 0.0
    misfit: float = _UNMEASURED_MISFIT
    stretch: float = (
        _UNMEASURED_MISFIT  # by which colour, charge spreading and the field change a star's width
    )

    @classmethod
    def of(cls, patches: list[Patch], model: Noise, fwhm: float, quantum: float) -> "SkyNoise":
        """Settle what is free in the model. Resampled noise has little grain, so it is read on binned pixels too."""
        grains = [_grain(exact(patch), patch.weight) for patch in patches]
        loudness = _loudness(patches, grains, 2)
        if loudness > _RESAMPLED:  # coarser still, the scene may pass for noise
            loudness = min(_loudness(patches, grains, max(round(fwhm / 1.3), 2)), loudness**2)
        levels = np.concatenate([grain[::8, ::8].ravel() for grain in grains])
        levels = levels[levels > 0.1 * np.quantile(levels, 0.9)]  # a blank wedge is not quiet sky
        sigma = float(np.quantile(levels, _QUIET)) * loudness**0.5 if levels.size else 0.0
        sigma = max(sigma, quantum / 12**0.5, _LEAST_SIGMA)
        if model.GAUSSIAN:
            model = model.settle("sky", sigma=sigma)
            return cls(model, loudness, model["sigma"])
        model = calibrate(model, patches, sigma, loudness < _RESAMPLED) if model.free else model
        return cls(model, loudness, sigma, model["gain"])

    def sky(self, patch: Patch) -> np.ndarray:
        """The variance without the stars; infinite where the patch has no weight."""
        if not self.model.GAUSSIAN:
            level = local_level(filled(patch), _MESH)
            top = float(level.max())
            variance = np.maximum(self.model.variance(top) + self.gain * (level - top), self.sigma**2 / 4)
        elif self.model.given:
            variance = np.full_like(patch.values, self.sigma**2)
        else:
            variance = np.maximum(self.loudness * _grain(exact(patch), patch.weight) ** 2, self.sigma**2)
        if patch.weight is None:
            return variance
        return np.divide(variance, patch.weight, out=np.full_like(variance, np.inf), where=patch.weight > 0)

    def added_by(self, light: np.ndarray) -> np.ndarray:
        light = np.maximum(light, 0)
        return light * (np.float32(self.gain) + np.float32(self.misfit**2) * light)

    def measured(self, light: np.ndarray, residual: np.ndarray, sky: np.ndarray) -> "SkyNoise":
        """With the gain and the misfit that these pixels show, in bands of brightness a factor of two wide."""
        bright = np.isfinite(residual) & np.isfinite(sky) & (light > 8 * self.sigma)
        light, residual, sky = light[bright], residual[bright], sky[bright]
        band, rows = np.log2(light / self.sigma).astype(int), []
        for chosen in (band == each for each in np.unique(band)):
            if (count := chosen.sum()) >= _LEAST_PIXELS:
                level, variance = (
                    np.median(light[chosen]),
                    (np.median(np.abs(residual[chosen])) / MEDIAN_ABSOLUTE) ** 2,
                )
                row = np.array([level, level**2, variance - np.median(sky[chosen])], float)
                rows.append(row / max(variance, self.sigma**2) * min(count, 400) ** 0.5)
        if len(rows) < 2:
            return self
        table = np.array(rows)
        unit = np.linalg.norm(table[:, :2], axis=0)
        gain, square = nnls(table[:, :2] / unit, table[:, 2])[0] / unit
        misfit = float(np.clip(square**0.5, *_MISFITS))
        return replace(self, gain=float(gain) if self.model.GAUSSIAN else self.gain, misfit=misfit)


def _loudness(patches: list[Patch], grains: list[np.ndarray], factor: int) -> float:
    """The power of the grain of binned pixels over that of the pixels themselves. White noise gives 1."""
    ratios = []
    for patch, grain in zip(patches, grains, strict=True):
        if min(grain.shape) >= 8 * factor:
            weight = None if patch.weight is None else block_means(patch.weight, factor)
            coarse = factor * _grain(block_means(exact(patch), factor), weight)
            ratios.append((coarse / np.maximum(block_means(grain, factor), _LEAST_SIGMA))[::4, ::4].ravel())
    return max(float(np.quantile(np.concatenate(ratios), _QUIET)) ** 2, 1.0) if ratios else 1.0


def _grain(values: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
    """The deviation of white noise, at full weight, that has the finest detail round each pixel."""
    detail = np.pad(np.diff(np.diff(values, 2, axis=0), 2, axis=1) / 6, 1, constant_values=np.nan)
    return local_scatter(detail if weight is None else detail * np.sqrt(weight), _MESH)
