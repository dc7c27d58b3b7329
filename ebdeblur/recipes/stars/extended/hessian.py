"""Compiled passes of the extended light's solver, on a periodic grid.

D is the Hessian: second differences down and across, and √2 times the mixed one, so that DᵀD is the Laplacian's
square. Each split keeps s = z + u, as in `solve/minimise.py`.
"""

import numpy as np

from ebdeblur.numerics.jit import inline, kernel

RELAXATION = np.float32(1.7)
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
def add_adjoint(z: np.ndarray, scale: np.float32, out: np.ndarray) -> None:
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
            out[i, j] += scale * (straight + _ROOT_TWO * mixed)


@kernel
def shrink_step(value: np.ndarray, state: np.ndarray, kept: np.ndarray) -> None:
    """The split whose prox is kept·s. `value` comes as Dx, and leaves as 2·prox(s) − s."""
    for k in range(len(value)):
        for i in range(kept.shape[0]):
            for j in range(kept.shape[1]):
                s = state[k, i, j] + RELAXATION * (value[k, i, j] - kept[i, j] * state[k, i, j])
                state[k, i, j], value[k, i, j] = s, _TWO * kept[i, j] * s - s


@kernel
def floor_step(
    x: np.ndarray, state: np.ndarray, floor: np.ndarray, scale: np.float32, out: np.ndarray
) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            s = state[i, j] + RELAXATION * (x[i, j] - max(state[i, j], floor[i, j]))
            state[i, j], out[i, j] = s, scale * (_TWO * max(s, floor[i, j]) - s)


@kernel
def data_step(
    value: np.ndarray, state: np.ndarray, data: np.ndarray, share: np.ndarray, bound: np.ndarray
) -> None:
    """The split whose prox goes this share of the way to the data; where they are a `bound`, only upwards.

    `value` comes as Hx, and leaves as 2·prox(s) − s.
    """
    zero = np.float32(0)
    for i in range(value.shape[0]):
        for j in range(value.shape[1]):
            gap = data[i, j] - state[i, j]
            gap = max(gap, zero) if bound[i, j] else gap
            s = state[i, j] + RELAXATION * (value[i, j] - state[i, j] - share[i, j] * gap)
            gap = data[i, j] - s
            gap = max(gap, zero) if bound[i, j] else gap
            state[i, j], value[i, j] = s, s + _TWO * share[i, j] * gap
