"""Fill the rim and the holes of a frame with their mean under a stationary Gaussian model."""

import numpy as np
import scipy.fft

from ebdeblur.numerics.fourier import Grid, Shape
from ebdeblur.numerics.jit import kernel

_MOST_ITERATIONS = 60
_TOLERANCE = 0.003  # nats per unknown pixel that may be left above the optimum
_RIDGE = 1e-6  # keeps the Toeplitz systems positive in the face of float32 rounding


def smooth_fill(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill what is not known from ever coarser averages of what is."""
    if known.all() or not known.any():
        return np.where(known, values, np.float32(0))
    rows, columns = values.shape
    total, count = (_halved(np.where(known, part, np.float32(0))) for part in (values, np.float32(1)))
    coarse = smooth_fill(total / np.maximum(count, 1), count > 0)
    return np.where(known, values, coarse.repeat(2, 0).repeat(2, 1)[:rows, :columns])


def _halved(field: np.ndarray) -> np.ndarray:
    field = np.pad(field, [(0, n % 2) for n in field.shape])
    return field[::2, ::2] + field[1::2, ::2] + field[::2, 1::2] + field[1::2, 1::2]


def bridge_rim(frame: np.ndarray, shape: Shape) -> np.ndarray:
    """Extend a frame to this shape with straight lines from each edge to the opposite one."""
    rows, columns = frame.shape
    field = np.empty(shape, np.float32)
    field[:rows, :columns] = frame
    for view, filled in ((field[:rows].T, columns), (field, rows)):
        ramp = np.linspace(0, 1, len(view) - filled + 2, dtype=np.float32)[1:-1, None]
        view[filled:] = (1 - ramp) * view[filled - 1] + ramp * view[0]
    return field


def krige(field: np.ndarray, unknown: np.ndarray, frame: Shape, grid: Grid, precision: np.ndarray) -> None:
    """Minimise Σ precision·|spectrum|² over the unknown pixels, in place, by conjugate gradients.

    Along each strip of the rim the problem splits by frequency into Toeplitz systems. Their exact solution
    is the preconditioner, so that a handful of iterations do what would otherwise take hundreds.
    """
    rows, columns = frame
    holes = unknown[:rows, :columns]
    has_holes = bool(holes.any())
    impulse = grid.inverse(precision.astype(np.complex64)) / np.sqrt(np.float32(grid.size))
    below, beside = _Strip(impulse, rows), _Strip(impulse.T, columns)

    def precondition(residual: np.ndarray) -> np.ndarray:
        step = np.zeros_like(residual)
        if has_holes:
            step[:rows, :columns] = residual[:rows, :columns] / impulse[0, 0]
        below.add_solution(residual, step)
        beside.add_solution(residual.T, step.T)
        return step

    residual = -grid.filter(field, precision) * unknown
    direction = precondition(residual)
    energy = float(np.vdot(residual, direction))
    # The diagonal preconditioner of the holes understates what is left.
    enough = _TOLERANCE * np.count_nonzero(unknown) * (0.01 if has_holes else 1)
    for _ in range(_MOST_ITERATIONS):
        if not energy > enough:
            break
        response = grid.filter(direction, precision)
        response *= unknown
        curvature = float(np.vdot(direction, response))
        if not curvature > 0:
            break
        field += energy / curvature * direction
        residual -= energy / curvature * response
        step = precondition(residual)
        previous, energy = energy, float(np.vdot(residual, step))
        direction *= energy / previous
        direction += step


class _Strip:
    """The rows from `first` on, across the whole width."""

    def __init__(self, impulse: np.ndarray, first: int) -> None:
        self._first = first
        self._lags = scipy.fft.rfft(impulse[: len(impulse) - first].astype(float)).T.copy()
        if self._lags.size:
            self._lags[:, 0] += _RIDGE * np.abs(self._lags[:, 0]).max()

    def add_solution(self, residual: np.ndarray, step: np.ndarray) -> None:
        if self._lags.size:
            sides = scipy.fft.rfft(residual[self._first :].astype(float)).T.copy()
            step[self._first :] += scipy.fft.irfft(solve_toeplitz(self._lags, sides).T, residual.shape[1])


@kernel
def solve_toeplitz(lags: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Levinson's recursion for many Hermitian systems, each given by its first column."""
    count, size = lags.shape
    solutions = np.zeros_like(sides)
    forward, previous = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    for k in range(count):
        t, x = lags[k], solutions[k]
        forward[:] = 0
        forward[0] = 1 / t[0].real
        x[0] = sides[k, 0] * forward[0]
        for n in range(1, size):
            leak = overshoot = 0j
            for i in range(n):
                leak += t[n - i] * forward[i]
                overshoot += t[n - i] * x[i]
            scale = 1 / max(1 - leak.real**2 - leak.imag**2, 1e-12)
            previous[:] = forward
            for i in range(n + 1):
                forward[i] = scale * (previous[i] - leak * np.conj(previous[n - i]))
            for i in range(n + 1):
                x[i] += (sides[k, n] - overshoot) * np.conj(forward[n - i])
    return solutions
