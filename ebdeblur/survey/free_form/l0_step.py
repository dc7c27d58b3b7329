"""Find a kernel from far off: in turns, a latent image of few edges, and the kernel that takes them to the data's.

That image minimises ‖y − Hx‖² + λ·#{∇x ≠ 0} by half-quadratic splitting (Xu, Zheng and Jia, "Unnatural L0 sparse
representation for natural image deblurring"), with β growing from 2λ:

    g ← ∇x where |∇x|² > λ/β, else 0,    x ← (|H|² + β·∇ᵀ∇)⁻¹·(Hᵀy + β·∇ᵀg)

Its edges are steps whatever the kernel, so the picture's soft edges ask for a kernel that is wide enough.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.jit import kernel as compiled
from ebdeblur.problem.blurs.kernels import framed, pruned
from ebdeblur.survey.free_form.least_squares import newton_step
from ebdeblur.survey.free_form.padded import PaddedWindow, differences

_GROWTH, _STIFFEST = 2.5, 30.0  # of β
_EDGE = 0.02  # of the contrast: a smaller step of the latent image is shading
_RIDGE, _SMOOTHNESS = 2.0, 0.01  # on the kernel's weights and on their differences, which edges leave loose
_SIGNIFICANCE = 1.5  # the price of a weight. Without it, a few long edges grow streaks along themselves
_FAINT, _SMALL = 0.05, 0.02  # see `pruned`


def l0_step(padded: PaddedWindow, kernel: np.ndarray, weight: float) -> np.ndarray:
    """A better kernel, in the same square. `weight` is λ."""
    grid = padded.grid
    transfer = grid.transfer(kernel)
    scene, spectrum = latent_image(padded, transfer, weight)
    padded.fill(grid.inverse(transfer * spectrum, destroy=True))

    edges = differences(scene)
    edges *= (edges[0] ** 2 + edges[1] ** 2 > _EDGE**2) & ndimage.minimum_filter(padded.exact, 3)
    sharp = grid.forward(edges)
    errors = grid.inverse(sharp * transfer, destroy=True) - differences(padded.data)
    errors *= padded.exact
    power = (sharp.real**2 + sharp.imag**2).sum(axis=0) * grid.size
    ridge = _RIDGE + _SMOOTHNESS * power.mean() * grid.laplacian
    slope = (np.conj(sharp) * grid.forward(errors)).sum(axis=0) * grid.size + ridge * transfer
    chance = np.sqrt(np.mean(slope.real**2 + slope.imag**2) / grid.size)  # of the slope by any one weight
    better = newton_step(kernel, grid, slope, power + ridge, _SIGNIFICANCE * chance)
    return framed(pruned(better, _FAINT, _SMALL), len(kernel))


def latent_image(padded: PaddedWindow, transfer: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The scene, and its spectrum."""
    grid = padded.grid
    target, gain = np.conj(transfer) * grid.forward(padded.data), transfer.real**2 + transfer.imag**2
    scene, pull, stiffness = padded.data, np.empty_like(padded.data), 2 * weight
    while True:
        _adjoint_of_large_steps(scene, weight / stiffness, stiffness, pull)
        spectrum = grid.forward(pull)
        spectrum += target
        spectrum *= 1 / (gain + np.float32(stiffness) * grid.laplacian)
        scene, stiffness = grid.inverse(spectrum), stiffness * _GROWTH
        if stiffness > _STIFFEST:
            return scene, spectrum


@compiled
def _adjoint_of_large_steps(scene: np.ndarray, least: float, factor: float, out: np.ndarray) -> None:
    """out = factor·∇ᵀg, where g is ∇scene without the steps whose square is under `least`."""
    rows, columns = scene.shape
    out[:] = 0
    for row in range(rows):
        below = row + 1 if row + 1 < rows else 0
        for column in range(columns):
            right = column + 1 if column + 1 < columns else 0
            down, across = scene[below, column] - scene[row, column], scene[row, right] - scene[row, column]
            if down * down + across * across > least:
                out[row, column] -= factor * (down + across)
                out[below, column] += factor * down
                out[row, right] += factor * across
