"""Volumes: ``python -m benchmarks.volumes [quality] [optics] [methods] [speed] [large]``; by default, all."""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from skimage.restoration import richardson_lucy

import ebdeblur
from benchmarks import fluorescence
from benchmarks.fluorescence import MICROSCOPES, OPTICS, SAMPLES, VOXEL, psf
from benchmarks.scale import command
from benchmarks.timing import race, show

SEED = 2
_LUCY_TIMED = 10  # of its 100 iterations; all cost the same


@cache
def case(microscope: str, name: str, more: str = "") -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(SEED)
    dye = fluorescence.sample(name, random)
    return fluorescence.recorded(dye, psf(microscope, more), MICROSCOPES[microscope][1], random)


def gains(what: str, microscope: str, bar: str, more: str = "", **options: object) -> None:
    reports = [
        ebdeblur.restore(stack, truth=truth, volume=True, **options).report
        for stack, truth in (case(microscope, name, more) for name in SAMPLES)
    ]
    found = [report["quality"]["gain"] for report in reports]
    detail = ", ".join(f"{name} {gain:.1f}" for name, gain in zip(SAMPLES, found, strict=True))
    if "blur" in options:
        detail += "; spherical " + ", ".join(f"{report['blur']['spherical']:.2f}" for report in reports)
    show(f"{what}: mean gain, dB", float(np.mean(found)), bar, detail)


def quality() -> None:
    gains("confocal, 30 photons", "confocal", ">= 6.2", psf=psf("confocal"))
    gains("wide-field, 500 photons", "widefield", ">= 8.3", psf=psf("widefield"))


def optics() -> None:
    spec, aberrated = f"widefield:{OPTICS}", ",spherical=1.5"
    gains("wide-field, from the optics alone", "widefield", ">= 7", blur=spec, voxel=VOXEL)
    gains("  with 1.5 waves of aberration, estimated", "widefield", ">= 7", aberrated, blur=spec, voxel=VOXEL)


def methods() -> None:
    """The defaults' rivals. Any gain will do."""
    gains("confocal, --prior tv", "confocal", ">= 0", psf=psf("confocal"), prior="tv")
    gains("confocal, --method sapg", "confocal", ">= 0", psf=psf("confocal"), method="sapg")


def speed() -> None:
    for microscope in MICROSCOPES:
        stack, kernel = case(microscope, "filaments")[0], psf(microscope)
        ours, lucy = race(
            lambda stack=stack, kernel=kernel: ebdeblur.restore(stack, psf=kernel, volume=True),
            lambda stack=stack, kernel=kernel: richardson_lucy(
                stack.astype(np.float32), kernel, _LUCY_TIMED, clip=False
            ),
            rounds=2,
        )
        lucy *= 100 / _LUCY_TIMED
        what = f"{microscope}: time / 100 of richardson_lucy, float32"
        show(what, ours / lucy, "<= 1", f"{ours:.1f} s, {lucy:.1f} s")


def large() -> None:
    stack = case("widefield", "filaments")[0]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        tifffile.imwrite(folder / "large.tif", np.pad(stack, ((0, 32), (0, 896), (0, 896)), "symmetric"))
        np.save(folder / "psf.npy", psf("widefield"))
        for memory in (4, 1):
            taken, peak = command(
                folder / "large.tif", "--psf", folder / "psf.npy", "--volume", "--memory", memory
            )
            show(f"64×1024×1024 under --memory {memory}G: peak GiB", peak, f"<= {memory}", f"{taken:.0f} s")


PARTS = {part.__name__: part for part in (quality, optics, methods, speed, large)}

if __name__ == "__main__":
    print(f"{os.cpu_count()} cores")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
