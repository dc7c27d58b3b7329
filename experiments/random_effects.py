"""Sparse logistic regression with random effects: thesis section 5.4, figures 5.6 and 5.7.

SAPG estimates 1001 parameters under a penalty. The data follow Atchadé, Fort and Moulines, as the thesis's
do: neighbouring covariates correlate by 0.8, and each fifth of the observations shares one random effect.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

import ebdeblur
from experiments.common import TRUTH, Run

OBSERVATIONS, COVARIATES, EFFECTS, ACTIVE = 500, 1000, 5, 20
CORRELATION = 0.8
EFFECT_VARIANCE = 0.1
PENALTY = 30.0  # Λ
THRESHOLD = 0.005  # τ: the Huber penalty leaves small values where ℓ1 would leave zeros


def estimate(seed: int, iterations: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    innovations = rng.standard_normal((OBSERVATIONS, COVARIATES))
    innovations[:, 1:] *= np.sqrt(1 - CORRELATION**2)
    covariates = lfilter([1], [1, -CORRELATION], innovations)
    loadings = np.eye(EFFECTS).repeat(OBSERVATIONS // EFFECTS, axis=0)
    truth = np.zeros(COVARIATES)
    truth[rng.choice(COVARIATES, ACTIVE, replace=False)] = rng.uniform(1, 5, ACTIVE)
    effects = np.sqrt(EFFECT_VARIANCE) * rng.standard_normal(EFFECTS)
    responses = rng.random(OBSERVATIONS) < expit(covariates @ truth + loadings @ effects)
    sizes = [0.2]

    def surprise(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return responses - expit(covariates @ theta[:-1] + theta[-1] * loadings @ x)

    def score(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        residual = surprise(x, theta)
        return np.append(residual @ covariates, residual @ loadings @ x)

    def step(count: int) -> float:
        sizes.append(0.2 * count**-0.95)
        return sizes[-1]

    result = ebdeblur.sapg(
        score,
        np.ones(COVARIATES + 1),  # β, then σ
        np.zeros(EFFECTS),
        gradient=lambda x, theta: theta[-1] * surprise(x, theta) @ loadings - x,
        langevin_step=0.01,
        step=step,
        # The Huber function narrows with the step (equation 5.21).
        penalty_gradient=lambda theta: np.append(np.clip(theta[:-1] / sizes[-1], -PENALTY, PENALTY), 0),
        bounds=(np.append(np.full(COVARIATES, -np.inf), 1e-5), np.inf),
        burn_in=iterations // 2,
        iterations=iterations,
        seed=seed,
    )
    active = np.sum(np.abs(result.iterates[:, :-1]) > THRESHOLD, axis=1)
    return {"truth": truth, "beta": result.theta[:-1], "active": active, "sigmas": result.iterates[:, -1]}


def main(run: Run) -> None:
    draws = [run.cached(estimate, seed, run.pick(5000, 10_000)) for seed in range(run.pick(1, 5))]
    first = draws[0]
    with run.figure("figure-5.6", "random effects, the iterates", columns=2) as (left, right):
        counts = np.arange(1, len(first["active"]) + 1)
        left.loglog(counts, first["active"], label="SAPG")
        left.axhline(ACTIVE, label="truth", **TRUTH)
        left.set(xlabel="iteration", ylabel=f"coefficients above {THRESHOLD}")
        right.semilogx(counts, first["sigmas"], label="SAPG")
        right.axhline(np.sqrt(EFFECT_VARIANCE), label="truth", **TRUTH)
        right.set(xlabel="iteration", ylabel="σ of the random effects", ylim=(0, None))
        left.legend()
        right.legend()
    with run.figure("figure-5.7", "random effects, the support of β", 2, panel=(9, 2), sharex=True) as panels:
        for axes, name, label, colour in zip(
            panels, ["truth", "beta"], ["true", "estimated"], ["C3", "C0"], strict=True
        ):
            support = np.flatnonzero(np.abs(first[name]) > THRESHOLD)
            axes.stem(support, first[name][support], linefmt=colour, basefmt=" ")
            axes.set(ylabel=f"{label} β", xlim=(0, COVARIATES))
        panels[1].plot(np.flatnonzero(first["truth"]), np.zeros(ACTIVE), "^C3", label="true support")
        panels[1].set_xlabel("index of the coefficient")
        panels[1].legend()
    found = np.abs([draw["beta"] for draw in draws]) > THRESHOLD
    true = np.array([draw["truth"] for draw in draws]) != 0
    run.table(
        "section-5.4",
        "logistic regression with random effects",
        ["", "thesis", "ours"],
        [
            [f"true coefficients found, of {ACTIVE}", "most", np.sum(found & true) / len(draws)],
            [f"false ones, of {COVARIATES - ACTIVE}", None, np.sum(found & ~true) / len(draws)],
            ["σ (true: 0.32)", "near the truth", np.mean([draw["sigmas"][-1] for draw in draws])],
        ],
        f"Synthetic data sets averaged: {len(draws)}. The thesis's penalty (Λ = 30) shrinks every "
        "coefficient far below its true size. Five effects say little about σ.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
