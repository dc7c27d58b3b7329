"""Large pictures and batches, run as a user would, as ratios within one run: ``python -m benchmarks.scale``."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage.restoration import richardson_lucy

import ebdeblur
from benchmarks.timing import error, sample, seconds, show

BLUR = "disk:radius=4"
_LUCY_TIMED = 2  # of its 30 iterations, on one of the three channels; all cost the same
# Linux counts a parent's memory towards its child's peak, so a small process stands between.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def mosaic(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """A sharp 8-bit RGB picture of mirrored copies of a sample, and the same blurred and noisy."""
    sharp = sample("coffee")
    padding = [(0, max(rows - sharp.shape[0], 0)), (0, max(columns - sharp.shape[1], 0)), (0, 0)]
    sharp, blurred = (
        np.pad(image.astype(np.float32), padding, "symmetric")[:rows, :columns]
        for image in (sharp, ebdeblur.degrade(sharp, BLUR).image)
    )
    noisy = blurred + 2 * np.random.default_rng(0).standard_normal(blurred.shape, np.float32)
    return sharp.astype(np.uint8), noisy.round().clip(0, 255).astype(np.uint8)


def command(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak GiB of one `ebdeblur restore`."""
    line = [
        sys.executable,
        "-c",
        _LAUNCHER,
        sys.executable,
        "-m",
        "ebdeblur",
        "restore",
        "--quiet",
        "--overwrite",
    ]
    started = time.perf_counter()
    peak = int(subprocess.run([*line, *map(str, arguments)], check=True, stdout=subprocess.PIPE).stdout)
    return time.perf_counter() - started, peak / 2 ** (30 if sys.platform == "darwin" else 20)


def seams() -> None:
    sharp, noisy = (image[..., 1] for image in mosaic(1400, 1400))
    tiled, whole = (ebdeblur.restore(noisy, BLUR, tile=tile).image for tile in (None, 1400))
    show("tiled against untiled, dB", abs(error(tiled, sharp) - error(whole, sharp)), "<= 0.02")


def large(folder: Path) -> None:
    iio.imwrite(folder / "small.tif", mosaic(1264, 1896)[1])
    iio.imwrite(folder / "large.tif", noisy := mosaic(4000, 6000)[1])
    small, _ = min(command(folder / "small.tif") for _ in range(2))
    turns = [[command(folder / "large.tif", *flags) for flags in ((), ("--threads", 1))] for _ in range(3)]
    times, peaks = np.moveaxis(turns, -1, 0)
    (taken, one), peak = times.min(axis=0), peaks.max()
    channel, kernel = noisy[..., 1] / np.float32(255), ebdeblur.blur_kernel(BLUR).astype(np.float32)
    lucy = seconds(lambda: richardson_lucy(channel, kernel, num_iter=_LUCY_TIMED)) * 3 * 30 / _LUCY_TIMED
    show("24 MP RGB, no flags: peak GiB", peak, "<= 1")
    detail = f"{taken:.0f} s, {lucy:.0f} s (extrapolated from {_LUCY_TIMED} iterations of a channel)"
    show("  time / 30 iterations of richardson_lucy", taken / lucy, "<= 0.18", detail)
    show("  time / a 2.4 MP picture's", taken / small, "<= 12", f"{small:.1f} s")
    show("  one thread / all threads", one / taken, ">= 1.7", f"{one:.0f} s")


def batch(folder: Path) -> None:
    frames = folder / "frames"
    frames.mkdir()
    for seed in range(60):
        frame = ebdeblur.degrade(sample("camera"), BLUR, snr=30, seed=seed).image
        np.save(frames / f"{seed}.npy", frame.astype(np.float32))
    options = (frames, "--out-dir", folder / "done", "--blur", BLUR)
    one, two = command(*options, "--jobs", 1, "--threads", 1)[0], command(*options, "--jobs", 2)[0]
    show("60 frames: two jobs' throughput / one thread's", one / two, ">= 1.7", f"{two:.1f} s, {one:.1f} s")


if __name__ == "__main__":
    print(f"{os.cpu_count()} cores")
    seams()
    with tempfile.TemporaryDirectory() as scratch:
        large(Path(scratch))
        batch(Path(scratch))
