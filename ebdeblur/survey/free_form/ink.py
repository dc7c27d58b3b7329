"""A lens's kernels from a page of print. Strokes are too thin for a sketch of few edges, but they have only two tones.

In turns: the ink is restored, x ≥ 0; it is pushed towards none or full; and the kernel is fitted that takes that to the
picture. A kernel is as good as the ink, cut to exactly two tones, then explains the picture. Close up, a lens's coma
changes quickly, so each cell of the frame has its own, and starts from those of its neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.fourier import Grid, corner
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.blurs.kernels import aligned, framed, pruned
from ebdeblur.problem.inexact_kernel import InexactKernel
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.scene.paper import is_paper, paper_level
from ebdeblur.solve.descent.solver import ScaledDescent
from ebdeblur.survey.free_form.frame import Frame
from ebdeblur.survey.free_form.least_squares import newton_step

_RADIUS, _SIDE = 4.0, 27  # px to which the spectrum's disk is reduced, and the room for the kernel around it
_MOST_CELLS, _CELL, _WINDOW = 6, 120, 190  # along an axis; the least side of one; the side that is used
_DEPTH = 0.3  # that the darkest blurred ink is brought to; the next line is for that
_NOISE, _ERROR, _THETA, _STEPS = 0.004, 0.05, 15.0, 25
_INKED = 0.2  # of the fullest cell's energy: one with less takes its nearest neighbour's kernel
_NONE = 0.3  # of the ink's tone
_SMOOTHNESS, _LOW_FREQUENCIES = 0.05, 0.02  # of the kernel's fit, which is mainly to the gradients
# The tone that counts as full, and the faintest weight kept. Far off, a haze would take up the ink that was cut away.
_FAR, _NEAR = (0.7, 0.1), (0.85, 0.05)
_SEEDS, _MOST_TURNS, _PATIENCE = 3, 20, 3
_TWO_TONES = 0.015  # of the ink's energy that the best cell may leave unexplained; a disk leaves 0.03 or more

Cell = tuple[int, ...]


@dataclass(frozen=True)
class _Fit:
    misfit: float
    kernel: np.ndarray


def kernels_from_print(frame: Frame, disk: Blur) -> tuple[np.ndarray, float] | None:
    """A kernel for each cell, (rows, columns, side, side), and their scale; None if two tones do not explain it."""
    scale = min(_RADIUS / disk["radius"], 1)
    start, values = disk.magnified(scale), frame.window(frame.whole, scale).patch.values
    if min(values.shape) < _CELL or not is_paper(values, start.deviation()):
        return None
    ink = np.nan_to_num(paper_level(values, start.deviation()) - values)
    ink *= _DEPTH / np.quantile(ink, 0.999)
    cells = tuple(min(n // _CELL, _MOST_CELLS) for n in ink.shape)
    windows = _inked_windows(ink, cells)

    # Coma is plainest, and so easiest to find, far from the middle.
    outermost = sorted(windows, key=lambda cell: -np.hypot(*(np.add(cell, 0.5) - np.divide(cells, 2))))
    fits = {cell: _fitted(windows[cell], framed(start.kernel(), _SIDE), *_FAR) for cell in outermost[:_SEEDS]}
    fits = {cell: _fitted(windows[cell], fit.kernel, *_NEAR) for cell, fit in fits.items()}
    fits = {cell: fit for cell, fit in fits.items() if fit.misfit < _TWO_TONES}
    if not fits:
        return None
    while waiting := [cell for cell in windows if cell not in fits]:
        says = {cell: _says(cell, fits) for cell in waiting}
        cell = max(waiting, key=lambda cell: says[cell].sum())
        fits[cell] = _fitted(windows[cell], _blend(says[cell], fits), *_NEAR)
    kernels = [fits[c].kernel if c in fits else _blend(_says(c, fits), fits) for c in np.ndindex(cells)]
    return np.reshape(kernels, (*cells, _SIDE, _SIDE)), scale


def _inked_windows(ink: np.ndarray, cells: Cell) -> dict[Cell, np.ndarray]:
    windows = {}
    for cell in np.ndindex(cells):
        middles = ((index + 0.5) * n / count for index, n, count in zip(cell, ink.shape, cells, strict=True))
        windows[cell] = ink[
            tuple(slice(max(int(m) - _WINDOW // 2, 0), int(m) + _WINDOW // 2) for m in middles)
        ]
    energy = {cell: np.square(ndimage.gaussian_laplace(window, 3)).sum() for cell, window in windows.items()}
    return {cell: window for cell, window in windows.items() if energy[cell] >= _INKED * max(energy.values())}


def _says(cell: Cell, fits: dict[Cell, _Fit]) -> np.ndarray:
    """How much each fit has to say of this cell: the near ones and the good ones."""
    return np.array(
        [np.hypot(*np.subtract(cell, other)) ** -4 / fit.misfit**2 for other, fit in fits.items()]
    )


def _blend(says: np.ndarray, fits: dict[Cell, _Fit]) -> np.ndarray:
    return np.average([fit.kernel for fit in fits.values()], axis=0, weights=says)


def _fitted(ink: np.ndarray, kernel: np.ndarray, full: float, faint: float) -> _Fit:
    """The best of the turns. Left to go on, they would shrink the strokes to dots."""
    grid = Grid.around(ink.shape, kernel.shape)
    data, counts, scene = np.zeros((3, *grid.shape), np.float32)
    data[corner(ink.shape)] = ink
    counts[corner(ink.shape)][_SIDE // 2 : -(_SIDE // 2), _SIDE // 2 : -(_SIDE // 2)] = 1
    data *= counts
    emphasis = (grid.laplacian + np.float32(_LOW_FREQUENCIES)) * grid.size

    def explained(tones: np.ndarray, transfer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of these tones at the depth that fits best, and the residual."""
        scene[corner(ink.shape)] = tones
        spectrum = grid.forward(scene)
        blurred = grid.inverse(spectrum * transfer, destroy=True) * counts
        depth = np.vdot(blurred, data) / max(np.vdot(blurred, blurred), np.float32(1e-20))
        return depth * spectrum, depth * blurred - data

    fits: list[_Fit] = []
    for _ in range(_MOST_TURNS):
        problem = InexactKernel.stated(
            Patch(ink[None].astype(np.float32)), kernel, _ERROR, _NOISE, SharedEdges({"theta": _THETA})
        )
        (x,) = ScaledDescent(_STEPS, 0).solve(problem).picture
        x /= np.sqrt(np.sum(x**4) / np.sum(x**2))
        transfer = grid.transfer(kernel)
        fits.append(
            _Fit(float(np.square(explained(x > 0.5, transfer)[1]).sum() / np.square(data).sum()), kernel)
        )
        best = min(fits, key=lambda fit: fit.misfit)
        if not any(fit is best for fit in fits[-_PATIENCE:]):
            break
        sharp, residual = explained(np.clip((x - _NONE) / (full - _NONE), 0, 1), transfer)
        power = (sharp.real**2 + sharp.imag**2) * emphasis
        ridge = _SMOOTHNESS * power.mean() * grid.laplacian
        slope = np.conj(sharp) * grid.forward(residual) * emphasis + ridge * transfer
        kernel = aligned(pruned(newton_step(kernel, grid, slope, power + ridge, 0.0), faint, 0.02), _SIDE)
    return best
