"""Every restoration, stated once:   argmin  f(Ax, y) + Σ θ·g(x),   x ≥ floor."""

import math
from dataclasses import dataclass

import numpy as np

from ebdeblur.problem.blurs.families import Measured
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import Noise
from ebdeblur.problem.operators.base import Convolution, Operator
from ebdeblur.problem.operators.open_convolution import OpenConvolution
from ebdeblur.problem.priors.base import Prior
from ebdeblur.threads import Each


@dataclass(frozen=True)
class Problem:
    """Nothing in it is left to estimate. `Model` holds the parameters while they are."""

    operator: Operator  # A
    measurement: Measurement  # y, in the shape of Ax, with each value's weight
    noise: Noise  # f
    priors: tuple[Prior, ...]  # θ·g
    floor: float | np.ndarray = -math.inf  # a level, or a field on the operator's grid
    start: np.ndarray | None = None  # a first guess of x, for one who has a better one than the solver

    @staticmethod
    def of(seen: Measurement, model: Model) -> "Problem":
        """Deblurring, on the grid that the data are laid in."""
        operator = Convolution(seen.grid, model.blur.kernel(), seen.frame)
        return Problem(operator, seen, model.noise, (model.prior,), model.floor)

    @staticmethod
    def of_volume(patch: Patch, model: Model, each: Each = map) -> "Problem":
        """The same in far less memory, for a solver that needs no transfer function."""
        operator = OpenConvolution(patch.values.shape, model.blur.kernel(), patch.spacing, each)
        return Problem(operator, Measurement.bare(patch), model.noise, (model.prior,), model.floor)

    @property
    def model(self) -> Model:
        """For the samplers and the refinement, which take a convolution under one prior."""
        (prior,) = self.priors
        return Model(Measured(weights=self.operator.kernel), self.noise, prior, self.floor)

    @property
    def floored(self) -> bool:
        return bool(np.ndim(self.floor)) or math.isfinite(self.floor)

    def revised(self, count: int, scene: np.ndarray, prediction: np.ndarray) -> "Problem":
        """The problem to go on with after `count` steps, given a recent x and Ax. Solvers ask at every step.

        A subclass can thus let the measurement's data or weights follow the estimate.
        """
        return self
