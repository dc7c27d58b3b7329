"""Elliptical Moffat profiles, fitted to many cut-outs at once.

    m(d) = height·(1 + (2^(1/β) − 1)·|2·W⁻¹(d − centre)|²)^−β + a plane

W is a symmetric 2×2 matrix whose eigenvalues are the FWHM along the two axes. Each cut-out has its own, and all
share β.
"""

from dataclasses import dataclass, replace

import numpy as np

USUAL_BETA = 3.0
_BETAS = (1.3, 50.0)  # towards 1 the flux is all in the wings; at 50 the profile is a Gaussian
_STEPS = 12
_LEAST_MISFIT = 0.01  # of the light in a pixel: no real star follows the formula more closely
_TAILS = 4.0  # degrees of freedom of the residuals' Student-t law, under which a neighbour counts little
_LONGEST_STEP = 0.25  # of the width, for the centre and for the width itself
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_CENTRE, _SHAPE, _PLANE = slice(1, 3), slice(3, 6), slice(6, 9)


@dataclass(frozen=True)
class Moffats:
    height: np.ndarray
    centre: np.ndarray  # (n, 2), from the cut-out's middle pixel
    width: np.ndarray  # (n, 2, 2): W
    beta: float
    error: np.ndarray  # the standard error of the width, as a share of it
    misfit: np.ndarray  # of the core, as a share of its light
    residual: np.ndarray  # (n, side, side)
    weight: np.ndarray  # the inverse variance of each residual

    @property
    def fwhm(self) -> np.ndarray:
        return fwhm_of(self.width)

    def __getitem__(self, which: np.ndarray) -> "Moffats":
        arrays = {name: value[which] for name, value in vars(self).items() if name != "beta"}
        return replace(self, **arrays)


def fwhm_of(width: np.ndarray) -> np.ndarray:
    """The geometric mean of the two axes."""
    return np.sqrt(np.abs(np.linalg.det(width)))


def moffat(rows: np.ndarray, columns: np.ndarray, width: np.ndarray, beta: float) -> np.ndarray:
    """Of height 1, at these offsets from its centre."""
    (a, b), (_, c) = (2 * np.linalg.inv(width)).tolist()
    square = (a * rows + b * columns) ** 2 + (b * rows + c * columns) ** 2
    return (1 + (2 ** (1 / beta) - 1) * square) ** -beta


def symmetric(entries: np.ndarray) -> np.ndarray:
    """From (..., 3) to (..., 2, 2); the middle entry is the one off the diagonal."""
    return entries[..., [[0, 1], [1, 2]]]


