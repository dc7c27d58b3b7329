"""Thesis figures 3.6 to 3.9: what θ₀, γ, λ and c₀ do to SAPG over MYULA, on Laplace coefficients with θ = 1.

An orthogonal transform leaves white Gaussian noise as it is, so the chain runs on the coefficients themselves.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ebdeblur
from experiments.common import TRUTH, Run

_BOUNDS = (1e-3, 10.0)


@dataclass(frozen=True)
class Myula:
    """One problem, and the settings of thesis section 3.3.1."""

    side: int
    snr: int
    seed: int = 0
    iterations: int = 60
    start: float = 0.5  # θ₀
    step: float = 0.98  # γ/γmax
    smoothing: float = 5.0  # λ·L
    largest_smoothing: float = 2.0  # λmax
    gain: float = 1.0  # c₀·d


_ROLES = {  # the field, its name, its values, and the range of θ to draw
    "3.6": ("start", "θ₀", (0.01, 0.1, 0.5, 2, 5), (0, 5.2)),
    "3.7": ("step", "γ/γmax", (0.01, 0.1, 0.5, 0.98, 1.9, 2.5), (0.9, 1.05)),
    "3.8": ("smoothing", "λ·L", (0.1, 1, 5, 20, 100), (0.95, 1.05)),
    "3.9": ("gain", "c₀·d", (0.05, 0.2, 1, 5, 20), (0, 3)),
}


def myula_run(settings: Myula) -> dict[str, Any]:
    random = np.random.default_rng([settings.seed, settings.snr])
    truth = random.laplace(size=settings.side**2)
    variance = float(truth.var()) * 10 ** (-settings.snr / 10)
    observed = (truth + random.normal(0, variance**0.5, truth.size)).astype(np.float32)
    smoothing = min(settings.smoothing * variance, settings.largest_smoothing)
    step = settings.step / (1 / variance + 1 / smoothing)

    def kernel(x: np.ndarray, theta: float, rng: np.random.Generator) -> np.ndarray:
        force = (x - observed) / variance + np.clip(x / smoothing, -float(theta), float(theta))
        return x - step * force + (2 * step) ** 0.5 * rng.standard_normal(x.size, np.float32)

    found = ebdeblur.sapg(
        lambda x, theta: x.size / theta - np.abs(x).sum(dtype=float),
        settings.start,
        observed,
        kernel=kernel,
        step=settings.gain / truth.size,
        bounds=_BOUNDS,
        log_scale=True,
        warm_up=0,
        iterations=settings.iterations,
        burn_in=settings.iterations * 2 // 3,
        seed=random,
    )
    return {"theta": found.theta, "iterates": np.append(settings.start, found.iterates)}


def main(run: Run) -> None:
    usual = Myula(side=run.pick(128, 256), snr=20, iterations=150)
    for number, (field, symbol, values, limits) in _ROLES.items():
        title = f"the role of {symbol} at {usual.snr} dB"
        with run.figure(f"figure-{number}", title, panel=(7.5, 4)) as axes:
            for value in values:
                case = run.cached(myula_run, replace(usual, **{field: value}))
                axes.plot(case["iterates"], label=f"{symbol} = {value:g}: ends at {case['iterates'][-1]:.3f}")
            axes.axhline(1, label="true θ", **TRUTH)
            axes.set(xlabel="iteration", ylabel="θ", ylim=limits)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
