"""The kernel's half of a turn: a quadratic that is diagonal in Fourier, minimised over small non-negative kernels.

FISTA (Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems"):

    k ← max(z − (A·z − b)/‖A‖, 0),   z ← k + (n − 1)/(n + 2)·(k − k_before)

A is a convolution of which only the lags within the kernel matter, so each step runs on a grid of twice its side.
"""

import numpy as np

from ebdeblur.numerics.fft.planes import irfft2, rfft2
from ebdeblur.numerics.fourier import Grid, fast_length

_STEPS = 50  # each turn starts from the last one's kernel, so none has to converge


def newton_step(
    kernel: np.ndarray, grid: Grid, slope: np.ndarray, curvature: np.ndarray, price: np.ndarray | float
) -> np.ndarray:
    """The k ≥ 0 that minimises mean(Re(conj(slope)·ΔH) + curvature·|ΔH|²/2) + Σ price·k, with ΔH its change."""
    side = len(kernel)
    small = Grid((fast_length(2 * side - 1),) * 2)
    lags = grid.transfer_adjoint(curvature.astype(np.complex64), (2 * side - 1,) * 2) / grid.size
    response = small.transfer(lags).real
    step = 1 / max(float(response.max()), 1e-30)
    response *= step

    def convolved(field: np.ndarray) -> np.ndarray:
        spectrum = response * rfft2(field, small.shape)
        return irfft2(spectrum, small.shape, 1 / small.size, destroy=True, out=np.empty_like(field))

    kernel = ahead = kernel.astype(np.float32)
    gradient = grid.transfer_adjoint(slope, kernel.shape) / grid.size + price
    target = convolved(kernel) - (step * gradient).astype(np.float32)
    for count in range(_STEPS):
        before, kernel = kernel, np.maximum(ahead - convolved(ahead) + target, 0)
        ahead = kernel + count / (count + 3) * (kernel - before)
    return kernel
