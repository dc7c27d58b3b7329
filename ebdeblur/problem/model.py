"""A blur, a prior and a noise together, and their Gaussian approximation."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.errors import UsageError
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.noises import Noise
from ebdeblur.problem.photograph import Photograph
from ebdeblur.problem.priors.base import Prior
from ebdeblur.problem.spec import Component, Key

PARTS = ("blur", "noise", "prior")


@dataclass(frozen=True)
class Model:
    """Parameters are named part.key, as in `prior.theta`."""

    blur: Blur
    noise: Noise
    prior: Prior
    floor: float | np.ndarray = -math.inf  # the scene is nowhere below this level, or field on a tile's grid
    strength: float = 1.0  # already in `prior`; for stages that learn a prior of their own from the picture
    photograph: Photograph | None = None

    def __post_init__(self) -> None:
        if self.blur.rank not in self.prior.RANKS:
            raise UsageError(
                f"--prior {self.prior.family} cannot serve a blur in {self.blur.rank} dimensions"
            )

    @property
    def floored(self) -> bool:
        return bool(np.ndim(self.floor)) or math.isfinite(self.floor)

    def parts(self) -> Iterator[tuple[str, Component]]:
        return ((part, getattr(self, part)) for part in PARTS)

    @property
    def free(self) -> dict[str, Key]:
        return {f"{part}.{key.name}": key for part, piece in self.parts() for key in piece.free}

    def __getitem__(self, name: str) -> float:
        part, key = name.split(".")
        return getattr(self, part)[key]

    def bounds(self, name: str) -> tuple[float, float]:
        part, key = name.split(".")
        return getattr(self, part).bounds[key]

    def unit(self, name: str) -> int:
        """The power of intensity in a parameter's dimension."""
        part, key = name.split(".")
        return next(candidate.unit for candidate in getattr(self, part).KEYS if candidate.name == key)

    def at(self, values: Mapping[str, float]) -> "Model":
        return replace(
            self, **{part: getattr(self, part).at(**own) for part, own in _by_part(values).items()}
        )

    def settle(self, source: str, values: Mapping[str, float]) -> "Model":
        changed = {part: getattr(self, part).settle(source, **own) for part, own in _by_part(values).items()}
        return replace(self, **changed)

    def credited(self, source: str, names: Iterable[str]) -> "Model":
        """The same values, with another stage named as the source of these."""
        model = self
        for name in names:
            part, key = name.split(".")
            piece = getattr(model, part)
            model = replace(model, **{part: replace(piece, source={**piece.source, key: source})})
        return model

    def rescaled(self, factor: float) -> "Model":
        noise, prior = self.noise.rescaled(factor), self.prior.rescaled(factor)
        return Model(self.blur, noise, prior, self.floor * factor, photograph=self.photograph)

    def data_precision(self, grid: Grid, transfer: np.ndarray, level: float) -> np.ndarray:
        """1/S, where S = |H|²/C + N is the spectrum of the data under the Gaussian approximation."""
        factor, shape = self.prior.gaussian_precision(grid)
        stiffness = np.float32(factor) * shape
        noise = np.float32(self.noise.variance(level)) * self.noise.power(grid)
        return stiffness / (transfer.real**2 + transfer.imag**2 + noise * stiffness)


def _by_part(values: Mapping[str, float]) -> dict[str, dict[str, float]]:
    grouped: dict[str, dict[str, float]] = {}
    for name, value in values.items():
        part, key = name.split(".")
        grouped.setdefault(part, {})[key] = value
    return grouped
