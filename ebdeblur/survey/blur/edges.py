"""A spectrum cannot tell a blur from a sharp shape that looks like its kernel. The picture's edges can."""

import numpy as np
import scipy.fft

from ebdeblur.problem.blurs import Blur
from ebdeblur.survey.windows import SurveyWindows

_NOISE_STEPS = 4.0  # σ; smaller steps between neighbours are not counted as edges
_POINT_ALLOWANCE = 1.8  # a blurred point is 1.5 times steeper than a blurred edge of the same height
_MOST_FORBIDDEN = 0.3  # of the edges' energy
_FULL_STEP, _MOSTLY_FULL = 0.6, 0.95  # of the contrast, and of the energy: a drawing
_ON_A_LATTICE = 0.35  # coherence of the edges with a period, along both axes; photographs stay below 0.25
_LEAST_PERIODS = 5


class Edges:
    """The steps between neighbouring pixels, down and across, that stand out of the noise."""

    def __init__(self, view: SurveyWindows, sigma: float) -> None:
        self._contrast, self._noise = view.contrast, _NOISE_STEPS * sigma
        self._steps = []
        for axis in (0, 1):
            steps = np.concatenate([_steps(w.T if axis else w) for w in view.windows])
            self._steps.append(steps[steps > self._noise])

    def allow(self, blur: Blur) -> bool:
        """Whether a scene of the picture's contrast could keep such edges through this blur."""
        kernel = np.pad(blur.kernel(), 1)
        steepest = [np.abs(np.diff(kernel, axis=axis)).sum() / 2 for axis in (0, 1)]
        return (
            self._energy_above([_POINT_ALLOWANCE * step for step in steepest]) < _MOST_FORBIDDEN
            and self._energy_above([_FULL_STEP] * 2) < _MOSTLY_FULL
        )

    def _energy_above(self, shares: list[float]) -> float:
        above = total = 0.0
        for steps, share in zip(self._steps, shares, strict=True):
            above += np.sum(steps[steps > share * self._contrast + self._noise] ** 2)
            total += np.sum(steps**2)
        return above / total if total else 0.0


def lattice_period(window: np.ndarray) -> float | None:
    """The side of the squares that a scene is made of, as barcodes and enlarged pixels are."""
    length = 8 * max(window.shape)
    coherence = np.ones(length // 2 + 1)
    for axis in (0, 1):
        energy = np.nansum(np.diff(window, axis=axis) ** 2, axis=1 - axis, dtype=float)
        waves = np.abs(scipy.fft.rfft(energy - energy.mean(), length))
        # A few strong edges are coherent with every period, so only what stands out counts.
        coherence = np.minimum(coherence, (waves - np.median(waves)) / max(energy.sum(), 1e-30))
    coherence[: _LEAST_PERIODS * length // min(window.shape)] = 0
    if coherence.max() < _ON_A_LATTICE:
        return None
    first = int(np.argmax(coherence > 0.8 * coherence.max()))  # sharp squares have harmonics as strong
    return length / (first + int(np.argmax(coherence[first : first + 8])))


def _steps(window: np.ndarray) -> np.ndarray:
    """Steps down the rows, at least two pixels broad, which a hot pixel's are not."""
    steps = np.abs(np.diff(window, axis=0))
    return np.minimum(steps[:, 1:], steps[:, :-1]).ravel()
