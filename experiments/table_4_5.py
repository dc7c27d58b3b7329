"""Thesis table 4.5 and figures 4.14 to 4.22: denoising with total generalised variation, σ known.

θ is drawn for intensities in 0..1, as in the thesis.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from experiments.common import TRUTH, Run, legend_beside, middle, mse_db, plain_log_ticks, psnr, show
from experiments.imaging_common import (
    Case,
    Setup,
    draw_changes,
    mean_of,
    restoration,
    sweep,
    unsettled_note,
)

_PUBLISHED = {8: (27.11, 27.80), 12: (29.69, 30.21), 20: (35.48, 35.60)}  # 2000 iterations, and the oracle
_TGV = {"prior": "tgv"}
_KEYS = {"prior.theta1": "θ₁", "prior.theta2": "θ₂"}
_UNIT = 255
_CROP = 128
_FIRST, _SECOND = np.geomspace(4, 45, 7), np.geomspace(2, 128, 4)  # the grid of θ₁ and θ₂
_SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class _Study:
    run: Run
    truths: dict[str, np.ndarray]

    def setup(self, name: str, snr: int) -> Setup:
        return Setup("none", snr, list(self.truths).index(name))

    def whole(self, name: str, snr: int) -> Case:
        return self.run.cached(restoration, self.truths[name], self.setup(name, snr), _TGV, True)

    def crop(self, name: str, snr: int, **options: Any) -> Case:
        truth = middle(self.truths[name], _CROP)
        return self.run.cached(restoration, truth, self.setup(name, snr), _TGV | options, True)

    def landscape(self, name: str, snr: int) -> np.ndarray:
        """The crop's PSNR, with a row for each θ₂."""
        priors = [_prior(first, second) for second in _SECOND for first in _FIRST]
        errors = self.run.cached(sweep, middle(self.truths[name], _CROP), self.setup(name, snr), priors)[
            "mse"
        ]
        return psnr(errors).reshape(len(_SECOND), len(_FIRST))

    def best(self, name: str, snr: int) -> tuple[float, float]:
        row, column = divmod(int(self.landscape(name, snr).argmax()), len(_FIRST))
        return _FIRST[column], _SECOND[row]

    def draw_landscape(self, axes: Any, name: str, snr: int, marked: bool = True) -> None:
        surface = axes.contourf(_FIRST, _SECOND, self.landscape(name, snr), levels=14)
        axes.figure.colorbar(surface, ax=axes, label="PSNR (dB)")
        axes.plot(*(grid.ravel() for grid in np.meshgrid(_FIRST, _SECOND)), ".", color="grey", markersize=3)
        axes.plot(
            *self.best(name, snr),
            "*",
            color=TRUTH["color"],
            markersize=11,
            clip_on=False,
            label="best of the grid",
        )
        if marked:
            case = self.crop(name, snr)
            axes.plot(*(_UNIT * case[key] for key in _KEYS), "o", color="blue", label="empirical Bayes")
        axes.set(title=f"{name}, SNR {snr} dB", xlabel="θ₁", ylabel="θ₂", xscale="log", yscale="log")
        plain_log_ticks(axes.xaxis)
        plain_log_ticks(axes.yaxis)


def _prior(first: float, second: float) -> str:
    return f"tgv:theta1={first / _UNIT},theta2={second / _UNIT}"


def oracle(truth: np.ndarray, setup: Setup, start: np.ndarray) -> Case:
    """The MAP with the least error that a short search from this θ finds."""
    cases = []

    def error(logarithms: np.ndarray) -> float:
        cases.append(restoration(truth, setup, {"prior": _prior(*np.exp(logarithms))}, picture=True))
        return cases[-1]["mse"]

    simplex = np.log(start) - 0.3 * np.eye(3, 2)
    minimize(error, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 16})
    return min(cases, key=lambda case: case["mse"])


def main(run: Run) -> None:
    study = _Study(run, run.images())
    names = list(study.truths)
    pair = run.pick(names[:2], ["boat", "lake"])
    found = {snr: [study.whole(name, snr) for name in names] for snr in _PUBLISHED}
    run.table(
        "table-4.5",
        "mean PSNR (dB) of TGV denoising",
        ["SNR (dB)", "ours", "thesis", "thesis's oracle", "our CPU s"],
        [
            [snr, psnr(mean_of(cases, "mse")), *_PUBLISHED[snr], mean_of(cases, "seconds")]
            for snr, cases in found.items()
        ],
        "The thesis's column is its run of 2000 iterations."
        + unsettled_note(case for cases in found.values() for case in cases),
    )
    _effect_of_weights(study, pair[0])
    _pictures(study, pair)
    _landscapes(study, "4.17", pair, 8)
    _landscapes(study, "4.18", names[:6], 12)
    _iterates(study, pair[1])
    _repeats(study, run.pick(names[-1], "flinstones"))


