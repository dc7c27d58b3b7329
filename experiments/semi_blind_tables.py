"""The semi-blind paper's tables 1 to 10. Its own numbers and those of the methods it compares are quoted."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from experiments.common import Run
from experiments.imaging_common import mean_of, unsettled_note
from experiments.semi_blind_common import FAMILIES, SNRS, Family, Problem, Problems

_METHODS = (
    "Almeida and Figueiredo",
    "Almeida and Almeida",
    "Levin et al.",
    "Orieux et al.",
    "Abdulaziz et al.",
    "the paper's SAPG",
)
# At 20 and 30 dB: the kernel's ℓ1 error, then the relative errors of each α, of log θ and of σ².
_ACCURACY = {
    "Gaussian": [(0.01, 0.0045), (0.06, 0.02), (0.07, 0.06), (0.13, 0.10), (0.01, 0.02)],
    "Laplace": [(0.02, 0.007), (0.13, 0.04), (0.13, 0.11), (0.009, 0.02)],
    "Moffat": [(0.01, 0.003), (0.09, 0.02), (0.16, 0.13), (0.15, 0.12), (0.006, 0.02)],
}
# The rest have a row for each method, and their columns at 20 dB first.
_KERNEL_ERRORS = {
    "Gaussian": [(0.15, 0.14), (0.028, 0.012), (0.033, 0.05), (0.088, 0.005), (0.015, 0.022), (0.01, 0.004)],
    "Laplace": [(0.17, 0.12), (0.19, 0.13), (0.041, 0.034), (0.1, 0.023), (0.025, 0.044), (0.018, 0.007)],
    "Moffat": [(0.13, 0.095), (0.12, 0.91), (0.1, 0.88), (0.0083, 0.012), (0.066, 0.047), (4e-6, 3e-6)],
}
_ESTIMATES = {
    "Gaussian": [
        (0.72, 0.67, 0.71, 0.61),
        (0.40, 0.32, 0.35, 0.27),
        (0.36, 0.25, 0.46, 0.48),
        (0.60, 0.53, 0.39, 0.27),
        (0.41, 0.26, 0.29, 0.28),
        (0.39, 0.29, 0.40, 0.31),
    ],
    "Laplace": [(0.73, 0.61), (0.77, 0.63), (0.27, 0.39), (0.56, 0.36), (0.33, 0.15), (0.27, 0.30)],
    "Moffat": [
        (0.73, 5.00, 0.65, 4.80),
        (0.67, 4.61, 0.60, 4.60),
        (0.38, 4.11, 0.44, 5.00),
        (0.62, 4.78, 0.44, 4.56),
        (0.10, 1.10, 0.21, 4.20),
        (0.39, 3.46, 0.40, 3.14),
    ],
}
_MINUTES = [
    (2.5, 2.9, 2.7),
    (0.85, 0.6, 1.2),
    (205, 212, 216),
    (26.18, 23.16, 25.72),
    (318.42, 50.42, 22.78),
    (167.8, 177.3, 172.6),
]


def write_tables(run: Run, found: Problems) -> None:
    for index, family in enumerate(FAMILIES):
        by_snr = [list(found[family, snr].values()) for snr in SNRS]
        _accuracy(run, 1 + index, family, by_snr)
        _beside_rivals(
            run,
            4 + index,
            f"mean ℓ1 error of the {family.name} kernel",
            {f"{snr} dB": _mean(_kernel_error, some) for snr, some in zip(SNRS, by_snr, strict=True)},
            _KERNEL_ERRORS[family.name],
        )
        estimates = {
            f"{p.symbol} (true {p.true}), {snr} dB": np.mean([p.of(problem.fit()) for problem in some])
            for snr, some in zip(SNRS, by_snr, strict=True)
            for p in family.parameters
        }
        _beside_rivals(run, 7 + index, f"mean {family.name} estimates", estimates, _ESTIMATES[family.name])
    minutes = {
        family.name: mean_of((problem.fit() for problem in found[family, 30].values()), "seconds") / 60
        for family in FAMILIES
    }
    _beside_rivals(
        run, 10, "minutes at 30 dB; ours are CPU time here, the others the paper's", minutes, _MINUTES
    )


def _accuracy(run: Run, number: int, family: Family, by_snr: list[list[Problem]]) -> None:
    measures: dict[str, Callable[[Problem], float]] = {"ℓ1 error of the kernel": _kernel_error}
    for parameter in family.parameters:
        measures[parameter.symbol] = lambda problem, p=parameter: abs(p.of(problem.fit()) / p.true - 1)
    measures |= {
        "log θ": lambda problem: abs(np.log(problem.fit()["prior.theta"]) / np.log(problem.best_theta()) - 1),
        "σ²": lambda problem: abs((problem.fit()["noise.sigma"] / problem.fit()["true_sigma"]) ** 2 - 1),
        "dB lost to the true kernel": lambda problem: problem.fit()["mse"] - problem.known_blur()["mse"],
    }
    rows: list[list[Any]] = []
    for (label, measure), published in zip(
        measures.items(), [*_ACCURACY[family.name], ("–", "–")], strict=True
    ):
        rows.append([label])
        for some, theirs in zip(by_snr, published, strict=True):
            rows[-1] += [f"{_mean(measure, some):.3f}", str(theirs)]
    run.table(
        f"sb-table-{number}",
        f"mean errors under a {family.name} blur",
        ["", *(column for snr in SNRS for column in (f"{snr} dB", "paper"))],
        rows,
        "The parameters' errors are relative; θ is set against the one with the least MSE."
        + unsettled_note(problem.fit() for some in by_snr for problem in some),
    )


def _beside_rivals(run: Run, number: int, title: str, ours: dict[str, Any], quoted: list[Any]) -> None:
    rows = [[method, *(f"{value:g}" for value in row)] for method, row in zip(_METHODS, quoted, strict=True)]
    run.table(
        f"sb-table-{number}",
        f"{title}",
        ["method", *ours],
        [*rows, ["**ebdeblur**", *(f"{value:.3f}" for value in ours.values())]],
        "Only the last row is computed; the others are quoted from the paper.",
    )


def _kernel_error(problem: Problem) -> float:
    return float(np.abs(problem.fit()["kernel"] - problem.known_blur()["kernel"]).sum())


def _mean(measure: Callable[[Problem], float], some: Iterable[Problem]) -> float:
    return float(np.mean([measure(problem) for problem in some]))
