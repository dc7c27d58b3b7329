"""The options of a restoration. This module imports no NumPy, so the command line can read it at start-up."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from ebdeblur.arguments import require_count, require_positive
from ebdeblur.errors import UsageError

CHOICES = {
    "boundary": ("open", "periodic"),
    "method": ("sapg", "sugar", "discrepancy", "hierarchical", "variational", "held-out"),
    "sampler": ("preconditioned", "myula"),
    "solver": ("admm", "primal-dual", "scaled-gradient"),
    "update": ("gradient", "exact"),
    "risk": ("prediction", "projection"),
}
_LEAST_COUNT = {
    "seed": 0,
    "threads": 1,
    "warm_up": 0,
    "burn_in": 0,
    "iterations": 1,
    "thinning": 1,
    "window": 32,
    "tile": 64,
    "solver_iterations": 1,
}
SAPG_ONLY = ("sampler", "update", "warm_up", "burn_in", "thinning")
MYULA_ONLY = ("myula_lambda", "myula_gamma", "theta_step", "noise_step", "blur_step")

Progress = Callable[[str, int, int | None], None]
"""Called with the stage's name, the steps done, and the most there can be (None if unknown)."""


@dataclass(frozen=True)
class Settings:
    """Each field is a keyword of ``ebdeblur.restore`` and, with dashes, a flag. None means "choose for me"."""

    blur: str = "auto"
    psf: Any = None  # a 2-D array, or a 3-D one with a plane for each channel; in place of `blur`
    prior: str | None = None  # stars for a star field, otherwise tv
    noise: str = "gaussian"
    boundary: str = "open"
    method: str | None = None  # the prior's own: variational for sparse, otherwise sapg
    sampler: str = "preconditioned"
    solver: str = "admm"
    update: str = "gradient"
    risk: str | None = None  # what SUGAR minimises
    refine: bool | None = None  # on for Poisson noise unless θ is given
    guard: bool = True
    strength: float = 1.0  # above 1, more detail and more noise than the estimates give
    uncertainty: bool = False
    nonnegative: bool = False
    linear: bool = False
    mosaic_check: bool = True
    params: Mapping[str, Any] | None = None  # an earlier report
    volume: bool | None = None  # whether a stack is restored as a volume
    voxel: Any = None  # z, y and x in µm
    memory: str | float | None = None  # that a volume may take in each process; a number is GiB
    seed: int = 0
    threads: int | None = None

    warm_up: int | None = None  # sampler steps before the parameters move
    burn_in: int | None = None  # SAPG iterations left out of the average
    iterations: int | None = None  # the most SAPG iterations
    tolerance: float | None = None  # of SAPG's stopping rule; 0 runs every iteration
    thinning: int | None = None  # steps of the prior's chain for each of the posterior's
    window: int | None = None  # estimate on one patch of this side
    tile: int | None = None  # solve in tiles of about this side
    solver_iterations: int | None = None
    solver_tolerance: float | None = None

    myula_lambda: float | None = None  # λ
    myula_gamma: float | None = None  # γ
    theta_step: float | None = None  # c in δₙ = c·n^−0.8/d, for θ
    noise_step: float | None = None  # the same for σ²
    blur_step: float | None = None  # the same for the blur's α

    def __post_init__(self) -> None:
        for name, valid in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in valid:
                raise UsageError(f"unknown {name} {value!r}; choose from {', '.join(valid)}")
        for name, least in _LEAST_COUNT.items():
            value = getattr(self, name)
            if value is not None:
                require_count(flag(name), value, least)
        for name in ("tolerance", "solver_tolerance", *MYULA_ONLY):
            value = getattr(self, name)
            if value is None or (value == 0 and name.endswith("tolerance")):
                continue
            require_positive(flag(name), value)
            if name in MYULA_ONLY and self.sampler != "myula":
                raise UsageError(f"{flag(name)} needs --sampler myula")
        if self.risk is not None and self.method != "sugar":
            raise UsageError("--risk needs --method sugar")
        if self.psf is not None and self.blur != "auto":
            raise UsageError("give --psf or --blur, not both")

    @property
    def thread_count(self) -> int:
        return self.threads or usable_cores()

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Settings":
        valid = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in valid:
                raise UsageError(f"unknown option {name!r}; choose from {', '.join(valid)}")
        return cls(**keywords)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def usable_cores() -> int:
    """The cores that this process may run on, which under a scheduler are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
