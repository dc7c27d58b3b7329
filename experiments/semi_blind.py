"""The semi-blind paper's sections 4.1 and 4.2: tables 1 to 10, and our part of figures 1 to 14."""

from typing import Any

import numpy as np

import ebdeblur
from experiments.common import TRUTH, Run, mse_db, plain_log_ticks, psnr, show
from experiments.imaging_common import draw_iterates
from experiments.semi_blind_common import FAMILIES, Problem, problems, shown_problem
from experiments.semi_blind_tables import write_tables

_FIGURES = ((2, 3), (4, 5), (6, 8))  # of each family's iterates and pictures
_SHAPES = (3, 3.2, 3.4, 3.5, 3.6, 3.8, 4)
_GALLERY = 6


def main(run: Run) -> None:
    found = problems(run)
    write_tables(run, found)
    pictures = list(next(iter(found.values())).values())
    rows = run.pick(1, 2)
    with run.figure("sb-figure-1", "the pictures", rows, len(pictures) // rows, (3, 3.2)) as grid:
        for axes, problem in zip(grid.flat, pictures, strict=True):
            show(axes, problem.truth, problem.name)
    for family, (iterates, restored) in zip(FAMILIES, _FIGURES, strict=True):
        _iterates(run, iterates, shown_problem(run, found, family))
        _pictures(run, restored, shown_problem(run, found, family))
    _moffat_shapes(run)
    for number, ((family, snr), by_name) in enumerate(found.items(), 9):
        some = list(by_name.values())[:_GALLERY]
        title = f"{family.name} blur at {snr} dB; PSNR and the estimated kernel"
        with run.figure(f"sb-figure-{number}", title, 2, len(some), (2.9, 3.1)) as grid:
            for (above, below), problem in zip(grid.T, some, strict=True):
                _show_observed(above, problem, problem.name)
                _show_restored(below, problem.fit(), "restored")


def _iterates(run: Run, number: int, problem: Problem) -> None:
    case, family, best = problem.fit(), problem.family, problem.best_theta()
    title = f"{family.name} blur, {problem.name} at {problem.setup.snr} dB"
    with run.figure(f"sb-figure-{number}", title, 1, len(family.parameters) + 3, (3.4, 3.0)) as panels:
        *blur, noise, prior, curve = panels
        for axes, p in zip(blur, family.parameters, strict=True):
            draw_iterates(axes, case, f"blur.{p.key}", p.symbol, p.power, ("truth", p.true))
        draw_iterates(noise, case, "noise.sigma", "σ²", 2, ("truth", case["true_sigma"] ** 2))
        draw_iterates(prior, case, "prior.theta", "θ", mark=("best PSNR", best))
        thetas, errors = problem.curve()
        curve.semilogx(thetas, psnr(errors), label="true blur and σ")
        curve.axvline(case["prior.theta"], color="black", linestyle=":", label="estimate")
        curve.axvline(best, label="best PSNR", **TRUTH)
        curve.set(xlabel="θ", ylabel="PSNR (dB)")
        plain_log_ticks(curve.xaxis)
        curve.legend(fontsize="small")


def _pictures(run: Run, number: int, problem: Problem) -> None:
    title = f"{problem.family.name} blur at {problem.setup.snr} dB; PSNR and kernel"
    with run.figure(f"sb-figure-{number}", title, 1, 4, (4, 4.1)) as panels:
        show(panels[0], problem.truth, problem.name)
        _show_observed(panels[1], problem, "observed")
        _show_restored(panels[2], problem.known_blur(), "true kernel")
        _show_restored(panels[3], problem.fit(), "estimated kernel")


def _show_observed(axes: Any, problem: Problem, label: str) -> None:
    observed = problem.observed
    show(axes, observed, f"{label}: {psnr(mse_db(observed, problem.truth)):.2f} dB")


def _show_restored(axes: Any, case: dict[str, Any], label: str) -> None:
    show(axes, case["image"], f"{label}: {psnr(case['mse']):.2f} dB")
    show(axes.inset_axes((0.82, 0.82, 0.18, 0.18)), case["kernel"], "", cmap="viridis", vmax=None)


def _moffat_shapes(run: Run) -> None:
    with run.figure("sb-figure-7", "α₂ barely changes a Moffat kernel (α₁ = 0.4)") as axes:
        for shape in _SHAPES:
            kernel = ebdeblur.blur_kernel(f"moffat:width=2.5,shape={shape},support=7")
            axes.plot(np.arange(-3, 4), kernel[3], linewidth=1, label=f"α₂ = {shape}")
        axes.set(xlabel="pixels from the centre", ylabel="weight along the middle row")
        axes.legend(fontsize="small")


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
