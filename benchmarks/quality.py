"""Restoration quality against known truths: ``python -m benchmarks.quality [--images DIR] [--levin DIR]``."""

import argparse
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from scipy.io import loadmat
from scipy.signal import convolve2d, fftconvolve
from skimage.restoration import richardson_lucy

import ebdeblur
from benchmarks.defects import HISTORIES, SPOILS, Case
from benchmarks.timing import SAMPLES, error, show

_CROP = 256
_LUCY_ITERATIONS = 60
_BORDER = 16


def real_edges(scenes: list[np.ndarray]) -> None:
    """A frame cut from a blurred scene, against the same frame blurred periodically."""
    kernels = {
        "9×9 box": np.full((9, 9), 1 / 81),
        "asymmetric PSF": (lopsided := np.tril(np.random.default_rng(0).random((9, 9))) ** 2)
        / lopsided.sum(),
    }
    for name, kernel in kernels.items():
        losses = []
        for seed, scene in enumerate(scenes):
            truth, cut = scene[4:-4, 4:-4], fftconvolve(scene, kernel, "valid")
            noise = np.random.default_rng(seed).normal(0, cut.std() * 10 ** (-30 / 20), cut.shape)
            wrapped = convolve2d(truth, kernel, "same", "wrap") + noise
            ideal = ebdeblur.restore(wrapped, psf=kernel, boundary="periodic").image
            losses.append(error(ebdeblur.restore(cut + noise, psf=kernel).image, truth) - error(ideal, truth))
        show(f"dB lost to real edges, {name}", np.mean(losses), "<= 0.3", f"worst {max(losses):.2f}")


def photons(scenes: list[np.ndarray]) -> None:
    blur = "gaussian:width=2"
    kernel = ebdeblur.blur_kernel(blur)
    for peak in (30, 300):
        errors = []
        for seed, scene in enumerate(scenes):
            top, left = ((side - _CROP) // 2 for side in scene.shape)
            truth = scene[top : top + _CROP, left : left + _CROP]
            truth = truth * peak / truth.max()
            counts = ebdeblur.degrade(truth, blur, noise="poisson:gain=1", seed=seed).image
            ours = (ebdeblur.restore(counts, blur, noise=noise).image for noise in ("poisson", "gaussian"))
            errors.append([*(error(image, truth) for image in ours), _best_lucy(counts, kernel, truth)])
        poisson, gaussian, lucy = np.array(errors).T
        for rival, theirs in (("Richardson-Lucy at its best", lucy), ("the Gaussian model", gaussian)):
            wins = f"ahead on {np.sum(poisson < theirs)} of {len(scenes)}"
            show(f"peak {peak}: dB over {rival}", np.mean(theirs - poisson), ">= 0", wins)


def _best_lucy(counts: np.ndarray, kernel: np.ndarray, truth: np.ndarray) -> float:
    """The least error of any iteration, with the scene mirrored past the frame as `degrade` has it."""
    x, errors = np.full(counts.shape, counts.mean()), []

    def blurred(image: np.ndarray) -> np.ndarray:
        return fftconvolve(np.pad(image, len(kernel) // 2, "symmetric"), kernel, "valid")

    for _ in range(_LUCY_ITERATIONS):
        x *= blurred(counts / np.maximum(blurred(x), 1e-9))
        errors.append(error(x, truth))
    return min(errors)


def defects(scenes: list[np.ndarray]) -> None:
    """Each defect alone, on the middle of each scene, with no options and with the PSF."""
    for defect in (None, *SPOILS, *HISTORIES):
        gains = []
        for seed, scene in enumerate(scenes):
            top, left = ((side - _CROP) // 2 for side in scene.shape)
            case = Case.of(scene[top : top + _CROP, left : left + _CROP], "disk:radius=3", 2, seed)
            case = defect(case, np.random.default_rng(seed)) if defect else case
            gains.append([case.gain(case.restored(with_psf).image) for with_psf in (False, True)])
        means = "mean {:.2f} with no options, {:.2f} with the PSF".format(*np.mean(gains, axis=0))
        show(
            f"least gain on the good pixels: {defect.__name__ if defect else 'no defect'}",
            np.min(gains),
            ">= 0",
            means,
        )


def camera_shake(folder: Path) -> None:
    """The captures of Levin, Weiss, Durand and Freeman, each with its measured kernel."""
    scores = []
    for path in sorted(folder.glob("*.mat")):
        capture = loadmat(path)
        kernel, rim = capture["f"][::-1, ::-1], max(capture["f"].shape)
        lucy = richardson_lucy(np.pad(capture["y"], rim, "edge"), kernel, 30)[rim:-rim, rim:-rim]
        images = ebdeblur.restore(capture["y"], psf=kernel).image, lucy
        scores.append([_aligned_psnr(image, capture["x"]) for image in images])
    ours, theirs = np.mean(scores, axis=0)
    show(f"{len(scores)} real captures: PSNR", ours, ">= 34", f"padded Richardson-Lucy {theirs:.2f}")


def _aligned_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """At the best shift in quarter pixels, since the sharp picture was taken separately."""
    inner = np.s_[_BORDER:-_BORDER, _BORDER:-_BORDER]

    def score(shift: np.ndarray) -> float:
        return -error(ndimage.shift(image, shift, order=1, mode="nearest")[inner], truth[inner])

    whole = max(map(np.array, product(range(-6, 7), repeat=2)), key=score)
    return max(score(whole + step) for step in product(np.arange(-3, 4) / 4, repeat=2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=Path, metavar="DIR", help="sharp PNGs (default: three samples)")
    parser.add_argument("--levin", type=Path, metavar="DIR", help="the .mat files of Levin et al.")
    options = parser.parse_args()
    samples = [SAMPLES / f"{name}.png" for name in ("camera", "astronaut", "coffee")]
    paths = sorted(options.images.glob("*.png")) if options.images else samples
    scenes = [iio.imread(path, mode="L").astype(float) for path in paths]
    real_edges(scenes)
    photons(scenes)
    defects(scenes)
    if options.levin:
        camera_shake(options.levin)


if __name__ == "__main__":
    main()
