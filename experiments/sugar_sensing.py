"""SUGAR section 5.4, table 1 and figure 6: compressed sensing with one wavelet weight for each scale."""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import ebdeblur
from experiments.common import Run, mse_db, psnr, show
from experiments.sugar_common import filter_bank

_SIGMA = 10.0
# The taps sum to 1, as in a tight frame.
_DAUBECHIES = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 8
_CASES = ((1, 1), (2, 1), (3, 1), (2, 2), (3, 3))  # scales, and weights
_NEIGHBOURS = (0.75, 1.25)
_ITERATIONS = 50  # half the paper's, for half the time
_PAPER_PSNR = {"mandrill": (24.90, 24.88, 24.10, 25.06, 25.18)}  # its other two pictures are not in the data


def sensing(truth: np.ndarray, scales: int, weights: int) -> dict[str, Any]:
    """Half of the samples of a convolution with random phases. The mean is taken as known."""
    random = np.random.default_rng(0)
    phases = np.exp(1j * np.angle(scipy.fft.rfft2(random.standard_normal(truth.shape))))
    half = scipy.sparse.identity(truth.size, np.float32, format="csr")[random.permutation(truth.size)[::2]]
    operator = aslinearoperator(half) @ filter_bank([phases], truth.shape)
    data = operator @ (truth - truth.mean()).ravel() + _SIGMA * random.standard_normal(half.shape[0])

    bands = _wavelet_bands(truth.shape, scales)
    penalties = [
        ebdeblur.Penalty("l1", filter_bank(group, truth.shape)) for group in np.split(bands, weights)
    ]
    solve = partial(
        ebdeblur.sugar, operator, data, _SIGMA, penalties, solver="primal-dual", iterations=_ITERATIONS
    )
    fit = solve()
    below, above = (solve(start=factor * fit.theta, evaluations=1) for factor in _NEIGHBOURS)
    pictures = [x.reshape(truth.shape) + truth.mean() for x in (below.x, fit.x, above.x, operator.T @ data)]
    return {
        "lambda": fit.theta * _SIGMA**2,
        "sure": [point.risk / data.size for point in (below, fit, above)],
        "psnr": [psnr(mse_db(picture, truth)) for picture in pictures[:3]],
        "x": pictures[1],
        "least_squares": pictures[3],
    }


def _wavelet_bands(shape: tuple[int, ...], scales: int) -> np.ndarray:
    """The undecimated transform in two orientations, high-pass along one axis each so that none is missed."""
    frequencies = scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1])
    mirror = _DAUBECHIES[::-1] * [1, -1, 1, -1]
    smooth, bands = 1.0, []
    for scale in range(scales):
        shifts = [np.exp(-2j * np.pi * 2**scale * f) for f in frequencies]
        low, high = ([np.polyval(taps, z) for z in shifts] for taps in (_DAUBECHIES, mirror))
        bands += np.broadcast_arrays(smooth * high[1], smooth * high[0])
        smooth = smooth * low[0] * low[1]
    return np.array(bands)


def main(run: Run) -> None:
    images = run.images(run.pick(["camera"], ["mandrill", "boat"]), side=192)
    # Half the side keeps the three-weight searches to minutes.
    truths = {
        name: image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3)) for name, image in images.items()
    }
    found = {
        (name, case): run.cached(sensing, truth, *case) for name, truth in truths.items() for case in _CASES
    }
    rows = [
        [
            name,
            psnr(mse_db(outcome["least_squares"], truths[name])),
            *case,
            ", ".join(f"{weight:.2f}" for weight in outcome["lambda"]),
            *(
                f"{sure:.1f} / {score:.2f}"
                for sure, score in zip(outcome["sure"], outcome["psnr"], strict=True)
            ),
            _PAPER_PSNR[name][_CASES.index(case)] if name in _PAPER_PSNR else None,
        ]
        for (name, case), outcome in found.items()
    ]
    run.table(
        "sugar-table-1",
        "compressed sensing with wavelet analysis",
        ["image", "least squares", "scales", "weights", "λ", "0.75 λ", "λ", "1.25 λ", "paper's PSNR"],
        rows,
        "The three columns of λ hold SURE for each observation / PSNR in dB. The pictures are halved in size.",
    )
    shown = {(1, 1): "1 scale", (3, 1): "3 scales, 1 weight", (3, 3): "3 scales, 3 weights"}
    with run.figure(
        "sugar-figure-6", "compressed sensing", len(truths), 5, panel=(2.9, 3.0), squeeze=False
    ) as grid:
        for row, (name, truth) in zip(grid, truths.items(), strict=True):
            show(row[0], truth, name)
            pictures = {"least squares": found[name, (1, 1)]["least_squares"]}
            pictures |= {label: found[name, case]["x"] for case, label in shown.items()}
            for axes, (label, picture) in zip(row[1:], pictures.items(), strict=True):
                show(axes, picture, f"{label}\n{psnr(mse_db(picture, truth)):.2f} dB")


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
