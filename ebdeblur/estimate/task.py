"""What every method is given, and what it gives back. Intensities are in working units throughout."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.settings import Settings


@dataclass(frozen=True)
class Task:
    """Settle the free keys of `model`. Those of the blur and the noise already have a starting value."""

    patches: list[Patch]  # one channel: its whole frame, or a few windows
    model: Model
    settings: Settings
    random: np.random.Generator
    scale: float  # working units per unit of the file
    record: Callable[[dict[str, Any]], None]  # takes a row of the trace: "stage", then numbers by column
    each: Callable[..., Iterator[Any]] = map  # a `map` that may use threads; results never depend on it

    def measurements(self) -> list[Measurement]:
        shape = self.model.blur.kernel().shape
        return [Measurement.of(patch, shape) for patch in self.patches]


@dataclass(frozen=True)
class Estimate:
    model: Model  # with nothing left free
    converged: bool = True
    standard_error: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)  # those that the search was under
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
