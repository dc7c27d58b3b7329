"""What SUGAR's experiments share: periodic filters, and the panels of the risks against λ."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from experiments.common import plain_log_ticks

_FACTORS = np.geomspace(0.2, 5, 12)  # around the chosen θ; the paper also takes 12 values
_TANGENT = np.array([0.85, 1.15])


def filter_bank(responses: ArrayLike, shape: tuple[int, ...]) -> LinearOperator:
    """Periodic convolutions of a flattened picture, one after another, from their half spectra."""
    bank = np.asarray(responses, np.complex64)
    conjugate, size = bank.conj(), shape[0] * shape[1]

    def forward(x: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(bank * scipy.fft.rfft2(x.reshape(shape)), shape).ravel()

    def adjoint(bands: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(
            (conjugate * scipy.fft.rfft2(bands.reshape(-1, *shape))).sum(0), shape
        ).ravel()

    return LinearOperator((len(bank) * size, size), forward, adjoint, dtype=np.float32)


def sweep(solve: Callable[..., Any], errors: Callable[[np.ndarray], tuple[float, float]]) -> dict[str, Any]:
    """Run BFGS, then search exhaustively. `errors` gives the true error of x, and the one that SURE estimates."""
    fit = solve()
    thetas = fit.theta[0] * _FACTORS
    grid = [solve(start=theta, evaluations=1) for theta in thetas]
    whole, targeted = np.transpose([errors(point.x) for point in grid])
    return {
        "x": fit.x,
        "theta": fit.theta[0],
        "thetas": thetas,
        "sure": [point.risk for point in grid],
        "whole": whole,
        "targeted": targeted,
        **{f"path_{column}": fit.trace[column] for column in ("theta1", "risk", "gradient1")},
    }


def draw_risks(left: Any, right: Any, found: dict[str, Any], sigma: float, risk: str) -> None:
    """The paper's λ is θσ². Its curves are rescaled; here each is divided by the least true value."""
    weights, unit = found["thetas"] * sigma**2, found["targeted"].min()
    for axes in (left, right):
        axes.semilogx(weights, found["whole"] / found["whole"].min(), color="black", label="error of x")
        axes.semilogx(weights, found["targeted"] / unit, color="tab:blue", label=f"{risk} error")
        axes.set(xlabel="λ = θσ²", ylabel="squared error over its least value")
        plain_log_ticks(axes.xaxis)
    left.plot(weights, found["sure"] / unit, "o", color="tab:orange", label="SURE")
    left.set_title(f"{len(weights)} values by exhaustive search")

    path = found["path_theta1"], found["path_risk"], found["path_gradient1"]
    for number, (theta, value, slope) in enumerate(zip(*path, strict=True), 1):
        tangent = (value + slope * theta * (_TANGENT - 1)) / unit
        right.plot(
            theta * sigma**2 * _TANGENT, tangent, color="tab:green", label="SUGAR" if number == 1 else None
        )
        if number <= 2:  # the later ones crowd the minimum
            right.annotate(
                number, (theta * sigma**2, value / unit), xytext=(4, 6), textcoords="offset points"
            )
    right.plot(path[0] * sigma**2, path[1] / unit, "o", color="tab:orange", label="SURE")
    right.axvline(found["theta"] * sigma**2, color="grey", linestyle=":", label="chosen")
    right.set_title(f"{len(path[0])} evaluations by BFGS")
    left.legend()
    right.legend()
