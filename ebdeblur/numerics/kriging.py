"""Fill the rim and the holes of a frame with their mean under a stationary Gaussian model."""

from functools import reduce
from itertools import product

import numpy as np
import scipy.fft

from ebdeblur.numerics.fourier import Grid, Shape, corner
from ebdeblur.numerics.jit import inline, kernel

_MOST_ITERATIONS = 60
_TOLERANCE = 0.003  # nats per unknown pixel that may be left above the optimum
_RIDGE = 1e-6  # keeps the Toeplitz systems positive in the face of float32 rounding


def smooth_fill(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill what is not known from ever coarser averages of what is."""
    if known.all() or not known.any():
        return np.where(known, values, np.float32(0))
    total, count = (_halved(np.where(known, part, np.float32(0))) for part in (values, np.float32(1)))
    coarse = smooth_fill(total / np.maximum(count, 1), count > 0)
    for axis in range(values.ndim):
        coarse = coarse.repeat(2, axis)
    return np.where(known, values, coarse[corner(values.shape)])


def _halved(field: np.ndarray) -> np.ndarray:
    field = np.pad(field, [(0, n % 2) for n in field.shape])
    phases = product((slice(0, None, 2), slice(1, None, 2)), repeat=field.ndim)
    return reduce(np.add, (field[phase[::-1]] for phase in phases))


def bridge_rim(frame: np.ndarray, shape: Shape) -> np.ndarray:
    """Extend a frame to this shape with straight lines from each edge to the opposite one."""
    field = np.empty(shape, np.float32)
    field[corner(frame.shape)] = frame
    for axis, filled in reversed(list(enumerate(frame.shape))):
        view = np.moveaxis(field[corner(frame.shape[:axis])], axis, -1)
        ramp = np.linspace(0, 1, shape[axis] - filled + 2, dtype=np.float32)[1:-1]
        view[..., filled:] = (1 - ramp) * view[..., filled - 1, None] + ramp * view[..., :1]
    return field


def krige(field: np.ndarray, unknown: np.ndarray, frame: Shape, grid: Grid, precision: np.ndarray) -> None:
    """Minimise Σ precision·|spectrum|² over the unknown pixels, in place, by conjugate gradients.

    Along each strip of the rim the problem splits by frequency into Toeplitz systems. Their exact solution
    is the preconditioner, so that a handful of iterations do what would otherwise take hundreds.
    """
    inside = corner(frame)
    has_holes = bool(unknown[inside].any())
    impulse = grid.inverse(precision.astype(np.complex64)) / np.sqrt(np.float32(grid.size))
    strips = [_Strip(impulse, axis, n) for axis, n in enumerate(frame) if n < grid.shape[axis]]

    def precondition(residual: np.ndarray) -> np.ndarray:
        step = np.zeros_like(residual)
        if has_holes:
            step[inside] = residual[inside] / impulse.flat[0]
        for strip in strips:
            strip.add_solution(residual, step)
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
    """The rim from index `first` on along one axis, across the whole of the others."""

    def __init__(self, impulse: np.ndarray, axis: int, first: int) -> None:
        self._axis, self._first, self._others = axis, first, tuple(range(1, impulse.ndim))
        lags = self._transformed(np.moveaxis(impulse, axis, 0)[:-first])
        self._lags = lags.reshape(len(lags), -1).T.copy()
        self._lags[:, 0] += _RIDGE * np.abs(self._lags[:, 0]).max()

    def add_solution(self, residual: np.ndarray, step: np.ndarray) -> None:
        residual, step = (np.moveaxis(field, self._axis, 0)[self._first :] for field in (residual, step))
        sides = self._transformed(residual)
        solutions = solve_toeplitz(self._lags, sides.reshape(len(sides), -1).T.copy())
        step += scipy.fft.irfftn(solutions.T.reshape(sides.shape), step.shape[1:], self._others)

    def _transformed(self, lines: np.ndarray) -> np.ndarray:
        return scipy.fft.rfftn(lines.astype(float), axes=self._others)


def solve_toeplitz(lags: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Many Hermitian systems, each given by its first column."""
    solutions = np.zeros_like(sides)
    forward, previous = np.empty((2, lags.shape[1]), np.complex128)
    _levinson(lags, sides, forward, previous, solutions)
    return solutions


@inline
def _product(a: complex, b: complex) -> complex:
    """Numba's own looks after infinities, and takes a second to compile."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@kernel
def _levinson(
    lags: np.ndarray, sides: np.ndarray, forward: np.ndarray, previous: np.ndarray, solutions: np.ndarray
) -> None:
    """Allocating an array here, or assigning one to a slice, would take seconds to compile."""
    count, size = lags.shape
    for k in range(count):
        t, x = lags[k], solutions[k]
        forward[0] = 1 / t[0].real
        x[0] = _product(sides[k, 0], forward[0])
        for n in range(1, size):
            leak = overshoot = 0j
            for i in range(n):
                leak += _product(t[n - i], forward[i])
                overshoot += _product(t[n - i], x[i])
                previous[i] = forward[i]
            left = 1 - leak.real * leak.real - leak.imag * leak.imag
            scale, previous[n] = 1 / left if left > 1e-12 else 1e12, 0
            for i in range(n + 1):
                raw = previous[i] - _product(leak, previous[n - i].conjugate())
                forward[i] = complex(scale * raw.real, scale * raw.imag)
            for i in range(n + 1):
                x[i] += _product(sides[k, n] - overshoot, forward[n - i].conjugate())
