"""Find a kernel from far off: a cartoon of the scene, and the kernel that takes its edges to the picture's, in turns.

The cartoon minimises ‖y − Hx‖² + λ·#{∇x ≠ 0} by half-quadratic splitting (Xu, Zheng and Jia, "Unnatural L0 sparse
representation for natural image deblurring"), with β growing from 2λ:

    g ← ∇x where |∇x|² > λ/β, else 0,    x ← (|H|² + β·∇ᵀ∇)⁻¹·(Hᵀy + β·∇ᵀg)

Its edges are steps whatever the kernel, so the picture's soft edges ask for a kernel that is wide enough.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.jit import kernel as compiled
from ebdeblur.problem.blurs.kernels import framed, pruned
from ebdeblur.survey.free_form.canvas import Canvas, differences
from ebdeblur.survey.free_form.least_squares import newton_step

_GROWTH, _STIFFEST = 2.5, 30.0  # of β
_EDGE = 0.02  # of the contrast: a smaller step of the cartoon is shading
_RIDGE, _SMOOTHNESS = 2.0, 0.01  # on the kernel's weights and on their differences, which edges leave loose
_SIGNIFICANCE = 1.5  # the price of a weight. Without it, a few long edges grow streaks along themselves
_FAINT, _SMALL = 0.05, 0.02  # see `pruned`


def cartoon_turn(canvas: Canvas, kernel: np.ndarray, weight: float) -> np.ndarray:
    """A better kernel, in the same square. `weight` is λ."""
    grid = canvas.grid
    transfer = grid.transfer(kernel)
    scene, spectrum = cartoon(canvas, transfer, weight)
    canvas.fill(grid.inverse(transfer * spectrum, destroy=True))

    edges = differences(scene)
    edges *= (edges[0] ** 2 + edges[1] ** 2 > _EDGE**2) & ndimage.minimum_filter(canvas.exact, 3)
    sharp = grid.forward(edges)
    errors = grid.inverse(sharp * transfer, destroy=True) - differences(canvas.data)
    errors *= canvas.exact
    power = (sharp.real**2 + sharp.imag**2).sum(axis=0) * grid.size
    ridge = _RIDGE + _SMOOTHNESS * power.mean() * grid.laplacian
    slope = (np.conj(sharp) * grid.forward(errors)).sum(axis=0) * grid.size + ridge * transfer
    chance = np.sqrt(np.mean(slope.real**2 + slope.imag**2) / grid.size)  # of the slope by any one weight
    better = newton_step(kernel, grid, slope, power + ridge, _SIGNIFICANCE * chance)
    return framed(pruned(better, _FAINT, _SMALL), len(kernel))


def cartoon(canvas: Canvas, transfer: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The scene, and its spectrum."""
    grid = canvas.grid
    target, gain = np.conj(transfer) * grid.forward(canvas.data), transfer.real**2 + transfer.imag**2
    scene, pull, stiffness = canvas.data, np.empty_like(canvas.data), 2 * weight
    while True:
        _pull_of_edges(scene, weight / stiffness, stiffness, pull)
        spectrum = grid.forward(pull)
        spectrum += target
        spectrum *= 1 / (gain + np.float32(stiffness) * grid.laplacian)
        scene, stiffness = grid.inverse(spectrum), stiffness * _GROWTH
        if stiffness > _STIFFEST:
            return scene, spectrum


@compiled
def _pull_of_edges(scene: np.ndarray, least: float, factor: float, out: np.ndarray) -> None:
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
