"""Thesis section 3.2 and figures 3.1 to 3.5: denoise a picture whose Haar coefficients are Laplace with θ = 1."""

from typing import Any

import numpy as np

import ebdeblur
from experiments.common import TRUTH, Run
from experiments.myula_roles import Myula, myula_run

_LEVELS = 4
_SNRS = (10, 20, 30, 40)
_SMALL_SMOOTHING = 0.0019604
_SLOW_ITERATIONS = {0: 12_000, 10: 1200, 20: 150, 30: 100}  # what each SNR needs at that λmax
_MODELS = {  # the true noise and the assumed one
    "Gaussian noise": ("gaussian", "gaussian"),
    "Laplace noise": ("laplace", "laplace"),
    "Laplace noise taken for Gaussian": ("laplace", "gaussian"),
}


def _laplace_scene(side: int, random: np.random.Generator) -> np.ndarray:
    scene = random.laplace(size=(side >> _LEVELS,) * 2)
    for _ in range(_LEVELS):
        details = random.laplace(size=(3, *scene.shape))
        atoms = (np.outer(rows, columns) / 2 for rows in ((1, 1), (1, -1)) for columns in ((1, 1), (1, -1)))
        scene = sum(np.kron(band, atom) for band, atom in zip((scene, *details), atoms, strict=True))
    return scene


def default_run(side: int, snr: int, true_noise: str, assumed: str, seed: int) -> dict[str, Any]:
    scene = _laplace_scene(side, np.random.default_rng([seed, snr]))
    sigma = float(scene.std()) * 10 ** (-snr / 20)
    specs = {"gaussian": f"gaussian:sigma={sigma}", "laplace": f"laplace:scale={sigma / 2**0.5}"}
    observed = ebdeblur.degrade(scene, noise=specs[true_noise], seed=seed).image
    model = {"blur": "none", "prior": "wavelet:basis=orthogonal", "noise": specs[assumed]}
    result = ebdeblur.estimate_parameters(observed, boundary="periodic", threads=1, **model)
    return {"theta": result.report["prior"]["theta"]}


def main(run: Run) -> None:
    side, seeds = run.pick(128, 256), range(run.pick(8, 20))
    default = {
        label: {
            snr: [run.cached(default_run, side, snr, *noises, seed)["theta"] for seed in seeds]
            for snr in (_SNRS if label == "Gaussian noise" else _SNRS[1:])
        }
        for label, noises in _MODELS.items()
    }
    usual = {snr: [run.cached(myula_run, Myula(side, snr, seed)) for seed in seeds] for snr in _SNRS}
    slow = {
        snr: [
            run.cached(myula_run, Myula(side // 2, snr, seed, count, largest_smoothing=_SMALL_SMOOTHING))
            for seed in seeds[: len(seeds) // 2]
        ]
        for snr, count in _SLOW_ITERATIONS.items()
    }
    myula = {
        label: {snr: [case["theta"] for case in cases] for snr, cases in runs.items()}
        for label, runs in (("MYULA, λmax = 2", usual), (f"MYULA, λmax = {_SMALL_SMOOTHING:.2g}", slow))
    }
    coarse, fine = ({label: thetas} for label, thetas in myula.items())
    sizes = f"{len(seeds)} pictures of {side}×{side}"
    fewer = f"{len(seeds) // 2} pictures of {side // 2}×{side // 2}"
    gaussian = {"default sampler": default["Gaussian noise"]}
    _histograms(run, "3.1", f"Gaussian noise, {sizes}", coarse | gaussian)
    _iterates(run, "3.2", *coarse, usual)
    _histograms(run, "3.3", f"Gaussian noise, {fewer}", fine)
    _iterates(run, "3.4", *fine, slow)
    _histograms(
        run, "3.5", f"default sampler, {sizes}", {label: default[label] for label in list(_MODELS)[1:]}
    )
    run.table(
        "section-3.2",
        "the estimate of θ = 1, mean ± standard deviation",
        ["", *(f"{snr} dB" for snr in (0, *_SNRS))],
        [
            [label, *(_spread(thetas.get(snr)) for snr in (0, *_SNRS))]
            for label, thetas in (default | myula).items()
        ],
        f"The first three rows use the default sampler. {sizes}, and in the last row {fewer}; "
        "the thesis draws 500 of 256×256.",
    )


def _spread(thetas: list[float] | None) -> str | None:
    return thetas and f"{np.mean(thetas):.3f} ± {np.std(thetas, ddof=1):.3f}"


def _histograms(run: Run, number: str, title: str, rows: dict[str, dict[int, list[float]]]) -> None:
    columns = len(next(iter(rows.values())))
    title = f"estimates of θ; {title}"
    with run.figure(f"figure-{number}", title, len(rows), columns, (3.6, 2.8), squeeze=False) as grid:
        for panels, (label, by_snr) in zip(grid, rows.items(), strict=True):
            for axes, (snr, thetas) in zip(panels, by_snr.items(), strict=True):
                axes.hist(thetas, bins=8)
                axes.axvline(1, label="true θ", **TRUTH)
                axes.set(title=f"{label}\nSNR {snr} dB", xlabel="θ", ylabel="pictures")
                axes.locator_params(axis="x", nbins=4)
                axes.locator_params(axis="y", integer=True)
        grid[0, 0].legend()


def _iterates(run: Run, number: str, label: str, runs: dict[int, list[dict[str, Any]]]) -> None:
    title = f"the iterates of θ; {label}"
    with run.figure(f"figure-{number}", title, 1, len(runs), (3.6, 2.8)) as panels:
        for axes, (snr, cases) in zip(panels, runs.items(), strict=True):
            axes.plot(cases[0]["iterates"], label="θₙ")
            axes.axhline(1, label="true θ", **TRUTH)
            axes.set(title=f"SNR {snr} dB", xlabel="iteration", ylabel="θ")
            axes.locator_params(axis="x", nbins=4)
        panels[0].legend()


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
