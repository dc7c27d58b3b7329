"""The data terms of the descent. Each gives the first guess, the scaling d and the slope f′.

A scene comes as a flat array with room to spare at both ends, and as the view of it that has its shape.
"""

import math

import numpy as np
from numpy import float32

from ebdeblur.problem.problem import Problem
from ebdeblur.solve.descent import passes
from ebdeblur.threads import Each, over_slabs

LEAST_SHIFT = 0.02  # photons; without it one count where none is expected would cost without limit
LEAST_SEEN = 0.01  # of its light: a place in the rim that sends the frame less takes shorter steps


class PhotonFit:
    """Poisson noise, in photons above the camera's offset. The read noise is s more photons on both sides.

    f′ = w·(1 − y/(Ax + s)),   d = Aᵀw

    Without the prior and the momentum, the descent is then Richardson-Lucy.
    """

    def __init__(self, problem: Problem, each: Each) -> None:
        seen, noise, self._each = problem.measurement, problem.noise, each
        self.offset, self.gain = noise["offset"], noise["gain"]
        self.shift = float32(max((noise["sigma"] / self.gain) ** 2, LEAST_SHIFT))
        self._counts = self.in_photons(seen.data)
        self.level = max(float(np.mean(self._counts, where=seen.weight > 0, dtype=float)), float(self.shift))
        # The θ whose pull equals the noise in the data's slope. Good weights lie a little under it.
        self.noise_weight = float(np.linalg.norm(problem.operator.kernel)) / math.sqrt(self.level) / self.gain

    def in_photons(self, values: np.ndarray) -> np.ndarray:
        """Shifted. Read noise may leave a count below zero, and cutting it off there would add light."""
        counts = (values - float32(self.offset)) / float32(self.gain) + self.shift
        return np.ascontiguousarray(np.maximum(counts, -self.shift), float32)

    def first_guess(self, flat: np.ndarray, scene: np.ndarray) -> None:
        flat[:] = self.level - self.shift

    def weigh(self, problem: Problem, flat: np.ndarray, scaling: np.ndarray) -> None:
        self._weight = np.array(problem.measurement.weight, float32, order="C")
        problem.operator.adjoint_into(self._weight, scaling)
        np.maximum(flat, LEAST_SEEN, out=flat)
        np.negative(self._weight, out=self._weight, where=problem.measurement.clipped)

    def to_slope(self, prediction: np.ndarray) -> float:
        """In place. Returns half of χ²."""

        def slope(slab: slice) -> float:
            blurred, counts, weight = (
                each[slab].ravel() for each in (prediction, self._counts, self._weight)
            )
            return passes.poisson_slope(blurred, counts, weight, self.shift)

        return sum(over_slabs(self._each, slope, len(prediction), prediction[0].size))


class GaussianFit:
    """f′ = w·(Ax − y)/σ²,   d = Aᵀ(w·(y + s))/σ².

    Daube-Witherspoon and Muehllehner, "An iterative image space reconstruction algorithm suitable for volume ECT".
    """

    offset, gain = 0.0, 1.0

    def __init__(self, problem: Problem, shift: float) -> None:
        seen, operator = problem.measurement, problem.operator
        self.shift, self._data = float32(shift), seen.data
        self._most = np.where(seen.clipped, float32(0), float32(np.inf)) if seen.clipped.any() else None
        rims = [
            (part.start or 0, n - part.stop)
            for part, n in zip(operator.inner, operator.grid.shape, strict=True)
        ]
        self._rims = [(0, 0), *rims]

    def first_guess(self, flat: np.ndarray, scene: np.ndarray) -> None:
        scene[:] = np.pad(np.maximum(self._data, 0), self._rims, "edge")

    def weigh(self, problem: Problem, flat: np.ndarray, scaling: np.ndarray) -> None:
        self._precision = problem.measurement.weight / float32(problem.noise.variance(0))
        own = self._precision * (np.maximum(self._data, 0) + self.shift)
        problem.operator.adjoint_into(own, scaling)
        least = np.pad(own if own.all() else np.where(own > 0, own, own.mean()), self._rims, "edge")
        np.maximum(scaling, float32(2 * LEAST_SEEN) * least, out=scaling)

    def to_slope(self, prediction: np.ndarray) -> float:
        """In place. Returns half of χ². A clipped pixel is only a lower bound."""
        residual = prediction - self._data
        if self._most is not None:
            np.minimum(residual, self._most, out=residual)
        return float(np.vdot(np.multiply(residual, self._precision, out=prediction), residual)) / 2
