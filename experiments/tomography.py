"""Tomography of seven peaks by variational Bayes: Fraysse and Rodet, section 5.1."""

import time
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse

import ebdeblur
from experiments.common import TRUTH, Run, show, snr_db

SIDE, ANGLES, CELLS, SIGMA = 64, 32, 95, 0.3
PEAKS = {(28, 28): 1, (25, 28): 1, (28, 25): 1, (40, 28): 0.5, (32, 38): 0.7, (48, 48): 0.8, (8, 52): 0.6}
BACK_PROJECTION, UNSUPERVISED = "filtered back-projection", "unsupervised, ν estimated"
SETTINGS: dict[str, dict[str, float]] = {
    "supervised": {"sigma": 1.0, "scale": 0.05**0.5, "nu": 0.1},  # the paper's values
    "unsupervised, ν = 0.1": {"nu": 0.1},
    UNSUPERVISED: {},
}
PUBLISHED = {BACK_PROJECTION: -2.04, "supervised": 6.00, "unsupervised, ν = 0.1": 10.06, UNSUPERVISED: None}


def radon() -> Any:
    """Parallel beams. Each quarter of a pixel is shared between the two nearest detector cells."""
    down, across = np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2
    views = []
    for angle in np.arange(ANGLES) * np.pi / ANGLES:
        view = scipy.sparse.csr_matrix((CELLS, SIDE**2))
        for dy, dx, side in product((-0.25, 0.25), (-0.25, 0.25), (0, 1)):
            position = (across + dx) * np.cos(angle) - (down + dy) * np.sin(angle) + CELLS // 2
            cell = np.floor(position).astype(int) + side
            share = (1 - np.abs(position - cell)) / 4
            view += scipy.sparse.csr_matrix((share, (cell, np.arange(SIDE**2))), shape=view.shape)
        views.append(view)
    return scipy.sparse.vstack(views, format="csr")


def phantom() -> np.ndarray:
    truth = np.zeros((SIDE, SIDE))
    for (row, column), height in PEAKS.items():
        truth[row - 1, column - 1] = height
    return truth


def reconstruct(method: str, seed: int) -> dict[str, Any]:
    matrix = radon()
    data = matrix @ phantom().ravel() + SIGMA * np.random.default_rng(seed).standard_normal(ANGLES * CELLS)
    outcome, started = {"sinogram": data.reshape(ANGLES, CELLS)}, time.process_time()
    if method == BACK_PROJECTION:
        ramped = np.fft.rfft(outcome["sinogram"], 4 * CELLS) * np.fft.rfftfreq(4 * CELLS)
        image = np.pi / ANGLES * matrix.T @ np.fft.irfft(ramped)[:, :CELLS].ravel()
    else:
        fit = ebdeblur.variational_bayes(matrix, data, **SETTINGS[method])
        image = fit.mean
        outcome |= {name: fit.trace[name] for name in ("noise.sigma", "prior.scale", "free_energy")}
    return outcome | {"image": image.reshape(SIDE, SIDE), "seconds": time.process_time() - started}


def main(run: Run) -> None:
    seeds, truth = range(run.pick(2, 10)), phantom()
    outcomes = {method: [run.cached(reconstruct, method, seed) for seed in seeds] for method in PUBLISHED}
    first = outcomes[UNSUPERVISED][0]
    with run.figure("vb-figure-5.1", "tomography, the sinogram") as axes:
        image = axes.imshow(first["sinogram"].T, cmap="gray", aspect="auto", extent=(0, 180, CELLS, 0))
        axes.set(xlabel="angle (degrees)", ylabel="detector cell")
        axes.figure.colorbar(image, label="line integral")
    with run.figure(
        "vb-figure-5.2", "tomography, the reconstructions", columns=5, panel=(2.7, 2.8)
    ) as panels:
        image = show(panels[0], truth, "truth", cmap="gray_r", vmax=1)
        for axes, (method, (outcome, *_)) in zip(panels[1:], outcomes.items(), strict=True):
            title = f"{method}\n{snr_db(outcome['image'], truth):.1f} dB"
            show(axes, outcome["image"], title, cmap="gray_r", vmax=1)
        axes.figure.colorbar(image, ax=panels, label="attenuation", shrink=0.8)
    with run.figure("vb-figure-5.3", f"tomography, {UNSUPERVISED}", columns=3) as panels:
        labels = {
            "noise.sigma": "noise σ",
            "prior.scale": "scale of the prior",
            "free_energy": "free energy (nats)",
        }
        for axes, (name, label) in zip(panels, labels.items(), strict=True):
            axes.plot(first[name], label="estimate")
            axes.set(xlabel="iteration", ylabel=label)
        panels[0].axhline(SIGMA, label="truth", **TRUTH)
        panels[0].legend()
    run.table(
        "vb-table-5.2",
        "tomography, with the unsupervised result of section 5.1.4",
        ["method", "SNR in dB, paper", "SNR in dB, ours", "our CPU s"],
        [
            [
                method,
                PUBLISHED[method],
                *np.mean([(snr_db(f["image"], truth), f["seconds"]) for f in found], axis=0),
            ]
            for method, found in outcomes.items()
        ],
        f"Means over {len(seeds)} draws of the noise. Run to convergence with ν = 0.1, the unsupervised "
        "model keeps peaks of the noise as sources; estimating ν, which is the default, removes them.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
