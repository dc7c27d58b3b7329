"""Thesis table 4.2 and figures 4.5 and 4.6: TV deblurring with σ unknown."""

from experiments.common import Run, mse_db, show
from experiments.imaging_common import BOX, Setup, draw_iterates, mean_of, restoration, unsettled_note

_SNRS = (20, 30, 40)
_SHOWN_SNR = 30
_ROWS = {  # the options, and the thesis's MSE at each SNR
    "σ known": ({}, (23.50, 21.45, 19.24)),
    "σ estimated": ({"noise": "gaussian"}, (23.53, 21.52, 19.27)),
    "σ estimated, refined": ({"noise": "gaussian", "refine": True}, (None, None, None)),
}


def main(run: Run) -> None:
    truths = run.images()
    shown = run.pick("camera", "man")
    found = {
        (label, snr): {
            name: run.cached(restoration, truth, Setup(BOX, snr, seed), options, name == shown)
            for seed, (name, truth) in enumerate(truths.items())
        }
        for label, (options, _) in _ROWS.items()
        for snr in _SNRS
    }
    rows = [[label] for label in _ROWS]
    for row, (label, (_, published)) in zip(rows, _ROWS.items(), strict=True):
        for snr, theirs in zip(_SNRS, published, strict=True):
            cases = found[label, snr].values()
            row += [mean_of(cases, "mse"), theirs, mean_of(cases, "seconds")]
    run.table(
        "table-4.2",
        "mean MSE (dB) of TV deblurring, 9×9 box",
        ["", *(column for snr in _SNRS for column in (f"{snr} dB", "thesis", "CPU s"))],
        rows,
        "The oracle is that of table 4.1, on the same observations."
        + unsettled_note(case for cases in found.values() for case in cases.values()),
    )

    cases = {label: found[label, _SHOWN_SNR][shown] for label in _ROWS}
    observed, sigma = Setup(BOX, _SHOWN_SNR, list(truths).index(shown)).observe(truths[shown])
    with run.figure("figure-4.5", f"{shown} at {_SHOWN_SNR} dB", 1, 4, (4, 4.1)) as panels:
        show(panels[0], observed, f"observed: MSE {mse_db(observed, truths[shown]):.2f} dB")
        for axes, (label, case) in zip(panels[1:], cases.items(), strict=True):
            show(axes, case["image"], f"{label}: MSE {case['mse']:.2f} dB")
    title = f"the iterates of θ and σ², {shown} at {_SHOWN_SNR} dB"
    with run.figure("figure-4.6", title, 1, 2) as (left, right):
        known = ("estimate with σ known", cases["σ known"]["prior.theta"])
        draw_iterates(left, cases["σ estimated"], "prior.theta", "θ", mark=known)
        draw_iterates(right, cases["σ estimated"], "noise.sigma", "σ²", 2, ("true σ²", sigma**2))


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
