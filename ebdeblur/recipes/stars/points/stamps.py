"""Compiled loops over the pixels round each star. A star is a row of `Stars.numbers`."""

import numpy as np

from ebdeblur.numerics.jit import inline, kernel

COLUMNS = 9  # a star's six numbers, then the plane under it


@inline
def _lookup(table: np.ndarray, fineness: int, v: float, u: float) -> tuple[float, float, float]:
    """The profile at an offset from its centre, and its two slopes."""
    middle = len(table) // 2
    v, u = v * fineness + middle, u * fineness + middle
    if not (0 <= v < 2 * middle and 0 <= u < 2 * middle):
        return 0.0, 0.0, 0.0
    i, j, one = np.uint32(v), np.uint32(u), np.uint32(1)  # unsigned indices need no test for wrapping
    above, below = table[i, j + one] - table[i, j], table[i + one, j + one] - table[i + one, j]
    top = table[i, j] + (u - j) * above
    rise = table[i + one, j] + (u - j) * below - top
    return top + (v - i) * rise, rise * fineness, (above + (v - i) * (below - above)) * fineness


@kernel
def paint(image: np.ndarray, table: np.ndarray, fineness: int, stars: np.ndarray, radii: np.ndarray) -> None:
    """Add each star out to its radius, which is stretched with it."""
    for n in range(len(stars)):
        row, column, a, b, c = stars[n, 1], stars[n, 2], 1 - stars[n, 3], -stars[n, 4], 1 - stars[n, 5]
        scale = stars[n, 0] * (a * c - b * b)
        reach = radii[n] / max(min(a, c) - abs(b), 0.5)
        for i in range(max(int(row - reach), 0), min(int(row + reach) + 1, image.shape[0])):
            half = max(reach**2 - (i - row) ** 2, 0) ** 0.5
            for j in range(max(int(column - half), 0), min(int(column + half) + 1, image.shape[1])):
                y, x = i - row, j - column
                image[i, j] += scale * _lookup(table, fineness, a * y + b * x, b * y + c * x)[0]


@kernel
def derivatives(
    table: np.ndarray,
    fineness: int,
    stars: np.ndarray,
    boxes: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """A row of `out` for each pixel of each box (top, left, bottom, right), from that box's start on."""
    for n in range(len(stars)):
        flux, a, b, c = stars[n, 0], 1 - stars[n, 3], -stars[n, 4], 1 - stars[n, 5]
        area, k = a * c - b * b, starts[n]
        for i in range(boxes[n, 0], boxes[n, 2]):
            for j in range(boxes[n, 1], boxes[n, 3]):
                y, x = i - stars[n, 1], j - stars[n, 2]
                value, dv, du = _lookup(table, fineness, a * y + b * x, b * y + c * x)
                dv, du = dv * area * flux, du * area * flux
                out[k, 0] = area * value
                out[k, 1] = -(dv * a + du * b)
                out[k, 2] = -(dv * b + du * c)
                out[k, 3] = -(dv * y + flux * value * c)
                out[k, 4] = -(dv * x + du * y - 2 * flux * value * b)
                out[k, 5] = -(du * x + flux * value * a)
                out[k, 6], out[k, 7], out[k, 8] = 1.0, y, x
                k += 1


@kernel
def products(
    slopes: np.ndarray,
    boxes: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    weight: np.ndarray,
    residual: np.ndarray,
    gram: np.ndarray,
    pull: np.ndarray,
) -> None:
    """Add JₘᵀWJₙ to `gram` for each pair (m, n), over the pixels in both boxes; and JₙᵀWr to `pull` if m = n."""
    for pair in range(len(pairs)):
        m, n, block = pairs[pair, 0], pairs[pair, 1], gram[pair]
        for i in range(max(boxes[m, 0], boxes[n, 0]), min(boxes[m, 2], boxes[n, 2])):
            first = starts[m] + (i - boxes[m, 0]) * (boxes[m, 3] - boxes[m, 1]) - boxes[m, 1]
            second = starts[n] + (i - boxes[n, 0]) * (boxes[n, 3] - boxes[n, 1]) - boxes[n, 1]
            for j in range(max(boxes[m, 1], boxes[n, 1]), min(boxes[m, 3], boxes[n, 3])):
                ours, theirs, share = slopes[first + j], slopes[second + j], weight[i, j]
                for p in range(COLUMNS):
                    weighted = share * ours[p]
                    if m == n:
                        pull[n, p] += weighted * residual[i, j]
                    for q in range(COLUMNS):
                        block[p, q] += weighted * theirs[q]
