"""Thesis figures 2.2, 3.10 and 3.11: the L-curve, and the traces that show a healthy chain."""

from typing import Any

import numpy as np

import ebdeblur
from experiments.common import TRUTH, Run
from experiments.imaging_common import BOX, Setup, sweep

_THETAS = np.geomspace(1e-3, 1, 13)
_WARM_UP = 60
_CHAINS = {"tv": ("TV deblurring", Setup(BOX, 40, 0)), "tgv": ("TGV denoising", Setup("none", 8, 0))}


def traces(truth: np.ndarray, setup: Setup, prior: str) -> dict[str, Any]:
    observed, sigma = setup.observe(truth)
    trace = ebdeblur.estimate_parameters(
        observed, prior=prior, warm_up=_WARM_UP, **setup.keywords(sigma)
    ).trace
    return {name: trace[name] for name in ("log_posterior", "g", "g.expected")}


def main(run: Run) -> None:
    ((name, truth),) = run.images(["barbara"]).items()
    with run.figure("figure-2.2", f"L-curves of TV deblurring, {name}", 1, 2) as panels:
        for axes, snr in zip(panels, (20, 40), strict=True):
            curve = run.cached(sweep, truth, Setup(BOX, snr, 0), [f"tv:theta={theta}" for theta in _THETAS])
            points, best = np.log([np.sqrt(curve["residual"]), curve["norm"]]), np.argmin(curve["mse"])
            axes.plot(*points, ".-", label=f"θ from {_THETAS[0]:g} to {_THETAS[-1]:g}")
            axes.plot(
                *points[:, best], "o", color=TRUTH["color"], label=f"least MSE: θ = {_THETAS[best]:.2g}"
            )
            axes.set(title=f"SNR {snr} dB", xlabel="log ‖y − Hx‖", ylabel="log ‖x‖")
            axes.ticklabel_format(useOffset=False)
            axes.legend()

    found = {
        f"{label}, SNR {setup.snr} dB": run.cached(traces, truth, setup, prior)
        for prior, (label, setup) in _CHAINS.items()
    }
    title = f"the log-posterior of the chain at a fixed θ, {name}"
    with run.figure("figure-3.10", title, 1, 2) as panels:
        for axes, (label, case) in zip(panels, found.items(), strict=True):
            axes.plot(case["log_posterior"][:_WARM_UP])
            axes.set(title=label, xlabel="iteration", ylabel="log p(X | y, θ) + constant")
    with run.figure("figure-3.11", f"g(X) meets its expectation, {name}", 1, 2) as panels:
        for axes, (label, case) in zip(panels, found.items(), strict=True):
            axes.plot(case["g"][_WARM_UP:], label="posterior chain")
            axes.plot(case["g.expected"][_WARM_UP:], label="under the prior")
            axes.set(title=label, xlabel="iteration", ylabel="g")
            axes.legend()


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
