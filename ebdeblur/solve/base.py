"""What every solver takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ebdeblur.problem.operators.base import within
from ebdeblur.problem.problem import Problem
from ebdeblur.threads import Each

DIVERGED = "the solver diverged; check the values given in --prior and --noise"
S = TypeVar("S", bound="Solver")
Watch = Callable[[np.ndarray], None]


@dataclass(frozen=True)
class Solution:
    problem: Problem  # as it was last revised
    field: np.ndarray  # on the operator's whole grid
    rows: list[dict[str, float]]  # for the trace: the objective and the residual of each iteration
    converged: bool
    prior_cost: float = 0.0  # θ·g(x)
    variance: np.ndarray | None = None  # over the picture, from a solver that finds it anyway

    @property
    def picture(self) -> np.ndarray:
        """A view of the field, without its rim."""
        return within(self.field, self.problem.operator.inner)

    def prediction(self) -> np.ndarray:
        return self.problem.operator.forward(self.field)


@dataclass(frozen=True)
class Solver:
    iterations: int  # at most
    tolerance: float  # on the residual that it reports
    least: int = field(default=0, kw_only=True)  # iterations that it takes in any case

    def within(self: S, iterations: int | None, tolerance: float | None) -> S:
        """With the user's limits, where there are any."""
        solver = replace(self, iterations=iterations or self.iterations)
        return solver if tolerance is None else replace(solver, tolerance=tolerance, least=0)

    def solve(self, problem: Problem, each: Each = map, watch: Watch = lambda x: None) -> Solution:
        """`each` may share the work between threads; the result is the same. `watch` sees each x."""
        raise NotImplementedError
