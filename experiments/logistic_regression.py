"""Empirical Bayesian logistic regression: thesis section 5.2, figures 5.1 to 5.4.

The coefficients have the prior N(θ·1, 5·I). SAPG's θ is checked against importance sampling.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_t

import ebdeblur
from experiments.common import TRUTH, Run

PRIOR_VARIANCE = 5.0
BURN_IN = 500
TRAINING_SHARE = 0.8


def patients(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Standardised covariates after a column of ones, and the 0/1 responses."""
    if run.full:  # Wisconsin breast cancer data, from Dr W. H. Wolberg, University of Wisconsin Hospitals
        table = np.loadtxt(run.data_file("breast-cancer-nomissing.data"), delimiter=",")
        covariates, responses = table[:, 1:10], table[:, 10] == 4
    else:
        rng = np.random.default_rng(0)
        responses = rng.random(683) < 0.35
        covariates = rng.standard_normal((683, 9)) + np.outer(responses, rng.uniform(0.8, 2, 9))
    standard = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)
    return np.column_stack([np.ones(len(standard)), standard]), responses.astype(float)


def fit(covariates: np.ndarray, responses: np.ndarray, iterations: int, seed: int) -> dict[str, Any]:
    samples = []

    def gradient(beta: np.ndarray, theta: float) -> np.ndarray:
        return (responses - expit(covariates @ beta)) @ covariates - (beta - theta) / PRIOR_VARIANCE

    def score(beta: np.ndarray, theta: float) -> float:
        samples.append(beta)
        return np.sum(beta - theta) / PRIOR_VARIANCE

    lipschitz = np.linalg.norm(covariates, 2) ** 2 / 4 + 1 / PRIOR_VARIANCE
    result = ebdeblur.sapg(
        score,
        0.0,
        np.zeros(covariates.shape[1]),
        gradient=gradient,
        langevin_step=1 / lipschitz,
        step=60.0,
        bounds=(-100, 100),
        burn_in=BURN_IN,
        iterations=iterations,
        seed=seed,
    )
    kept = np.array(samples[BURN_IN - iterations :: 10])
    return {"theta": result.theta, "iterates": result.iterates, "samples": kept}


def posterior_mode(covariates: np.ndarray, responses: np.ndarray, theta: float) -> np.ndarray:
    def energy(beta: np.ndarray) -> float:
        return np.sum((beta - theta) ** 2) / (2 * PRIOR_VARIANCE) - log_likelihood(
            covariates, responses, beta
        )

    return minimize(energy, np.zeros(covariates.shape[1])).x


def log_likelihood(covariates: np.ndarray, responses: np.ndarray, beta: np.ndarray) -> np.ndarray:
    odds = beta @ covariates.T
    return odds @ responses - np.logaddexp(0, odds).sum(axis=-1)


def marginal_likelihood(covariates: np.ndarray, responses: np.ndarray) -> dict[str, Any]:
    """log p(y|θ) by importance sampling from a Student-t around the mode. No Markov chain is involved."""
    mode = posterior_mode(covariates, responses, 0.0)
    chance = expit(covariates @ mode)
    hessian = (covariates.T * chance * (1 - chance)) @ covariates + np.eye(len(mode)) / PRIOR_VARIANCE
    proposal = multivariate_t(mode, np.linalg.inv(hessian), df=8, seed=0)
    draws = proposal.rvs(50_000)
    fits = np.concatenate([log_likelihood(covariates, responses, part) for part in np.array_split(draws, 25)])
    weights = fits - proposal.logpdf(draws) - len(mode) / 2 * np.log(2 * np.pi * PRIOR_VARIANCE)

    def evidence(theta: float) -> float:
        return logsumexp(
            weights - np.sum((draws - theta) ** 2, axis=1) / (2 * PRIOR_VARIANCE), b=1 / len(draws)
        )

    best = minimize_scalar(lambda theta: -evidence(theta), bounds=(-10, 10)).x
    grid = best + np.linspace(-1, 1, 21)
    return {"best": best, "grid": grid, "evidence": [evidence(theta) for theta in grid]}


def split(count: int, seed: int) -> list[np.ndarray]:
    return np.split(np.random.default_rng(seed).permutation(count), [int(TRAINING_SHARE * count)])


