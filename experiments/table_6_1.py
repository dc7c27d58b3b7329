"""Thesis table 6.1 and figures 6.1 to 6.5: choose among three known blurs, by the residual and by evidence."""

from itertools import product

import numpy as np

import ebdeblur
from experiments.common import TRUTH, Run, legend_beside, middle, show
from experiments.imaging_common import (
    Case,
    Setup,
    confusion,
    draw_iterates,
    evidence_choice,
    matrix_text,
    restoration,
)

_BLURS = ["box:size=7", "box:size=9", "disk:radius=5"]
_LABELS = ("M₁, 7×7 box", "M₂, 9×9 box", "M₃, disk of 10 px")
_PUBLISHED = {
    40: [[10, 0, 0], [0, 10, 0], [0, 0, 10]],
    30: [[10, 0, 0], [0, 9, 1], [0, 0, 10]],
    20: [[10, 0, 0], [5, 5, 0], [7, 0, 3]],
}
_CLOSE_UP = 160

Key = tuple[str, int, int]  # the picture, the true blur and the SNR


def main(run: Run) -> None:
    truths = run.images()
    first, second = run.pick(tuple(truths)[:2], ("goldhill", "lake"))
    close_ups = {"6.2": [(first, 2, 30), (second, 1, 30)], "6.3": [(second, 2, 20)]}
    keys = product(truths, range(len(_BLURS)), _PUBLISHED)
    setups = {key: Setup(_BLURS[key[1]], key[2], seed) for seed, key in enumerate(keys)}
    shown = [key for keys in close_ups.values() for key in keys]
    fits = {
        key: [run.cached(restoration, truths[key[0]], setup, {"blur": blur}, key in shown) for blur in _BLURS]
        for key, setup in setups.items()
    }
    choices = {
        "evidence": {
            key: run.cached(evidence_choice, truths[key[0]], setup, _BLURS)["index"]
            for key, setup in setups.items()
        },
        "residual": {key: int(np.argmin([fit["residual"] for fit in fits[key]])) for key in setups},
    }
    run.table(
        "table-6.1",
        "how often the true blur is chosen",
        ["SNR (dB)", *(f"ours, by {criterion}" for criterion in choices), "thesis, by residual"],
        [
            [
                snr,
                *(confusion((key[1], by[key]) for key in by if key[2] == snr) for by in choices.values()),
                matrix_text(published),
            ]
            for snr, published in _PUBLISHED.items()
        ],
        f"In brackets are the confusion matrix's rows, one for each true blur: {'; '.join(_LABELS)}.",
    )

    with run.figure("figure-6.1", "the three blurs", 1, 3, (3.6, 3.2)) as panels:
        for axes, blur, label in zip(panels, _BLURS, _LABELS, strict=True):
            kernel = ebdeblur.blur_kernel(f"{blur},support=13")
            drawn = axes.imshow(kernel, cmap="gray", vmin=0, vmax=1 / 49, extent=(-6.5, 6.5, -6.5, 6.5))
            axes.set(title=label, xlabel="pixels")
        panels[0].figure.colorbar(drawn, ax=panels, label="weight")
    for number, keys in close_ups.items():
        title = "the MAP under each blur; the least residual is framed in red"
        with run.figure(f"figure-{number}", title, len(keys), 4, (3.3, 3.7), squeeze=False) as grid:
            for row, key in zip(grid, keys, strict=True):
                observed = middle(setups[key].observe(truths[key[0]])[0], _CLOSE_UP)
                show(row[0], observed, f"{key[0]}, observed at {key[2]} dB\nthrough {_LABELS[key[1]]}")
                for axes, label, fit in zip(row[1:], _LABELS, fits[key], strict=True):
                    show(axes, middle(fit["image"], _CLOSE_UP), f"{label}\nMSE {fit['mse']:.2f} dB")
                row[1 + choices["residual"][key]].spines[:].set(color=TRUTH["color"], linewidth=4)
    with run.figure("figure-6.4", f"θ under the true M₃, {first} at 30 dB") as axes:
        draw_iterates(axes, fits[first, 2, 30][2], "prior.theta", "θ")
    _scatter(run, fits, list(truths))


def _scatter(run: Run, fits: dict[Key, list[Case]], names: list[str]) -> None:
    title = "residual against error; a colour for each picture, the true blur's marker open"
    with run.figure("figure-6.5", title, len(_BLURS), len(_PUBLISHED)) as grid:
        for (name, true, snr), cases in fits.items():
            axes, colour = grid[true, list(_PUBLISHED).index(snr)], f"C{names.index(name)}"
            points = np.array([(case["residual"], case["mse"]) for case in cases])
            points[:, 0] /= points[true, 0]  # or the pictures' noise levels would hide the differences
            axes.plot(*points.T, color=colour, linewidth=0.7)
            for index, (point, marker) in enumerate(zip(points, "os^", strict=True)):
                axes.plot(*point, marker, color=colour, markerfacecolor="white" if index == true else colour)
            axes.set(
                title=f"true {_LABELS[true]}; SNR {snr} dB",
                xlabel="‖y − Hx‖² over that of the true blur",
                ylabel="MSE (dB)",
            )
        for marker, label in zip("os^", _LABELS, strict=True):
            grid[0, 0].plot([], [], marker, color="grey", label=label)
        legend_beside(grid[0, 0])


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
