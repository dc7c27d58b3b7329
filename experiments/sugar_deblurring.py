"""SUGAR section 5.3 and figure 5: total-variation deblurring, tuned on the projection risk."""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import ebdeblur
from experiments.common import Run, mse_db, psnr, show
from experiments.sugar_common import draw_risks, filter_bank, sweep

_SIGMA = 10.0
_WIDTH = 2**0.5  # the kernel exp(−r²/2²), of "radius 2"
_KEPT = 0.2  # of the frequencies; the paper sets the weakest 80 % to zero


def deblurring(truth: np.ndarray) -> dict[str, Any]:
    fy, fx = scipy.fft.fftfreq(truth.shape[0])[:, None], scipy.fft.rfftfreq(truth.shape[1])
    passed = np.pi * (fy**2 + fx**2) <= _KEPT
    transfer = np.exp(-2 * (np.pi * _WIDTH) ** 2 * (fy**2 + fx**2))
    blur, inverse, projection = (filter_bank([passed * transfer**power], truth.shape) for power in (1, -1, 0))
    flat = truth.ravel()
    data = blur @ flat + _SIGMA * np.random.default_rng(0).standard_normal(flat.size)

    tv = ebdeblur.Penalty("l21", _gradient(truth.shape), rows=2)
    found = sweep(
        partial(ebdeblur.sugar, blur, data, _SIGMA, tv, risk="projection"),
        lambda x: (np.sum((x - flat) ** 2), np.sum((projection @ (x - flat)) ** 2)),
    )
    return {**found, "data": data, "least_squares": inverse @ data}


def _gradient(shape: tuple[int, ...]) -> LinearOperator:
    def forward(x: np.ndarray) -> np.ndarray:
        x = x.reshape(shape)
        return np.stack([np.roll(x, -1, axis) - x for axis in (0, 1)]).ravel()

    def adjoint(slopes: np.ndarray) -> np.ndarray:
        down, across = slopes.reshape(2, *shape)
        return (np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across).ravel()

    size = shape[0] * shape[1]
    return LinearOperator((2 * size, size), forward, adjoint, dtype=np.float32)


def main(run: Run) -> None:
    ((name, truth),) = run.images(["flinstones"], side=160).items()
    found = run.cached(deblurring, truth)
    pictures = {key: found[key].reshape(truth.shape) for key in ("data", "least_squares", "x")}
    scores = {key: psnr(mse_db(picture, truth)) for key, picture in pictures.items()}
    best = psnr(10 * np.log10(found["whole"].min() / truth.size))
    run.table(
        "sugar-5.3",
        f"SUGAR 5.3: TV deblurring of `{name}`",
        ["", "ours", "paper"],
        [
            ["PSNR of least squares (dB)", scores["least_squares"], 21.02],
            ["PSNR of SUGAR (dB)", scores["x"], 24.98],
            ["PSNR at the best λ of the search (dB)", best, None],
            ["evaluations of the risk", len(found["path_risk"]), 4],
        ],
        'The paper names its picture only as "cartoon-like", so the two columns may not be of the same one.',
    )
    with run.figure("sugar-figure-5", "TV deblurring", 2, 3) as (top, bottom):
        draw_risks(top[0], top[1], found, _SIGMA, "projection")
        show(top[2], truth[:256, :256], "truth")
        for axes, key, label in zip(bottom, pictures, ("observed", "least squares", "SUGAR"), strict=True):
            show(axes, pictures[key][:256, :256], f"{label}, {scores[key]:.2f} dB")


if __name__ == "__main__":
    main(Run.from_command_line(__doc__))
