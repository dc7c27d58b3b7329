"""Does the bare call undo camera shake?

Sharp pictures are shaken along random camera paths, in each of the ways that a camera records them, and restored with
no options and with the true kernel. A blind kernel's position is arbitrary, so PSNR is taken at the best shift.

    python -m benchmarks.shake [FOLDER] [--every 3]     sharp pictures (default: scikit-image's)
    python -m benchmarks.shake --levin FOLDER           the .mat files of Levin, Weiss, Durand and Freeman, CVPR 2009
    python -m benchmarks.shake --cost                   time, as ratios within this run, and memory at 24 megapixels
"""

import argparse
import itertools
import resource
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import io, ndimage, signal

import ebdeblur
from benchmarks.photographs import eight_bit, through_jpeg

BUNDLED = (
    "astronaut.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "ihc.png",
    "motorcycle_left.png",
    "rocket.jpg",
)
RECORDINGS = ("plain", "noisy", "jpeg", "gamma", "clipped", "turning")
LENGTHS = (9, 45)
BORDER, REACH = 16, 9  # px left out of the score, and of the search for the best shift
TURN = 1.5  # degrees that a turning camera rolls by
POSES = 60


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    truth: np.ndarray
    picture: np.ndarray
    kernel: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)
    peak: float = 255.0


def aligned_psnr(picture: np.ndarray, truth: np.ndarray, peak: float) -> float:
    """At the best shift, in quarters of a pixel."""
    inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
    picture, truth = np.clip(picture, 0, peak).astype(float), truth[inner]
    around = np.pad(picture, REACH, "edge")[inner]
    energy = signal.correlate(around**2, np.ones(truth.shape), "valid", "fft")
    cost = energy - 2 * signal.correlate(around, truth, "valid", "fft")
    shift = REACH - np.array(np.unravel_index(cost.argmin(), cost.shape), float)
    spline = ndimage.spline_filter(picture, mode="nearest")

    def error(by: np.ndarray) -> float:
        return float(
            np.mean((ndimage.shift(spline, by, mode="nearest", prefilter=False)[inner] - truth) ** 2)
        )

    for axis in np.eye(2):
        shift = min((shift + axis * step / 4 for step in range(-2, 3)), key=error)
    return float(10 * np.log10(peak**2 / error(shift)))


def shaken(path: Path, recording: str) -> Case:
    random = np.random.default_rng(zlib.crc32(f"{path.name} {recording}".encode()))
    spec = f"shake:length={random.integers(*LENGTHS)},path={random.integers(1000)}"
    scene = np.asarray(Image.open(path).convert("L"), float)[:512, :512]
    if recording == "clipped":
        scene = scene * 255 / np.quantile(scene, 0.95)
    gamma = 2.2 if recording == "gamma" else 1.0
    light = (scene / 255) ** gamma
    kernel = ebdeblur.blur_kernel(spec)
    blurred = turned(light, kernel) if recording == "turning" else ebdeblur.degrade(light, spec).image
    noise = random.normal(0, 6 if recording == "noisy" else 1.5, scene.shape)
    picture, options = eight_bit(255 * np.maximum(blurred, 0) ** (1 / gamma) + noise), {}
    if recording == "jpeg":
        picture, options["jpeg_tables"] = through_jpeg(picture, 85)
    return Case(
        f"{path.stem} {recording} {spec}", recording, np.minimum(scene, 255), picture, kernel, options
    )


def turned(scene: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The mean of poses drawn from the kernel, in which the camera rolls as it moves down."""
    light = np.cumsum(kernel)
    places = np.unravel_index(np.searchsorted(light, (np.arange(POSES) + 0.5) / POSES), kernel.shape)
    moves, middle = np.transpose(places) - len(kernel) // 2, (np.array(scene.shape) - 1) / 2
    total = np.zeros_like(scene)
    for move, angle in zip(moves, np.radians(np.linspace(-TURN / 2, TURN / 2, POSES)), strict=True):
        roll = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        total += ndimage.affine_transform(scene, roll, middle - roll @ middle - move, order=1, mode="mirror")
    return total / POSES


def captures(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("*.mat")):
        held = io.loadmat(path)
        yield Case(path.stem, "Levin", held["x"], held["y"], held["f"][::-1, ::-1], peak=1.0)


def score(cases: Iterator[Case]) -> None:
    groups: dict[str, list[list[float]]] = {}
    print(f"{'PSNR, dB':52} {'input':>6} {'bare':>6} {'true':>6}")
    for case in cases:
        bare, true = (ebdeblur.restore(case.picture, psf=psf, **case.options) for psf in (None, case.kernel))
        row = [aligned_psnr(each, case.truth, case.peak) for each in (case.picture, bare.image, true.image)]
        groups.setdefault(case.group, []).append(row)
        print(f"{case.name:52}", *(f"{value:6.2f}" for value in row), bare.report["summary"], flush=True)
    for group, rows in groups.items():
        least = min(bare - before for before, bare, _ in rows)
        means = (f"{value:6.2f}" for value in np.mean(rows, axis=0))
        print(f"{f'mean of {len(rows)}, {group}':52}", *means, f"least gain {least:.2f}")


def cost() -> None:
    scene = Image.open(str(files("skimage.data") / "motorcycle_left.png"))

    def picture(size: tuple[int, int], length: int) -> np.ndarray:
        """Mirrored copies fill the frame. One band at a time keeps this process's own peak low."""
        kernel, bands = ebdeblur.blur_kernel(f"shake:length={length},path=5").astype(np.float32), []
        for number, band in enumerate(scene.split()):
            tile = np.asarray(band, np.float32)
            tile = np.pad(tile, [(0, n) for n in tile.shape], "symmetric")
            tile = ebdeblur.degrade(tile, psf=kernel, boundary="periodic").image.astype(np.float32)
            whole = np.pad(tile, [(0, max(n - m, 0)) for n, m in zip(size, tile.shape, strict=True)], "wrap")
            noise = np.random.default_rng(number).standard_normal(size, np.float32)
            bands.append(eight_bit(whole[: size[0], : size[1]] + 1.5 * noise))
        return np.dstack(bands)

    def seconds(pixels: np.ndarray, **options: Any) -> tuple[float, Any]:
        start = time.process_time()
        result = ebdeblur.restore(pixels, threads=1, **options)
        return time.process_time() - start, result

    seconds(picture((200, 200), 11))  # compiles
    pixels = picture((800, 800), 27)
    bare, found = seconds(pixels)
    print(
        f"800×800 colour, bare over kernel given: {bare / seconds(pixels, psf=found.kernel)[0]:.2f}",
        flush=True,
    )
    summary = seconds(picture((4000, 6000), 60))[1].report["summary"]
    print(f"24 megapixels: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB; {summary}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="run only every Nth case")
    parser.add_argument("--levin", type=Path, metavar="FOLDER")
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    if options.cost:
        return cost()
    paths = [Path(str(files("skimage.data") / name)) for name in BUNDLED]
    if options.folder:
        paths = sorted(
            p for p in options.folder.iterdir() if p.suffix.lower() in Image.registered_extensions()
        )
    chosen = list(itertools.product(paths, RECORDINGS))[:: max(options.every, 1)]
    return score(captures(options.levin) if options.levin else itertools.starmap(shaken, chosen))


if __name__ == "__main__":
    main()
