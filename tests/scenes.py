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


def differences(x):
    return np.stack([np.roll(x, -1, 1) - x, np.roll(x, -1, 0) - x])


def differences_adjoint(p):
    return np.roll(p[0], 1, 1) - p[0] + np.roll(p[1], 1, 0) - p[1]
