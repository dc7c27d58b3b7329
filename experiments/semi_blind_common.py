"""The problems of Kemajou Mbakam, Pereyra and Giovannelli, "Marginal likelihood estimation in semi-blind image
deconvolution": three families of 7×7 blurs, at two noise levels, with θ and σ unknown too.
"""

from dataclasses import dataclass

import numpy as np

from experiments.common import SEMI_BLIND_IMAGES, Run
from experiments.imaging_common import Case, Setup, restoration, smooth_curve, sweep

SNRS = (20, 30)
_ORACLE_FACTORS = np.geomspace(0.3, 4.8, 7)  # of the estimated θ


@dataclass(frozen=True)
class Parameter:
    """The paper's α, which is this power of one of the blur's keys."""

    symbol: str
    key: str
    true: float
    power: int = -1

    def of(self, case: Case) -> float:
        return case[f"blur.{self.key}"] ** self.power


@dataclass(frozen=True)
class Family:
    name: str
    spec: str  # with the parameters left to estimate
    parameters: tuple[Parameter, ...]

    @property
    def true_spec(self) -> str:
        return ",".join([self.spec, *(f"{p.key}={p.true**p.power}" for p in self.parameters)])


FAMILIES = (
    Family(
        "Gaussian",
        "gaussian:angle=0,support=7",
        (Parameter("αh", "width_x", 0.4), Parameter("αv", "width_y", 0.3)),
    ),
    Family("Laplace", "laplace:support=7", (Parameter("α", "width", 0.3),)),
    Family("Moffat", "moffat:support=7", (Parameter("α₁", "width", 0.4), Parameter("α₂", "shape", 3.5, 1))),
)


@dataclass(frozen=True)
class Problem:
    run: Run
    name: str
    truth: np.ndarray
    family: Family
    setup: Setup

    @property
    def observed(self) -> np.ndarray:
        return self.setup.observe(self.truth)[0]

    def fit(self, family: Family | None = None) -> Case:
        """Everything estimated, in the true family or another."""
        options = {"blur": (family or self.family).spec, "noise": "gaussian"}
        return self.run.cached(restoration, self.truth, self.setup, options, True)

    def known_blur(self) -> Case:
        return self.run.cached(restoration, self.truth, self.setup, {"noise": "gaussian"}, True)

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The MSE against θ, with the true blur and σ."""
        thetas = self.known_blur()["prior.theta"] * _ORACLE_FACTORS
        priors = [f"tv:theta={theta}" for theta in thetas]
        return smooth_curve(thetas, self.run.cached(sweep, self.truth, self.setup, priors)["mse"])

    def best_theta(self) -> float:
        thetas, errors = self.curve()
        return float(thetas[errors.argmin()])


Problems = dict[tuple[Family, int], dict[str, Problem]]  # by true family and SNR, then by picture


def problems(run: Run) -> Problems:
    truths = run.images(SEMI_BLIND_IMAGES)
    return {
        (family, snr): {
            name: Problem(run, name, truth, family, Setup(family.true_spec, snr, seed))
            for seed, (name, truth) in enumerate(truths.items())
        }
        for family in FAMILIES
        for snr in SNRS
    }


def shown_problem(run: Run, found: Problems, family: Family) -> Problem:
    """The one that the paper's figures follow."""
    return found[family, 30][run.pick("camera", "man")]
