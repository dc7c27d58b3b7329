"""The Hessian on a periodic plane, compiled.

D holds the second differences down and across, and √2 times the mixed one, so that DᵀD is the Laplacian's square.
"""

import numpy as np

from ebdeblur.numerics.jit import inline, kernel

_ROOT_TWO, _TWO = np.float32(2**0.5), np.float32(2)


@inline
def _sides(index: int, length: int) -> tuple[int, int]:
    return (index - 1 if index else length - 1), (index + 1 if index + 1 < length else 0)


@kernel
def hessian(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(x.shape[0]):
        up, down = _sides(i, x.shape[0])
        for j in range(x.shape[1]):
            left, right = _sides(j, x.shape[1])
            out[0, i, j] = x[up, j] + x[down, j] - _TWO * x[i, j]
            out[1, i, j] = x[i, left] + x[i, right] - _TWO * x[i, j]
            out[2, i, j] = _ROOT_TWO * (x[down, right] - x[down, j] - x[i, right] + x[i, j])


@kernel
def adjoint(z: np.ndarray, scale: np.float32, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        up, down = _sides(i, out.shape[0])
        for j in range(out.shape[1]):
            left, right = _sides(j, out.shape[1])
            straight = (
                z[0, up, j]
                + z[0, down, j]
                + z[1, i, left]
                + z[1, i, right]
                - _TWO * (z[0, i, j] + z[1, i, j])
            )
            mixed = z[2, up, left] - z[2, up, j] - z[2, i, left] + z[2, i, j]
            out[i, j] = scale * (straight + _ROOT_TWO * mixed)


@kernel
def shrink_step(
    value: np.ndarray, state: np.ndarray, kept: np.ndarray, relaxation: np.float32
) -> tuple[float, float]:
    """The split whose prox is kept·s. `value` comes as Dx, and leaves as 2·prox(s) − s.

    Returns Σ|Dx|²·(1 − kept)/kept, which is the term over ρ/2, and the squared residual.
    """
    energy = residual = 0.0
    for k in range(len(value)):
        for i in range(kept.shape[0]):
            v, s, share = value[k, i], state[k, i], kept[i]
            row_energy = row_residual = np.float32(0)
            for j in range(share.size):
                gap = v[j] - share[j] * s[j]
                row_energy += v[j] * v[j] * (np.float32(1) / share[j] - np.float32(1))
                row_residual += gap * gap
                s[j] += relaxation * gap
                v[j] = _TWO * share[j] * s[j] - s[j]
            energy, residual = energy + float(row_energy), residual + float(row_residual)
    return energy, residual
