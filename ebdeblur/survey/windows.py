"""The pixels that blur and noise are estimated from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ebdeblur.problem.measurement import Patch, is_graded, local_mean
from ebdeblur.scene.colour import Tones
from ebdeblur.scene.trust.clipping import glare
from ebdeblur.scene.trust.spikes import spike_verdict
from ebdeblur.scene.trust.verdict import product

_HOLE = 0.1  # of the weight around it
_LEAST_SIDE = 12
_FINEST_DETAIL = 1e-4  # of the contrast: a noiseless picture still needs a σ, and float32 a condition number


def levelled(patch: Patch) -> np.ndarray:
    """The patch as a spectrum needs it: with noise of one strength, and NaN where it is not to be trusted."""
    patch = patch.weighted(product([spike_verdict(patch), glare(patch)]))
    if patch.weight is None or not is_graded(patch.weight):
        return patch.values
    # Only a gain that changes slowly leaves the blur's zeros in place, so a lone doubtful pixel is a hole.
    kept = patch.weight > _HOLE * local_mean(patch.weight, patch.weight > 0)
    variance = local_mean(1 / np.where(kept, patch.weight, np.float32(1)), kept)
    gain = local_mean(variance**-0.5, kept)
    return np.where(kept, (patch.values - patch.values[kept].mean()) * gain, np.float32(np.nan))


@dataclass(frozen=True)
class SurveyWindows:
    """Windows of one channel, and what their file says of them."""

    windows: Sequence[np.ndarray]  # from `levelled`, on the file's 8×8 grid
    periodic: bool = False
    quantum: float = 0.0  # the size of one integer level; 0 for floats
    jpeg_table: np.ndarray | None = None
    thumbnail: np.ndarray | None = None  # a large frame, block-averaged
    thumbnail_factor: int = 1
    whole: Callable[[], Patch] | None = None  # reads the frame, if a free-form kernel may be sought
    tones: Tones | None = None  # if it may be restored as a photograph
    forgone_tones: Tones | None = None  # if only the options keep it from that

    @cached_property
    def readable(self) -> bool:
        """Whether there is enough to have a spectrum."""
        observed = sum(window.size - np.count_nonzero(np.isnan(window)) for window in self.windows)
        side = min(min(window.shape) for window in self.windows)
        return bool(side >= _LEAST_SIDE and observed >= _LEAST_SIDE**2 and self.contrast > 0)

    @cached_property
    def contrast(self) -> float:
        """The widest range of intensities within a window."""
        ranges = [np.fmax.reduce(w, axis=None) - np.fmin.reduce(w, axis=None) for w in self.windows if w.size]
        return float(np.nan_to_num(ranges).max(initial=0))

    @property
    def float_variance(self) -> float:
        """The noise that even a noiseless picture is taken to have."""
        return (_FINEST_DETAIL * self.contrast) ** 2

    @property
    def grey_level(self) -> float:
        """A 255th of white, as near as the picture tells."""
        return max(self.quantum, self.contrast / 255)

    @property
    def least_variance(self) -> float:
        return max(self.quantum**2 / 12, self.float_variance)

    @cached_property
    def skewness(self) -> float:
        pixels = np.concatenate([window[::2, ::2].ravel() for window in self.windows])
        pixels = pixels[~np.isnan(pixels)].astype(float)
        pixels -= pixels.sum() / max(len(pixels), 1)
        squares = pixels * pixels
        return float(squares @ pixels * len(pixels) ** 0.5 / squares.sum() ** 1.5) if squares.any() else 0.0
