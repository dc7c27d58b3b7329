"""Noise models: the likelihood f of the data given the blurred scene Hx, pixel by pixel."""

import math
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from ebdeblur.numerics import pointwise
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement
from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.problem.spec import Component, Key, parse


@dataclass(frozen=True)
class Noise(Component):
    """To add a noise: subclass this, and list it in `NOISES`."""

    SPREAD: ClassVar[str | None] = None
    """The key that scales the noise, which SAPG can estimate."""

    POWER: ClassVar[int] = 2
    """f is proportional to SPREAD to the minus this."""

    GAUSSIAN: ClassVar[bool] = False
    """Whether the likelihood is quadratic, so that it needs no pass over the pixels."""

    ADDITIVE: ClassVar[bool] = True
    """Whether it is independent of the signal, so that the mean may be removed and colours mixed."""

    OUTLIERS: ClassVar[bool] = False
    """Whether some pixels are expected to be far off."""

    REFINED: ClassVar[bool] = False
    """Whether the refinement is on by default. At few photons the MAP flattens too much to be left alone."""

    colour: NoiseColour | None = None

    def variance(self, level: float) -> float:
        """The variance where the scene has this level."""
        raise NotImplementedError

    def spread_for(self, deviation: float) -> float:
        """The value of `SPREAD` that gives this standard deviation."""
        return deviation

    def power(self, grid: Grid) -> np.ndarray:
        """The half spectrum of the noise, relative to its variance."""
        return self.colour(*grid.frequencies) if self.colour else np.ones(grid.half_shape, np.float32)

    def cost(self, prediction: np.ndarray, seen: Measurement) -> float:
        """f, weighted and without its constant."""
        raise NotImplementedError

    def prox(self, point: np.ndarray, seen: Measurement, step: float, out: np.ndarray) -> None:
        """out = argmin f(v) + ‖v − point‖²/(2·step), as if no pixel were clipped."""
        raise NotImplementedError

    def split_step(
        self,
        prediction: np.ndarray,
        state: np.ndarray,
        proximal: np.ndarray,
        seen: Measurement,
        step: float,
        relaxation: float,
    ) -> tuple[float, float]:
        """One Douglas-Rachford step; `prediction` becomes the next target. Returns its cost and squared residual."""
        cost = self.cost(prediction, seen)
        residual = pointwise.relax(state, proximal, prediction, relaxation)
        self.prox(state, seen, step, proximal)
        pointwise.reflect(state, proximal, seen.data, seen.clipped, prediction)
        return cost, residual

    def slope(self, prediction: np.ndarray, data: np.ndarray, smoothing: float) -> np.ndarray:
        """f′ at full weight, eased where the curvature of f would pass 1/smoothing."""
        raise NotImplementedError

    def corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        colour = {"colour": {k: list(v) for k, v in asdict(self.colour).items()}} if self.colour else {}
        return {**super().describe(), **colour}


class GaussianNoise(Noise):
    """f = ‖y − Hx‖²/2σ²."""

    family = "gaussian"
    KEYS = (Key("sigma", unit=1),)
    SPREAD = "sigma"
    GAUSSIAN = True

    def variance(self, level: float) -> float:
        return self["sigma"] ** 2

    def cost(self, prediction: np.ndarray, seen: Measurement) -> float:
        return pointwise.power_cost(prediction, seen.data, seen.weight, seen.clipped, True) / (
            2 * self["sigma"] ** 2
        )

    def prox(self, point: np.ndarray, seen: Measurement, step: float, out: np.ndarray) -> None:
        pointwise.gaussian_prox(point, seen.data, seen.weight, step / self["sigma"] ** 2, out)

    def split_step(
        self,
        prediction: np.ndarray,
        state: np.ndarray,
        proximal: np.ndarray,
        seen: Measurement,
        step: float,
        relaxation: float,
    ) -> tuple[float, float]:
        variance = self["sigma"] ** 2
        cost, residual = pointwise.gaussian_split(
            prediction, state, proximal, seen.data, seen.weight, seen.clipped, step / variance, relaxation
        )
        return cost / (2 * variance), residual

    def slope(self, prediction: np.ndarray, data: np.ndarray, smoothing: float) -> np.ndarray:
        return (prediction - data) / np.float32(self["sigma"] ** 2)

    def corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return clean + self["sigma"] * random.standard_normal(clean.shape)


class LaplaceNoise(Noise):
    """f = ‖y − Hx‖₁/scale (thesis section 3.2.2). Outliers cost little."""

    family = "laplace"
    KEYS = (Key("scale", unit=1),)
    SPREAD = "scale"
    POWER = 1
    OUTLIERS = True

    def variance(self, level: float) -> float:
        return 2 * self["scale"] ** 2

    def spread_for(self, deviation: float) -> float:
        return deviation / math.sqrt(2)

    def cost(self, prediction: np.ndarray, seen: Measurement) -> float:
        return pointwise.power_cost(prediction, seen.data, seen.weight, seen.clipped, False) / self["scale"]

    def prox(self, point: np.ndarray, seen: Measurement, step: float, out: np.ndarray) -> None:
        pointwise.laplace_prox(point, seen.data, seen.weight, step / self["scale"], out)

    def slope(self, prediction: np.ndarray, data: np.ndarray, smoothing: float) -> np.ndarray:
        return np.clip((prediction - data) / np.float32(smoothing), -1 / self["scale"], 1 / self["scale"])

    def corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return clean + random.laplace(scale=self["scale"], size=clean.shape)


class PoissonNoise(Noise):
    """y = offset + gain·Poisson((Hx − offset)/gain) + N(0, σ²), with gain in file units per photon.

    The read noise is taken as σ²/gain² more photons on both sides, which keeps the mean and the variance
    and leaves a pure Poisson likelihood.
    """

    family = "poisson"
    KEYS = (
        Key("gain", unit=1),
        Key("offset", -math.inf, unit=1, positive=False),
        Key("sigma", unit=1, zero_allowed=True),
    )
    ADDITIVE = False
    REFINED = True

    @property
    def _zero(self) -> float:
        return self["offset"] - self["sigma"] ** 2 / self["gain"]

    def variance(self, level: float) -> float:
        return self["gain"] * max(level - self._zero, 0.01 * self["gain"])

    def cost(self, prediction: np.ndarray, seen: Measurement) -> float:
        return (
            pointwise.poisson_cost(prediction, seen.data, seen.weight, seen.clipped, self._zero)
            / self["gain"]
        )

    def prox(self, point: np.ndarray, seen: Measurement, step: float, out: np.ndarray) -> None:
        pointwise.poisson_prox(point, seen.data, seen.weight, self._zero, step / self["gain"], out)

    def slope(self, prediction: np.ndarray, data: np.ndarray, smoothing: float) -> np.ndarray:
        variance = np.maximum(self["gain"] * (prediction - self._zero), smoothing)
        return (prediction - data) / variance

    def corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        photons = random.poisson(np.maximum(clean - self["offset"], 0) / self["gain"])
        return self["offset"] + self["gain"] * photons + self["sigma"] * random.standard_normal(clean.shape)


NOISES: dict[str, type[Noise]] = {
    noise.family: noise for noise in (GaussianNoise, LaplaceNoise, PoissonNoise)
}


def parse_noise(text: str) -> Noise:
    return parse(text, "noise", NOISES)