def fit_moffats(cutouts: np.ndarray, fwhm: float, beta: float | None = None) -> Moffats:
    """Gauss-Newton on reweighted squares, from a round star of this FWHM. NaN is unobserved.

    β is estimated unless it is given: each cut-out's own nine numbers are eliminated from its equation.
    """
    count, side = cutouts.shape[:2]
    known = np.isfinite(cutouts).reshape(count, -1)
    offsets = (np.indices((side, side)).reshape(2, -1) - side // 2).astype(np.float32)
    level = np.nanmedian(cutouts.reshape(count, -1), axis=1)
    data = np.where(known, cutouts.reshape(count, -1) - level[:, None], 0)
    unit = np.maximum(np.abs(data[:, np.hypot(*offsets) <= max(fwhm / 3, 1)]).max(axis=1), 1e-20)
    data = (data / unit[:, None]).astype(np.float32)
    numbers = np.tile(np.array([1, 0, 0, 2 / fwhm, 0, 2 / fwhm, 0, 0, 0], np.float32), (count, 1))
    flatness = 1 / (beta or USUAL_BETA)
    for step in range(_STEPS + 1):
        slopes, by_flatness = _slopes(numbers, flatness, offsets)
        light = numbers[:, :1] * slopes[:, 0]
        residual = (data - light - numbers[:, _PLANE] @ slopes[0, _PLANE]) * known
        weight, misfit = _weights(residual, light, known)
        robust = weight * (_TAILS + 1) / (_TAILS + weight * residual**2)
        weighted = slopes * robust[:, None]
        gram = (weighted @ slopes.transpose(0, 2, 1)).astype(float)
        inverse = np.linalg.inv(gram + np.eye(9) * (1e-4 * gram + 1e-6))
        if step == _STEPS:
            break
        move, coupling = ((weighted @ part[..., None])[..., 0] for part in (residual, by_flatness))
        move, answer = (np.einsum("nij,nj->ni", inverse, part) for part in (move, coupling))
        if beta is None and step > 1:
            pull = np.sum(robust * by_flatness * residual) - np.sum(coupling * move)
            stiffness = np.sum(robust * by_flatness**2) - np.sum(coupling * answer)
            wanted = flatness + np.clip(pull / max(stiffness, 1e-12), -0.1, 0.1)
            change = float(np.clip(wanted, 1 / _BETAS[1], 1 / _BETAS[0])) - flatness
            flatness, move = flatness + change, move - change * answer
        numbers = _moved(numbers, move, side)
    sharpness = numbers[:, [3, 5]].mean(axis=1)
    return Moffats(
        numbers[:, 0] * unit,
        numbers[:, _CENTRE].astype(float),
        2 * np.linalg.inv(symmetric(numbers[:, _SHAPE]).astype(float)),
        1 / flatness,
        np.sqrt(np.abs(inverse[:, 3, 3] + inverse[:, 5, 5]) / 2) / sharpness,
        misfit,
        (residual * unit[:, None]).reshape(cutouts.shape),
        (weight / unit[:, None].astype(float) ** 2).reshape(cutouts.shape),
    )


def _slopes(numbers: np.ndarray, flatness: float, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The model's derivatives by height, centre, the entries of 2·W⁻¹ and the plane; and by 1/β."""
    height, row, column, a, b, c = numbers.T[:6, :, None]
    y, x = offsets[0] - row, offsets[1] - column
    v, u = a * y + b * x, b * y + c * x
    square, spread = v * v + u * u, 2**flatness - 1
    base = 1 + spread * square
    logarithm = np.log(base)
    profile = np.exp(logarithm / -flatness)
    fall = height * profile / base * (-2 * spread / flatness)
    dv, du = fall * v, fall * u
    shape = [profile, -(dv * a + du * b), -(dv * b + du * c), dv * y, dv * x + du * y, du * x]
    plane = [np.broadcast_to(part, v.shape) for part in (np.float32(1), *offsets)]
    by_flatness = logarithm / flatness**2 - square / base * float(np.log(2) * (spread + 1) / flatness)
    return np.stack(shape + plane, axis=1), height * profile * by_flatness


def _weights(residual: np.ndarray, light: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cut-out's own scatter is its noise, so one that lies on a nebula has little say."""
    squares = residual**2
    ordered = np.sort(np.where(known, squares, np.inf), axis=1)
    noise = np.take_along_axis(ordered, known.sum(axis=1, keepdims=True) // 2, 1) / _MEDIAN_SQUARE + 1e-10
    power = light**2 * known
    misfit = np.sqrt(np.sum(np.maximum(squares - noise, 0) * power, 1) / (np.sum(power**2, 1) + 1e-20))
    return known / (noise + np.maximum(misfit, _LEAST_MISFIT)[:, None] ** 2 * power), misfit


def _moved(numbers: np.ndarray, move: np.ndarray, side: int) -> np.ndarray:
    """A shortened step, which leaves a bright spot inside its cut-out."""
    sharpness = numbers[:, [3, 5]].mean(axis=1, keepdims=True)
    shares = np.c_[move[:, :1] / numbers[:, :1], move[:, _CENTRE] * sharpness, move[:, _SHAPE] / sharpness]
    numbers = numbers + move / np.maximum(np.abs(shares).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    numbers[:, _CENTRE] = numbers[:, _CENTRE].clip(-side / 4, side / 4)
    numbers[:, [3, 5]] = numbers[:, [3, 5]].clip(1 / side, 4)
    skew = 0.95 * np.sqrt(numbers[:, 3] * numbers[:, 5])
    numbers[:, 4] = numbers[:, 4].clip(-skew, skew)
    return numbers.astype(np.float32)
