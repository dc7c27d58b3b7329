"""Thesis table 4.1 and figures 4.1 to 4.4: each way of choosing θ for TV deblurring, with σ known."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

import ebdeblur
from experiments.common import TRUTH, Run, mse_db, show

_BLUR = {"blur": "box:size=9", "boundary": "periodic"}
_SNRS = (20, 30, 40)
_SHOWN_SNR = 30
_SHOWN = ("man", "goldhill")
_CLOSE_UP = 128
_METHODS = {  # the label, and the thesis's MSE at each SNR
    "oracle": ("oracle", (23.29, 21.39, 19.06)),
    "sapg": ("empirical Bayes", (23.50, 21.45, 19.24)),
    "discrepancy": ("discrepancy", (23.73, 21.87, 19.78)),
    "hierarchical": ("hierarchical", (25.07, 22.84, 19.84)),
    "sugar": ("SUGAR", (23.66, 23.16, 23.05)),
}


def methods(truth: np.ndarray, snr: int, seed: int) -> dict[str, Any]:
    degraded = ebdeblur.degrade(truth, snr=snr, seed=seed, **_BLUR)
    model = {**_BLUR, "noise": f"gaussian:sigma={degraded.report['noise']['sigma']}", "threads": 1}
    comparison = ebdeblur.compare(degraded.image, truth, **model)
    trace = ebdeblur.estimate_parameters(degraded.image, **model).trace
    found = {f"curve_{name}": values for name, values in comparison.report["curve"].items()}
    found |= {"iterates": trace["prior.theta"], "mean": trace["prior.theta.mean"]}
    for row in comparison.report["methods"]:
        found |= {
            f"{row['method']}_{name}": row[name] for name in ("theta", "mse_db", "seconds", "converged")
        }
    if snr == _SHOWN_SNR:
        found |= {name: image.astype(np.float32) for name, image in comparison.images.items()}
    return found


def main(run: Run) -> None:
    truths = run.images()
    found = {
        (name, snr): run.cached(methods, truth, snr, seed)
        for seed, (name, truth) in enumerate(truths.items())
        for snr in _SNRS
    }
    _table(run, found)
    shown = {name: found[name, _SHOWN_SNR] for name in run.pick(tuple(truths)[:2], _SHOWN)}
    _pictures(run, shown)
    _curves(run, found, list(shown))
    with run.figure(
        "figure-4.4", f"Thesis figure 4.4: the iterates of SAPG at {_SHOWN_SNR} dB", 1, 2
    ) as panels:
        for axes, (name, case) in zip(panels, shown.items(), strict=True):
            axes.plot(case["iterates"], label="θₙ")
            axes.plot(case["mean"], ":", linewidth=2, label="running mean")
            axes.axhline(case["oracle_theta"], label="oracle", **TRUTH)
            axes.set(title=name, xlabel="iteration, warm-up included", ylabel="θ")
            axes.legend()


def _table(run: Run, found: dict[tuple[str, int], dict[str, Any]]) -> None:
    def mean(column: str, snr: int) -> float:
        return float(np.mean([case[column] for (_, level), case in found.items() if level == snr]))

    rows = []
    for method, (label, published) in _METHODS.items():
        rows.append([label])
        for snr, theirs in zip(_SNRS, published, strict=True):
            rows[-1] += [mean(f"{method}_mse_db", snr), theirs, mean(f"{method}_seconds", snr)]
    unsettled = [
        f"{label} on `{name}` at {snr} dB"
        for (name, snr), case in found.items()
        for method, (label, _) in _METHODS.items()
        if not case[f"{method}_converged"]
    ]
    run.table(
        "table-4.1",
        "Thesis table 4.1: mean MSE (dB) of TV deblurring, 9×9 box, σ known",
        ["method", *(column for snr in _SNRS for column in (f"{snr} dB", "thesis", "seconds"))],
        rows,
        "Seconds are on one thread and include the MAP."
        + f" Not converged: {'; '.join(unsettled)}." * bool(unsettled),
    )


def _pictures(run: Run, shown: dict[str, dict[str, Any]]) -> None:
    title = f"Thesis figure 4.1: TV deblurring at {_SHOWN_SNR} dB"
    with run.figure("figure-4.1", title, 2, 2, panel=(4.8, 5.0)) as grid:
        for row, (name, case) in zip(grid, shown.items(), strict=True):
            for axes, key, label in zip(row, ("input", "sapg"), ("observed", "empirical Bayes"), strict=True):
                show(axes, case[key], f"{name}, {label}: MSE {mse_db(case[key], case['truth']):.2f} dB")

    labels = {"truth": "truth", "input": "observed"}
    labels |= {method: label for method, (label, _) in _METHODS.items() if method != "oracle"}
    title = f"Thesis figure 4.2: close-ups at {_SHOWN_SNR} dB"
    with run.figure("figure-4.2", title, 2, len(labels), panel=(2.5, 2.6)) as grid:
        for row, (name, case) in zip(grid, shown.items(), strict=True):
            middle = tuple(slice((n - _CLOSE_UP) // 2, (n + _CLOSE_UP) // 2) for n in case["truth"].shape)
            for axes, (key, label) in zip(row, labels.items(), strict=True):
                show(axes, case[key][middle], label)
            row[0].set_ylabel(name)


def _curves(run: Run, found: dict[tuple[str, int], dict[str, Any]], names: list[str]) -> None:
    with run.figure("figure-4.3", "Thesis figure 4.3: the error against θ", 2, len(_SNRS)) as grid:
        for row, name in zip(grid, names, strict=True):
            for axes, snr in zip(row, _SNRS, strict=True):
                case = found[name, snr]
                axes.semilogx(case["curve_theta"], case["curve_mse_db"], color="dimgrey")
                axes.axvline(case["oracle_theta"], label="oracle", **TRUTH)
                for marker, method in zip("oD^s", list(_METHODS)[1:], strict=True):
                    point = case[f"{method}_theta"], case[f"{method}_mse_db"]
                    axes.plot(*point, marker, label=_METHODS[method][0])
                axes.set(title=f"{name}, SNR {snr} dB", xlabel="θ", ylabel="MSE (dB)")
                axes.xaxis.set(
                    major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=""
                )
        grid[0, 0].legend()


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
