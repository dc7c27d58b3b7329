"""Thesis table 4.3 and figures 4.7 to 4.10: deblurring with the ℓ1 prior on a redundant Haar frame, σ known."""

from typing import Any

from experiments.common import Run, middle, mse_db, show
from experiments.imaging_common import (
    BOX,
    Case,
    Setup,
    comparison,
    draw_changes,
    draw_close_ups,
    draw_error_curves,
    draw_iterates,
    mean_of,
    restoration,
    unsettled_note,
)

_SNRS = (20, 30, 40)
_SHOWN_SNR = 20
_CROP = 128  # an oracle and two searches for θ on whole pictures would take twenty times as long
_METHODS = {  # the label, and the thesis's MSE at each SNR
    "oracle": ("oracle", (24.23, 22.70, 20.56)),
    "sapg": ("empirical Bayes", (24.40, 22.80, 20.70)),
    "tight": ("empirical Bayes, atoms=tight", (24.40, 22.80, 20.70)),
    "discrepancy": ("discrepancy", (25.09, 23.57, 21.38)),
    "hierarchical": ("hierarchical", (25.01, 23.23, 20.89)),
}


def main(run: Run) -> None:
    truths = run.images()
    shown = run.pick(tuple(truths)[:2], ("boat", "mandrill"))
    setups = {(name, snr): Setup(BOX, snr, seed) for seed, name in enumerate(truths) for snr in _SNRS}
    whole = {
        (name, snr): run.cached(restoration, truths[name], setup, {"prior": "wavelet"}, name in shown)
        for (name, snr), setup in setups.items()
    }
    crops = {}
    for (name, snr), setup in setups.items():
        crop = middle(truths[name], _CROP)
        tight = run.cached(restoration, crop, setup, {"prior": "wavelet:atoms=tight"})
        crops[name, snr] = run.cached(comparison, crop, setup, "wavelet", name in shown)
        crops[name, snr] |= {"tight.mse_db": tight["mse"], "tight.converged": tight["converged"]}
    _table(run, whole, crops)

    title = f"wavelet deblurring at {_SHOWN_SNR} dB"
    with run.figure("figure-4.7", title, 2, 2, (4.8, 5.0)) as grid:
        for (left, right), name in zip(grid, shown, strict=True):
            observed, case = setups[name, _SHOWN_SNR].observe(truths[name])[0], whole[name, _SHOWN_SNR]
            show(left, observed, f"{name}, observed: MSE {mse_db(observed, truths[name]):.2f} dB")
            show(right, case["image"], f"empirical Bayes: MSE {case['mse']:.2f} dB")
    title = f"the iterates of θ, {shown[0]} at {_SHOWN_SNR} dB"
    with run.figure("figure-4.8", title, 1, 2) as (left, right):
        draw_iterates(left, whole[shown[0], _SHOWN_SNR], "prior.theta", "θ")
        draw_changes(right, whole[shown[0], _SHOWN_SNR]["prior.theta.mean"], "θ")
    where = f"the middle {_CROP}×{_CROP} pixels at {_SHOWN_SNR} dB"
    compared = {name: crops[name, _SHOWN_SNR] for name in shown}
    draw_close_ups(run, "figure-4.9", where, compared)
    with run.figure("figure-4.10", f"the error against θ, {where}", 1, 2, (5, 3.4)) as panels:
        draw_error_curves(panels, compared)


def _table(run: Run, whole: dict[tuple[str, int], Case], crops: dict[tuple[str, int], Case]) -> None:
    def mean(found: dict[tuple[str, int], Case], column: str, snr: int) -> float:
        return mean_of((case for (_, level), case in found.items() if level == snr), column)

    rows: list[list[Any]] = [["empirical Bayes, whole pictures"], ["its CPU seconds"]]
    for snr, theirs in zip(_SNRS, _METHODS["sapg"][1], strict=True):
        rows[0] += [mean(whole, "mse", snr), theirs]
        rows[1] += [mean(whole, "seconds", snr), None]
    for method, (label, published) in list(_METHODS.items())[1:]:
        rows.append([f"above the oracle: {label}"])
        for snr, theirs, best in zip(_SNRS, published, _METHODS["oracle"][1], strict=True):
            rows[-1] += [
                mean(crops, f"{method}.mse_db", snr) - mean(crops, "oracle.mse_db", snr),
                theirs - best,
            ]
    on_crops = ({"converged": case[f"{method}.converged"]} for case in crops.values() for method in _METHODS)
    run.table(
        "table-4.3",
        "mean MSE (dB) of wavelet deblurring, 9×9 box, σ known",
        ["", *(column for snr in _SNRS for column in (f"{snr} dB", "thesis"))],
        rows,
        f"Our distances from the oracle are measured on the middle {_CROP}×{_CROP} pixels of each picture. "
        "Atoms have unit length, the oracle's too, but for `atoms=tight`, which is the thesis's weighting."
        + unsettled_note([*whole.values(), *on_crops]),
    )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
