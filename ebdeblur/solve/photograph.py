"""The MAP of a photograph whose kernel is inexact, in all its colours at once.

    minimise  Σ w·(Hx − y)²/2 + θ·Σ|∇u(x)|   over x ≥ 0,      1/w = noise + ε·‖h‖²·(H(x²) − (Hx)²)

x and y are light, and u(x) = √x if the picture is shown under a gamma curve, else x. A kernel's weights that are each
a little wrong make an error that grows with the variance of the scene beneath them, which is the second term of 1/w.
So a lamp is trusted only to say that it is a lamp, and draws no rings. w follows x every few steps.

The steps are scaled as in Daube-Witherspoon and Muehllehner ("An iterative image space reconstruction algorithm
suitable for volume ECT"), so that bright pixels move fast and dark ones slowly, and have Nesterov's momentum:

    xₖ₊₁ = max(vₖ − (vₖ + s)/dₖ·slope(vₖ), 0),   d = Hᵀ(w·(y + s)) + (v + s)·the prior's curvature
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.jit import kernel as compiled

STEPS = 60  # 150 gain 0.2 dB on real shake
_REWEIGH, _FIRST_REWEIGHING = 10, 5  # steps; by then a light has drawn itself together
_ROUNDING = 0.004  # of white: the corner of |∇u|
_LEAST_SEEN = 0.02  # a pixel of the rim that sends the frame less of its light takes shorter steps
_DEEPEST_DIVE = 0.3  # of a pixel's value, under which momentum may not take it


@dataclass(frozen=True)
class Exposure:
    """Each array is (colours, rows, columns), in shares of white."""

    light: np.ndarray  # finite everywhere
    variance: np.ndarray | float  # of its noise
    weight: np.ndarray | float = 1.0
    clipped: np.ndarray | bool = False
    root: bool = False  # whether the prior is on √x
    shift: float = 0.003  # s: darker pixels than this all move alike


def descend(seen: Exposure, kernel: np.ndarray, error: float, theta: float, steps: int = STEPS) -> np.ndarray:
    """The light of the scene over the frame. `error` is ε."""
    shape, rim = seen.light.shape, [n // 2 + 1 for n in kernel.shape]
    grid = Grid.around(shape[1:], tuple(2 * n for n in rim))
    pads = [(0, 0), *((r, whole - n - r) for r, whole, n in zip(rim, grid.shape, shape[1:], strict=True))]

    def laid(layer: np.ndarray | float, mode: str = "edge") -> np.ndarray:
        return np.pad(np.broadcast_to(float32(layer), shape), pads, mode)  # type: ignore[call-overload]

    light, noise, weight = laid(seen.light), laid(seen.variance), laid(seen.weight, "constant")
    most = laid(np.where(seen.clipped, 0, np.inf))  # of the residual: a clipped pixel is only a lower bound
    transfer, shift = grid.transfer(kernel), float32(seen.shift)
    adjoint, spread = np.conj(transfer), float32(error * np.square(kernel).sum())
    x = np.maximum(light, 0)
    ahead, level, stiffness = x.copy(), x + shift, np.zeros(grid.shape, float32)
    for count in range(steps):
        residual = grid.filter(ahead, transfer)
        if count == 0 or count % _REWEIGH == _FIRST_REWEIGHING:
            contrast = grid.filter(np.mean(ahead**2, axis=0), transfer) - np.mean(residual**2, axis=0)
            precision = 1 / (noise + spread * np.maximum(contrast, 0))
            least = _LEAST_SEEN * precision * level
            precision *= weight
            scaling = np.maximum(grid.filter(precision * level, adjoint), least)
        residual -= light
        np.minimum(residual, most, out=residual)
        residual *= precision
        shown = np.sqrt(ahead + shift) if seen.root else ahead.copy()
        _stiffen(shown, float32(theta), stiffness)
        slope, momentum = grid.filter(residual, adjoint), float32(count / (count + 3))
        _step(shown, stiffness, slope, scaling, shift, seen.root, momentum, x, ahead)
    return x[:, rim[0] : rim[0] + shape[1], rim[1] : rim[1] + shape[2]]


@compiled
def _stiffen(shown: np.ndarray, theta: float32, out: np.ndarray) -> None:
    """out = θ/|∇u|, over all colours, so that they keep their edges together. The last row and column stay 0."""
    colours, rows, columns = shown.shape
    for row in range(rows - 1):
        line = out[row]
        for j in range(columns - 1):
            line[j] = _ROUNDING**2
        for colour in range(colours):
            here, below = shown[colour, row], shown[colour, row + 1]
            for j in range(columns - 1):
                across, down = here[j + 1] - here[j], below[j] - here[j]
                line[j] += across * across + down * down
        for j in range(columns - 1):
            line[j] = theta / np.sqrt(line[j])


@compiled
def _step(
    shown: np.ndarray,
    stiffness: np.ndarray,
    slope: np.ndarray,
    scaling: np.ndarray,
    shift: float32,
    root: bool,
    momentum: float32,
    x: np.ndarray,
    ahead: np.ndarray,
) -> None:
    colours, rows, columns = shown.shape
    for colour in range(colours):
        u, g, d, old, v = shown[colour], slope[colour], scaling[colour], x[colour], ahead[colour]
        for i in range(1, rows - 1):
            for j in range(1, columns - 1):
                here, own, above, left = u[i, j], stiffness[i, j], stiffness[i - 1, j], stiffness[i, j - 1]
                pull = own * (here + here - u[i + 1, j] - u[i, j + 1])
                pull += above * (here - u[i - 1, j]) + left * (here - u[i, j - 1])
                gain = float32(0.5) / here if root else float32(1)  # du/dx
                size = v[i, j] + shift
                curvature = float32(2) * gain * gain * (own + own + above + left)
                new = max(v[i, j] - size * (g[i, j] + gain * pull) / (d[i, j] + size * curvature), float32(0))
                v[i, j] = max(new + momentum * (new - old[i, j]), float32(_DEEPEST_DIVE) * new)
                old[i, j] = new
