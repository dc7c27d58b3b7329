"""Thesis table 4.1 and figures 4.1 to 4.4: each way of choosing θ for TV deblurring, with σ known."""

from experiments.common import Run, mse_db, show
from experiments.imaging_common import (
    BOX,
    METHODS,
    Case,
    Setup,
    comparison,
    draw_close_ups,
    draw_error_curves,
    draw_iterates,
    mean_of,
    restoration,
)

_SNRS = (20, 30, 40)
_SHOWN_SNR = 30
_LABELS = {"oracle": "oracle", **METHODS}
_PUBLISHED = {  # the MSE at each SNR
    "oracle": (23.29, 21.39, 19.06),
    "sapg": (23.50, 21.45, 19.24),
    "discrepancy": (23.73, 21.87, 19.78),
    "hierarchical": (25.07, 22.84, 19.84),
    "sugar": (23.66, 23.16, 23.05),
}


def main(run: Run) -> None:
    truths = run.images()
    names = run.pick(tuple(truths)[:2], ("man", "goldhill"))
    setups = {(name, snr): Setup(BOX, snr, seed) for seed, name in enumerate(truths) for snr in _SNRS}
    found = {
        (name, snr): run.cached(comparison, truths[name], setup, "tv", name in names and snr == _SHOWN_SNR)
        for (name, snr), setup in setups.items()
    }
    _table(run, found)

    shown = {name: found[name, _SHOWN_SNR] for name in names}
    with run.figure("figure-4.1", f"TV deblurring at {_SHOWN_SNR} dB", 2, 2, (4.8, 5.0)) as grid:
        for row, (name, case) in zip(grid, shown.items(), strict=True):
            for axes, key, label in zip(row, ("input", "sapg"), ("observed", "empirical Bayes"), strict=True):
                show(axes, case[key], f"{name}, {label}: MSE {mse_db(case[key], case['truth']):.2f} dB")
    draw_close_ups(run, "figure-4.2", f"close-ups at {_SHOWN_SNR} dB", shown)
    with run.figure("figure-4.3", "the error against θ", 2, len(_SNRS)) as grid:
        titled = {f"{name}, SNR {snr} dB": found[name, snr] for name in names for snr in _SNRS}
        draw_error_curves(grid.ravel(), titled)
    with run.figure("figure-4.4", f"the iterates of SAPG at {_SHOWN_SNR} dB", 1, 2) as panels:
        for axes, name in zip(panels, names, strict=True):
            case = run.cached(restoration, truths[name], setups[name, _SHOWN_SNR], {})
            draw_iterates(axes, case, "prior.theta", "θ", mark=("oracle", shown[name]["oracle.theta"]))
            axes.set_title(name)


def _table(run: Run, found: dict[tuple[str, int], Case]) -> None:
    rows = []
    for method, published in _PUBLISHED.items():
        rows.append([_LABELS[method]])
        for snr, theirs in zip(_SNRS, published, strict=True):
            cases = [case for (_, level), case in found.items() if level == snr]
            rows[-1] += [mean_of(cases, f"{method}.mse_db"), theirs, mean_of(cases, f"{method}.seconds")]
    unsettled = [
        f"{label} on `{name}` at {snr} dB"
        for (name, snr), case in found.items()
        for method, label in _LABELS.items()
        if not case[f"{method}.converged"]
    ]
    run.table(
        "table-4.1",
        "mean MSE (dB) of TV deblurring, 9×9 box, σ known",
        ["method", *(column for snr in _SNRS for column in (f"{snr} dB", "thesis", "seconds"))],
        rows,
        "Seconds are on one thread and include the MAP."
        + f" Not converged: {'; '.join(unsettled)}." * bool(unsettled),
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
