"""Make a test case: blur a sharp picture and add noise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from ebdeblur.errors import InputError, UsageError
from ebdeblur.problem.blurs import Auto, Blur, Measured, parse_blur
from ebdeblur.problem.blurs.psf import prepare_psf
from ebdeblur.problem.blurs.shake import Shake
from ebdeblur.problem.noises import Noise, parse_noise
from ebdeblur.run.idle_options import no_effect
from ebdeblur.scene.group import arranged, checked_axes
from ebdeblur.settings import Settings


@dataclass(frozen=True)
class Degraded:
    image: np.ndarray  # floats in the input's shape and units, neither rounded nor clipped
    report: dict[str, Any]  # the true blur and noise


def blur_kernel(spec: str) -> np.ndarray:
    """The kernel of a blur whose every parameter is given, such as ``"disk:radius=4"``."""
    return _given_blur(spec).kernel()


def degrade(
    array: np.ndarray,
    blur: str = "none",
    *,
    psf: np.ndarray | None = None,
    snr: float | None = None,
    noise: str | None = None,
    boundary: str = "open",
    seed: int = 0,
    axes: str | None = None,
) -> Degraded:
    """Blur, then add `noise`; `snr` is 10·log10(var(Hx)/σ²) in dB and sets the level that the spec leaves out.

    With open boundaries the scene is mirrored past the frame, so the result has real edges. The blur
    ``shake:length=N`` is a random camera path, which `seed` picks unless the spec gives `path`.
    """
    Settings(boundary=boundary, seed=seed)
    if psf is not None and blur != "none":
        raise UsageError("give --psf or --blur, not both")
    given = _given_blur(blur) if psf is None else Measured(weights=prepare_psf(psf)[0])
    drawn = isinstance(given, Shake) and "path" not in given.options
    if drawn:
        given = replace(given, options={**given.options, "path": seed % 2**32})
    noise_model = None if noise is None and snr is None else parse_noise(noise or "gaussian")
    array = np.asarray(array)
    axes = checked_axes(array, axes)
    if not np.isfinite(array).all():
        raise InputError("the sharp picture has NaN or infinite pixels, which a blur would spread")

    image = array.astype(float)
    planes = np.moveaxis(arranged(image, axes), -1, 0)
    for index in np.ndindex(planes.shape[:-2]):
        planes[index] = _convolved(planes[index], given.kernel(), boundary == "periodic")
    report: dict[str, Any] = {
        "seed": seed,
        "boundary": boundary,
        "blur": given.describe(),
        "noise": {"family": "none"},
    }
    if noise_model is not None:
        noise_model = _given_noise(noise_model, snr, float(image.var()))
        try:
            image = noise_model.corrupt(image, np.random.default_rng(seed))
        except ValueError as error:
            raise InputError(f"the noise {noise} gives more photons than can be drawn") from error
        report["noise"] = noise_model.describe()
    elif seed and not drawn:
        report["notes"] = [no_effect("seed", "no noise is added")]
    return Degraded(image, report)


def _given_blur(spec: str) -> Blur:
    blur = parse_blur(spec)
    if isinstance(blur, Auto):
        raise UsageError(f"the blur must be named, as in disk:radius=4, not {blur.family}")
    missing = [key.name for key in blur.free if key.positive]
    if missing:
        raise UsageError(f"blur {blur.family} needs a value for {', '.join(missing)}")
    return blur.settle("given", angle=0.0)


def _given_noise(noise: Noise, snr: float | None, signal_variance: float) -> Noise:
    if snr is not None:
        if noise.SPREAD not in noise.bounds:
            raise UsageError(
                "--snr sets the level of Gaussian or Laplace noise; give it or the level, not both"
            )
        if not abs(snr) < 300:
            raise UsageError(f"--snr must be a number of decibels, not {snr}")
        assert noise.SPREAD is not None
        noise = noise.settle(
            "given", **{noise.SPREAD: noise.spread_for(math.sqrt(signal_variance / 10 ** (snr / 10)))}
        )
    optional = {key.name: 0.0 for key in noise.free if key.zero_allowed or not key.positive}
    noise = noise.settle("given", **optional)
    if noise.free:
        raise UsageError(f"noise {noise.family} needs a value for {noise.free[0].name}")
    return noise


def _convolved(plane: np.ndarray, kernel: np.ndarray, periodic: bool) -> np.ndarray:
    if kernel.size == 1:
        return plane
    padding = [(n - 1 - n // 2, n // 2) for n in kernel.shape]
    padded = np.pad(plane, padding, mode="wrap") if periodic else np.pad(plane, padding, mode="symmetric")
    shape = [scipy.fft.next_fast_len(n, real=True) for n in padded.shape]
    full = scipy.fft.irfft2(scipy.fft.rfft2(padded, shape) * scipy.fft.rfft2(kernel, shape), shape)
    return full[kernel.shape[0] - 1 :, kernel.shape[1] - 1 :][: plane.shape[0], : plane.shape[1]]
