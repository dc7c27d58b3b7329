"""Hyperspectral unmixing: thesis section 4.2, table 4.4 and figures 4.11 to 4.13."""

import time
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

import ebdeblur
from experiments.common import Run, legend_beside, show
from experiments.imaging_common import draw_changes

PUBLISHED = {  # SRE at 20, 30 and 40 dB
    "oracle": (29.38, 38.61, 47.64),
    "SAPG": (27.46, 38.42, 45.68),
    "hierarchical Bayes": (18.33, 31.72, 47.36),
}
SNRS = (20, 30, 40)
BACKGROUND = (0.1149, 0.0741, 0.2003, 0.2055, 0.4051)
PRESENT, MATERIALS = len(BACKGROUND), 12
LEAST_ANGLE = np.radians(20)
WEIGHTS = ("theta_tv", "theta_l1")


def spectra(run: Run) -> np.ndarray:
    """Bands × 12 materials: the USGS library pruned greedily, or smooth random curves."""
    if not run.full:
        curves = gaussian_filter1d(np.random.default_rng(0).standard_normal((224, MATERIALS)), 12, axis=0)
        return 0.35 * np.exp(0.4 * curves / curves.std())
    table = loadmat(run.data_file("USGS_1995_Library.mat"))["datalib"]
    library = table[np.argsort(table[:, 0]), 3:]
    directions, kept = library / np.linalg.norm(library, axis=0), [0]
    for index, direction in enumerate(directions.T):
        if np.max(direction @ directions[:, kept]) < np.cos(LEAST_ANGLE):
            kept.append(index)
    return library[:, kept]


def scene(square: int) -> np.ndarray:
    """5 × 5 squares on a mixed background. Row r mixes r materials equally, shifted along the row."""
    cells = np.zeros((PRESENT, 3 * square, PRESENT, 3 * square, MATERIALS))
    cells[..., :PRESENT] = BACKGROUND
    middle = slice(square, 2 * square)
    for row, column in np.ndindex(PRESENT, PRESENT):
        cells[row, middle, column, middle, :PRESENT] = np.roll(np.arange(PRESENT) <= row, column) / (row + 1)
    return cells.reshape(3 * square * PRESENT, -1, MATERIALS)


def observe(library: np.ndarray, truth: np.ndarray, snr: float) -> np.ndarray:
    clean = truth @ library.T
    return clean + clean.std() * 10 ** (-snr / 20) * np.random.default_rng(0).standard_normal(clean.shape)


def estimate(library: np.ndarray, truth: np.ndarray, snr: float, update: str, polish: bool) -> dict[str, Any]:
    cube, started = observe(library, truth, snr), time.process_time()
    result = ebdeblur.unmix(cube, library, update=update, polish=polish, truth=truth)
    moving = result.trace["stage"] == "sapg"
    return {
        "seconds": time.process_time() - started,
        "sre": result.report["quality"]["sre"],
        "theta": [result.report["prior"][name] for name in WEIGHTS],
        "abundances": result.abundances,
        "iterates": [result.trace[f"prior.{name}"][moving] for name in WEIGHTS],
        "means": [result.trace[f"prior.{name}.mean"][moving] for name in WEIGHTS],
    }


def oracle(library: np.ndarray, truth: np.ndarray, snr: float, points: int) -> dict[str, Any]:
    """The SRE on a grid of weights, and its maximum, refined from the best of the grid."""
    cube = observe(library, truth, snr)

    def sre(theta: np.ndarray) -> float:
        weights = dict(zip(WEIGHTS, theta, strict=True))
        return ebdeblur.unmix(cube, library, truth=truth, **weights).report["quality"]["sre"]

    grid = np.stack(np.meshgrid(np.geomspace(4, 2000, 7), np.geomspace(0.1, 1000, points)), axis=-1)
    surface = np.apply_along_axis(sre, -1, grid)
    start = np.log(grid.reshape(-1, 2)[surface.argmax()])
    options = {"initial_simplex": start + np.array([[0, 0], [0.5, 0], [0, 1]]), "maxfev": 4 * points}
    best = minimize(lambda point: -sre(np.exp(point)), start, method="Nelder-Mead", options=options)
    return {"grid": grid, "surface": surface, "theta": np.exp(best.x), "sre": -best.fun}