def held_out(covariates: np.ndarray, responses: np.ndarray, seed: int) -> dict[str, Any]:
    """The percentage of a random test set that the posterior predictive gets wrong."""
    train, test = split(len(responses), seed)
    found = fit(covariates[train], responses[train], 5000, seed)
    chance = expit(covariates[test] @ found["samples"].T).mean(axis=1)
    return {"theta": found["theta"], "error": 100 * np.mean((chance > 0.5) != responses[test])}


def draw_chain(run: Run, found: dict[str, Any], best: float) -> None:
    iterates = found["iterates"]
    counts = np.arange(1, len(iterates) + 1)
    with run.figure("figure-5.1", "logistic regression, the iterates of θ", columns=2) as (early, late):
        early.plot(counts[:BURN_IN], iterates[:BURN_IN], linewidth=0.5, label="θₙ")
        early.set(title="burn-in", yscale="symlog")
        late.plot(counts[BURN_IN:], iterates[BURN_IN:], linewidth=0.3, label="θₙ")
        late.plot(counts[BURN_IN:], iterates[BURN_IN:].cumsum() / counts[:-BURN_IN], "k", label="average")
        late.set(title="convergence", xscale="log", ymargin=0.45)  # room for the legend
        for axes in (early, late):
            axes.axhline(best, label="maximiser of p(y|θ)", **TRUTH)
            axes.set(xlabel="iteration", ylabel="θ")
            axes.legend(loc="upper right")
    with run.figure("figure-5.2", "logistic regression, marginal posteriors", 2, 5, panel=(2.2, 2)) as panels:
        for number, (axes, samples) in enumerate(zip(panels.flat, found["samples"].T, strict=True), 1):
            axes.hist(samples, 40, density=True)
            axes.set(xlabel=f"β{number}", ylabel="density" if number % 5 == 1 else "")


def main(run: Run) -> None:
    covariates, responses = patients(run)
    reference = run.cached(marginal_likelihood, covariates, responses)
    found = run.cached(fit, covariates, responses, run.pick(40_000, 300_000), 0)
    length, repetitions = run.pick((5000, 10), (20_000, 40))
    repeats = [
        run.cached(fit, covariates, responses, length, seed)["theta"] for seed in range(1, repetitions + 1)
    ]
    splits = [run.cached(held_out, covariates, responses, seed) for seed in range(run.pick(5, 30))]
    best, errors = reference["best"], [outcome["error"] for outcome in splits]

    draw_chain(run, found, best)
    with run.figure("figure-5.3", "SAPG against the maximiser of p(y|θ)", 1, 2) as (left, right):
        left.plot(reference["grid"], reference["evidence"], ".-", label="importance sampling")
        left.set(xlabel="θ", ylabel="log p(y|θ)")
        right.hist(repeats, 12, label=f"{repetitions} runs of {length} iterations")
        right.set(xlabel="SAPG's θ", ylabel="runs")
        right.margins(y=0.35)  # room for the legend
        right.locator_params(axis="y", integer=True)
        for axes in (left, right):
            axes.axvline(best, label="maximiser", **TRUTH)
            axes.legend()
    with run.figure("figure-5.4", "logistic regression, test error on one split") as axes:
        (train, test), grid = split(len(responses), 0), np.linspace(-100, 100, 81)
        modes = np.array([posterior_mode(covariates[train], responses[train], theta) for theta in grid])
        wrong = (modes @ covariates[test].T > 0) != responses[test]
        axes.plot(grid, 100 * wrong.mean(axis=1), "k", drawstyle="steps-mid", label="posterior mode")
        axes.plot(splits[0]["theta"], errors[0], "o", label="posterior predictive at SAPG's θ")
        axes.set(xlabel="θ", ylabel="mislabelled (%)")
        axes.legend()
    run.table(
        "section-5.2",
        "logistic regression",
        ["", "thesis", "ours"],
        [
            ["θ by SAPG", None, f"{found['theta']:.4f}"],
            ["maximiser of p(y given θ)", None, f"{best:.4f}"],
            ["difference (%)", "about 3", 100 * abs(found["theta"] / best - 1)],
            ["test error (%)", "2.2", np.mean(errors)],
        ],
        f"The thesis tests on one 80/20 split. Ours is the mean of {len(errors)} random ones, which range "
        f"from {min(errors):.1f} to {max(errors):.1f} %.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
