"""Sparse logistic regression with random effects: thesis section 5.4, figures 5.6 and 5.7.

SAPG estimates 1001 parameters under a penalty. The data follow Atchadé, Fort and Moulines, as the thesis's
do: neighbouring covariates correlate by 0.8, and each fifth of the observations shares one random effect.
The effects are independent, so quadrature gives the marginal likelihood, whose maximum checks SAPG's answer.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit, logsumexp, softmax

import ebdeblur
from experiments.common import TRUTH, Run

OBSERVATIONS, COVARIATES, EFFECTS, ACTIVE = 500, 1000, 5, 20
CORRELATION = 0.8
TRUE_SIGMA = 0.1**0.5
LEAST_SIGMA = 1e-5
PENALTY = 30.0  # Λ
THRESHOLD = 0.005  # τ: the Huber penalty leaves small values where ℓ1 would leave zeros
LOADINGS = np.eye(EFFECTS).repeat(OBSERVATIONS // EFFECTS, axis=0)
NODES = np.linspace(-6, 6, 61)  # the values of one effect; close enough for σ up to 1


def simulate(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariates, the responses and the true β."""
    rng = np.random.default_rng(seed)
    innovations = rng.standard_normal((OBSERVATIONS, COVARIATES))
    innovations[:, 1:] *= np.sqrt(1 - CORRELATION**2)
    covariates = lfilter([1], [1, -CORRELATION], innovations)
    truth = np.zeros(COVARIATES)
    truth[rng.choice(COVARIATES, ACTIVE, replace=False)] = rng.uniform(1, 5, ACTIVE)
    effects = TRUE_SIGMA * rng.standard_normal(EFFECTS)
    return covariates, rng.random(OBSERVATIONS) < expit(covariates @ truth + LOADINGS @ effects), truth


def estimate(seed: int, iterations: int) -> dict[str, Any]:
    covariates, responses, truth = simulate(seed)
    sizes = [0.2]

    def surprise(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return responses - expit(covariates @ theta[:-1] + theta[-1] * LOADINGS @ x)

    def score(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        residual = surprise(x, theta)
        return np.append(residual @ covariates, residual @ LOADINGS @ x)

    def step(count: int) -> float:
        sizes.append(0.2 * count**-0.95)
        return sizes[-1]

    result = ebdeblur.sapg(
        score,
        np.ones(COVARIATES + 1),  # β, then σ
        np.zeros(EFFECTS),
        gradient=lambda x, theta: theta[-1] * surprise(x, theta) @ LOADINGS - x,
        langevin_step=0.01,
        step=step,
        # The Huber function narrows with the step (equation 5.21).
        penalty_gradient=lambda theta: np.append(np.clip(theta[:-1] / sizes[-1], -PENALTY, PENALTY), 0),
        bounds=(np.append(np.full(COVARIATES, -np.inf), LEAST_SIGMA), np.inf),
        burn_in=iterations // 2,
        iterations=iterations,
        seed=seed,
    )
    active = np.sum(np.abs(result.iterates[:, :-1]) > THRESHOLD, axis=1)
    return {
        "truth": truth,
        "beta": result.theta[:-1],
        "sigma": result.theta[-1],
        "active": active,
        "sigmas": result.iterates[:, -1],
    }


def log_likelihood(
    covariates: np.ndarray, responses: np.ndarray, beta: np.ndarray, sigma: float
) -> tuple[float, np.ndarray, float]:
    """log p(y | β, σ) by quadrature over each effect, and its gradients in β and in σ."""
    outcomes = responses.reshape(EFFECTS, -1, 1)
    logits = (covariates @ beta).reshape(EFFECTS, -1, 1) + sigma * NODES
    prior = -(NODES**2) / 2
    joint = np.sum(outcomes * logits - np.logaddexp(0, logits), axis=1) + prior - logsumexp(prior)
    residuals = (outcomes - expit(logits)) * softmax(joint, axis=1)[:, None]
    return (
        logsumexp(joint, axis=1).sum(),
        residuals.sum(axis=2).ravel() @ covariates,
        np.sum(residuals @ NODES),
    )


def exact(seed: int) -> dict[str, Any]:
    """The maximum under the ℓ1 penalty, to which the Huber one narrows; and what the true β would say of σ."""
    covariates, responses, truth = simulate(seed)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        """Of β's positive part, its negative part and σ, in which the penalty is smooth."""
        positive, negative = point[:-1].reshape(2, -1)
        value, by_beta, by_sigma = log_likelihood(covariates, responses, positive - negative, point[-1])
        return PENALTY * point[:-1].sum() - value, np.r_[PENALTY - by_beta, PENALTY + by_beta, -by_sigma]

    start = np.append(np.zeros(2 * COVARIATES), TRUE_SIGMA)
    bounds = [(0, None)] * (2 * COVARIATES) + [(LEAST_SIGMA, 1)]
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12})
    sigmas = np.append(np.linspace(0, 1, 101), TRUE_SIGMA)
    given_truth = np.array([log_likelihood(covariates, responses, truth, sigma)[0] for sigma in sigmas])
    return {
        "beta": best.x[:COVARIATES] - best.x[COVARIATES:-1],
        "sigma": best.x[-1],
        "sigma_given_truth": sigmas[given_truth.argmax()],
        "nats_given_truth": given_truth.max() - given_truth[-1],
    }


