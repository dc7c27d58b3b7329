"""What SAPG needs of a sampler."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.model import Model


@dataclass(frozen=True)
class Draw:
    """What one state X of a chain says about the parameters."""

    statistics: dict[str, float]  # ∂U/∂log(value) for the prior's keys
    log_posterior: float  # −f(X) − U(X)
    misfit: float = 0.0  # ⟨Hx − y, f′⟩, whose expectation is `count` at the right noise level
    count: int = 0
    kernel_score: np.ndarray | None = None  # −∂f/∂kernel, if the blur has free keys


class Sampler(Protocol):
    image: np.ndarray  # the state that the last draw describes

    def advance(self, model: Model) -> Draw:
        """Describe the current state under this model, then take one step."""


class Transfer:
    """The transfer function of a blur on one grid, computed again only when the blur changes."""

    def __init__(self, seen: Measurement) -> None:
        self._grid = seen.grid
        self._blur: Blur | None = None

    def __call__(self, blur: Blur) -> np.ndarray:
        if blur != self._blur:
            kernel = blur.kernel()
            self._blur, self._shape, self._spectrum = blur, kernel.shape, self._grid.transfer(kernel)
        return self._spectrum

    def kernel_score(self, cross_spectrum: np.ndarray) -> np.ndarray:
        """−∂f/∂kernel, from the spectrum of −f′ times X̄."""
        return self._grid.transfer_adjoint(cross_spectrum, self._shape)


def likelihood_slope(
    model: Model, prediction: np.ndarray, seen: Measurement, smoothing: float
) -> tuple[np.ndarray, float]:
    """The weighted f′, and the misfit."""
    slope = model.noise.slope(prediction, seen.data, smoothing)
    if not seen.whole:
        slope *= seen.exact_weight
    return slope, float(np.einsum("...j,...j->...", slope, prediction - seen.data).sum(dtype=float))
