"""Pictures and independent answers that several test files share."""

from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np

SAMPLES = Path(__file__).parent.parent / "sample_images"


@cache
def _sample(name):
    return iio.imread(SAMPLES / f"{name}.png").astype(float)


def camera(side=128):
    return _sample("camera")[80 : 80 + side, 180 : 180 + side].copy()


def astronaut(side=96):
    return _sample("astronaut")[60 : 60 + side, 170 : 170 + side].copy()


def error(image, truth):
    """Mean squared error in dB."""
    return 10 * np.log10(np.nanmean((image - truth) ** 2))


def full_transfer(kernel, shape):
    padded = np.zeros(shape)
    padded[: kernel.shape[0], : kernel.shape[1]] = kernel
    return np.fft.fft2(np.roll(padded, (-(kernel.shape[0] // 2), -(kernel.shape[1] // 2)), (0, 1)))


def full_laplacian(shape):
    fy, fx = np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])
    return 4 - 2 * np.cos(2 * np.pi * fy) - 2 * np.cos(2 * np.pi * fx)


def differences(x, spacing=(1, 1)):
    """The last axis first."""
    return np.stack([(np.roll(x, -1, axis) - x) / step for axis, step in enumerate(spacing)][::-1])


def differences_adjoint(p, spacing=(1, 1)):
    return sum((np.roll(part, 1, axis) - part) / spacing[axis] for axis, part in enumerate(p[::-1]))


def matrix_of(operator, shape):
    """A linear map on fields of this shape, as a dense matrix."""
    return np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def convolved(x, kernel):
    """Periodically, about index n // 2, by shifting."""
    centre, axes = np.array(kernel.shape) // 2, tuple(range(x.ndim))
    return sum(weight * np.roll(x, np.array(at) - centre, axes) for at, weight in np.ndenumerate(kernel))