def main(run: Run) -> None:
    seeds = range(run.pick(1, 5))
    draws = [run.cached(estimate, seed, run.pick(5000, 10_000)) for seed in seeds]
    maxima = [run.cached(exact, seed) for seed in seeds]
    first = draws[0]
    with run.figure("figure-5.6", "random effects, the iterates", columns=2) as (left, right):
        counts = np.arange(1, len(first["active"]) + 1)
        left.loglog(counts, first["active"], label="SAPG")
        left.axhline(ACTIVE, label="truth", **TRUTH)
        left.set(xlabel="iteration", ylabel=f"coefficients above {THRESHOLD}")
        right.semilogx(counts, first["sigmas"], label="SAPG")
        right.axhline(TRUE_SIGMA, label="truth", **TRUTH)
        right.axhline(maxima[0]["sigma"], label="exact maximum", color="black", linestyle=":")
        right.set(xlabel="iteration", ylabel="σ of the random effects")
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
    _table(run, draws, maxima)


def _table(run: Run, draws: list[dict[str, Any]], maxima: list[dict[str, Any]]) -> None:
    truths = np.array([draw["truth"] for draw in draws])
    betas = np.array([[fit["beta"] for fit in fits] for fits in (draws, maxima)])
    found, true = np.abs(betas) > THRESHOLD, truths != 0

    def each(fits: list[dict[str, Any]], name: str) -> str:
        return ", ".join(f"{fit[name]:.2f}" for fit in fits)

    run.table(
        "section-5.4",
        "logistic regression with random effects",
        ["", "thesis", "SAPG", "exact maximum"],
        [
            [f"true coefficients found, of {ACTIVE}", "most", *(found & true).sum(axis=2).mean(axis=1)],
            [f"false ones, of {COVARIATES - ACTIVE}", None, *(found & ~true).sum(axis=2).mean(axis=1)],
            ["‖β‖₁, true over estimated", None, *(truths.sum() / np.abs(betas).sum(axis=(1, 2)))],
            [
                f"σ (true: {TRUE_SIGMA:.2f})",
                "near the truth",
                *(np.mean([fit["sigma"] for fit in fits]) for fits in (draws, maxima)),
            ],
            ["σ of each data set", None, each(draws, "sigma"), each(maxima, "sigma")],
            ["the same, given the true β", None, None, each(maxima, "sigma_given_truth")],
            ["nats by which that beats the true σ", None, None, each(maxima, "nats_given_truth")],
        ],
        f"Synthetic data sets averaged: {len(draws)}. The exact maximum is that of the marginal likelihood, by "
        f"quadrature, under the thesis's penalty (Λ = {PENALTY:g}) in its ℓ1 limit. No coefficient of SAPG's is "
        f"further from it than {np.abs(betas[0] - betas[1]).max():.3f}.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