def _effect_of_weights(study: _Study, name: str) -> None:
    title = f"the effect of θ₁ and θ₂ on the middle {_CROP}×{_CROP} pixels"
    with study.run.figure("figure-4.14", title, 3, 6, (2.4, 2.6)) as grid:
        for row, second in zip(grid, _SECOND[[3, 1, 0]], strict=True):
            for axes, first in zip(row[:3], _FIRST[[0, 2, 6]], strict=True):
                case = study.crop(name, 8, prior=_prior(first, second))
                show(axes, case["image"], f"θ = ({first:.0f}, {second:.0f}): {psnr(case['mse']):.1f} dB")
        figure, cells = grid[0, 0].figure, grid[0, 0].get_gridspec()
        for axes in grid[:, 3:].flat:
            axes.remove()
        wide = figure.add_subplot(cells[:, 3:])
        study.draw_landscape(wide, name, 8)
        wide.legend()


def _pictures(study: _Study, names: list[str]) -> None:
    with study.run.figure("figure-4.15", "TGV denoising at 8 dB", 2, 3, (4.2, 4.4)) as grid:
        for row, name in zip(grid, names, strict=True):
            truth, case = study.truths[name], study.whole(name, 8)
            observed, _ = study.setup(name, 8).observe(truth)
            show(row[0], truth, name)
            show(row[1], observed, f"observed: PSNR {psnr(mse_db(observed, truth)):.2f} dB")
            show(row[2], case["image"], f"empirical Bayes: PSNR {psnr(case['mse']):.2f} dB")
    with study.run.figure("figure-4.16", "at 8 dB, with the θ of the best PSNR", 1, 2, (4.8, 5.0)) as panels:
        for axes, name in zip(panels, names, strict=True):
            start = np.array([_UNIT * study.whole(name, 8)[key] for key in _KEYS])
            case = study.run.cached(oracle, study.truths[name], study.setup(name, 8), start)
            show(axes, case["image"], f"{name}: PSNR {psnr(case['mse']):.2f} dB")


def _landscapes(study: _Study, number: str, names: list[str], snr: int) -> None:
    title = f"PSNR against θ on the middle {_CROP}×{_CROP} pixels"
    columns = min(len(names), 3)
    with study.run.figure(f"figure-{number}", title, len(names) // columns, columns, (5.2, 3.6)) as grid:
        for axes, name in zip(grid.flat, names, strict=True):
            study.draw_landscape(axes, name, snr)
        legend_beside(grid.flat[0])


def _iterates(study: _Study, name: str) -> None:
    with (
        study.run.figure(
            "figure-4.19", f"the iterates of θ, {name}; θ₂ is capped at its start", 1, 3
        ) as values,
        study.run.figure(
            "figure-4.20", f"how θ settles, {name}; θ₂ has no line while it is at its cap", 1, 3
        ) as changes,
    ):
        for left, right, snr in zip(values, changes, _PUBLISHED, strict=True):
            for key, label in _KEYS.items():
                left.plot(_UNIT * study.whole(name, snr)[f"{key}.iterates"], label=label)
                draw_changes(right, study.whole(name, snr)[f"{key}.mean"], label)
            left.set(title=f"SNR {snr} dB", xlabel="iteration", ylabel="θ")
            right.set(title=f"SNR {snr} dB")
        values[0].legend()
        changes[0].legend()


def _repeats(study: _Study, name: str) -> None:
    """The thesis varies θ₀. Ours comes from the picture's spectrum, so what is left to vary is the seed."""
    cases = {f"seed {seed}": study.crop(name, 12, seed=seed) for seed in _SEEDS}
    where = f"the middle {_CROP}×{_CROP} pixels"
    title = f"SAPG with three seeds, on {where}"
    with study.run.figure("figure-4.21", title, panel=(8, 5)) as axes:
        study.draw_landscape(axes, name, 12, marked=False)
        for colour, (label, case) in zip(("blue", "black", "magenta"), cases.items(), strict=True):
            path = [_UNIT * case[f"{key}.iterates"] for key in _KEYS]
            axes.plot(*path, "o-", color=colour, markevery=[-1], linewidth=1, label=f"{label}, to its end")
        axes.legend()
    with study.run.figure("figure-4.22", f"their MAPs, {where}", 1, 3, (3.4, 3.6)) as panels:
        for axes, (label, case) in zip(panels, cases.items(), strict=True):
            show(axes, case["image"], f"{label}: PSNR {psnr(case['mse']):.2f} dB")


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