def draw_weights(run: Run, gradient: dict[str, Any], exact: dict[str, Any]) -> None:
    with run.figure("figure-4.12", "unmixing at 30 dB: the iterates of SAPG", columns=3) as panels:
        for index, label in enumerate(["θ of TV", "θ of ℓ1"]):
            panels[0].plot(gradient["iterates"][index], label=label)
            panels[1].plot(exact["iterates"][index], label=label)
            draw_changes(panels[2], gradient["means"][index], label)
        panels[0].set(title="gradient step (algorithm 2)", ylabel="θ")
        panels[1].set(title="exact step (algorithm 5)", ylabel="θ")
        panels[2].set(title="algorithm 2")
        for axes in panels:
            axes.set_xlabel("iteration")
            axes.legend()


def draw_surfaces(run: Run, outcomes: dict[str, list[dict[str, Any]]]) -> None:
    with run.figure(
        "figure-4.13", "SRE against the two weights; a point off the grid is on its edge", 1, 3, (5.2, 3.6)
    ) as panels:
        for index, (axes, best) in enumerate(zip(panels, outcomes["oracle"], strict=True)):
            filled = axes.contourf(*np.moveaxis(best["grid"], -1, 0), best["surface"], 14)
            axes.figure.colorbar(filled, label="SRE (dB)")
            for (label, found), style in zip(outcomes.items(), ["*r", "sw", "ok"], strict=True):
                shown = np.clip(found[index]["theta"], best["grid"][0, 0], best["grid"][-1, -1])
                axes.plot(*shown, style, markeredgecolor="k", markersize=9, label=label, clip_on=False)
            axes.set(
                title=f"SNR {SNRS[index]} dB", xscale="log", yscale="log", xlabel="θ of TV", ylabel="θ of ℓ1"
            )
        legend_beside(panels[0])


def main(run: Run) -> None:
    library, truth = spectra(run), scene(run.pick(3, 5))
    outcomes = {
        "oracle": [run.cached(oracle, library, truth, snr, run.pick(3, 7)) for snr in SNRS],
        "SAPG": [run.cached(estimate, library, truth, snr, "gradient", False) for snr in SNRS],
        "SAPG + SURE (default)": [
            run.cached(estimate, library, truth, snr, "gradient", True) for snr in SNRS
        ],
    }
    restored = outcomes["SAPG + SURE (default)"][1]["abundances"]
    with run.figure(
        "figure-4.11", "unmixing at 30 dB: the materials present", 2, PRESENT, panel=(2.2, 2.2)
    ) as panels:
        for row, label, maps in zip(panels, ["true", "estimated"], [truth, restored], strict=True):
            for material, axes in enumerate(row):
                image = show(axes, maps[..., material], f"{label} {material + 1}", cmap="viridis", vmax=1)
        axes.figure.colorbar(image, ax=panels, label="abundance")
    draw_weights(run, outcomes["SAPG"][1], run.cached(estimate, library, truth, 30, "exact", False))
    draw_surfaces(run, outcomes)

    rows = []
    for method in dict.fromkeys([*outcomes, *PUBLISHED]):
        ours = outcomes.get(method, [{}] * 3)
        pairs = zip(PUBLISHED.get(method, [None] * 3), (found.get("sre") for found in ours), strict=True)
        rows.append([method, *(value for pair in pairs for value in pair), ours[1].get("seconds")])
    run.table(
        "table-4.4",
        "SRE (dB) of hyperspectral unmixing",
        ["method", *(f"{snr} dB, {who}" for snr in SNRS for who in ("thesis", "ours")), "our CPU s, 30 dB"],
        rows,
        "The thesis does not record which five materials are present; ours are the library's first five. "
        "The SRE depends on that choice by several dB, so compare each method with the oracle in its own "
        "column. Here σ is estimated. The thesis's SAPG takes 36 to 42 s.",
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
