"""SUGAR section 5.2 and figure 4: complete a nearly low-rank matrix from a quarter of its entries."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import ebdeblur
from experiments.common import TRUTH, Run, show
from experiments.sugar_common import draw_risks, sweep

_OBSERVED = 0.25
_LEAST_SQUARES_ERROR = 0.9  # relative; it sets σ
_RANK_FLOOR = 1e-4  # of the largest singular value, well above single-precision rounding
_CLOSE_UP = 50


def completion(shape: tuple[int, int]) -> dict[str, Any]:
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.standard_normal((n, shape[1])))[0] for n in shape)
    truth = (left / np.arange(1, shape[1] + 1) @ right.T).ravel()
    kept = random.permutation(truth.size)[: int(_OBSERVED * truth.size)]
    mask = scipy.sparse.identity(truth.size, np.float32, format="csr")[kept]
    unseen = truth @ truth - truth[kept] @ truth[kept]
    sigma = float(np.sqrt((_LEAST_SQUARES_ERROR**2 * truth @ truth - unseen) / kept.size))
    data = truth[kept] + sigma * random.standard_normal(kept.size)

    found = sweep(
        partial(ebdeblur.sugar, mask, data, sigma, ebdeblur.Penalty("nuclear", rows=shape[0])),
        lambda x: (np.sum((x - truth) ** 2), np.sum((x - truth)[kept] ** 2)),
    )
    return {**found, "truth": truth, "least_squares": mask.T @ data, "sigma": sigma}


def main(run: Run) -> None:
    shape = run.pick((400, 60), (1000, 100))
    found = run.cached(completion, shape)
    names = {"truth": "truth", "least_squares": "least squares", "x": "SUGAR"}
    matrices = {label: found[name].reshape(shape) for name, label in names.items()}
    spectra = {label: np.linalg.svd(matrix, compute_uv=False) for label, matrix in matrices.items()}
    size = np.linalg.norm(found["truth"])
    error = {label: np.linalg.norm(matrix - matrices["truth"]) / size for label, matrix in matrices.items()}

    run.table(
        "sugar-5.2",
        f"SUGAR 5.2: completion of a {shape[0]}×{shape[1]} matrix",
        ["", "ours", "paper"],
        [
            ["relative error, least squares", error["least squares"], 0.9],
            ["relative error, SUGAR", f"{error['SUGAR']:.3f}", 0.45],
            ["relative error, best λ of the search", f"{np.sqrt(found['whole'].min()) / size:.3f}", None],
            ["rank", int(np.sum(spectra["SUGAR"] > _RANK_FLOOR * spectra["SUGAR"][0])), 57],
            ["evaluations of the risk", len(found["path_risk"]), 5],
        ],
    )
    with run.figure("sugar-figure-4", "matrix completion", 2, 3) as (top, bottom):
        draw_risks(top[0], top[1], found, found["sigma"], "prediction")
        for label, spectrum in spectra.items():
            top[2].plot(
                np.arange(1, shape[1] + 1), spectrum, label=label, **(TRUTH if label == "truth" else {})
            )
        top[2].set(xscale="log", xlabel="index", ylabel="singular value", title="spectrum")
        top[2].legend()
        reach = 3 * found["truth"].std()
        for axes, (label, matrix) in zip(bottom, matrices.items(), strict=True):
            show(
                axes,
                matrix[:_CLOSE_UP, :_CLOSE_UP],
                f"{label}, a corner",
                cmap="RdBu",
                vmin=-reach,
                vmax=reach,
            )


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
