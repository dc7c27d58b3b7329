"""Star fields with no options: ``python -m benchmarks.stars [quality] [speed]``. Speeds are ratios within the run."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import ebdeblur
from benchmarks.scale import command
from benchmarks.skies import figures, nebula_field
from benchmarks.timing import show

SEEINGS, SEEDS = (3.5, 4.5, 5.5), range(100, 104)
BARS = {
    "width": ("half-flux radius, out over in", "<= 0.55"),
    "ring": ("deepest ring, noise deviations", "<= 2"),
    "flux": ("flux error, 90th percentile, %", "<= 2"),
    "shift": ("shift, 90th percentile, px", "<= 0.05"),
    "nebula": ("gain on the nebula, dB", ">= 1.5"),
}


def quality() -> None:
    for fwhm in SEEINGS:
        fields = (nebula_field(seed, fwhm) for seed in SEEDS)
        results = [figures(field, ebdeblur.restore(field.frame).image) for field in fields]
        for name, (label, bar) in BARS.items():
            values = [result[name] for result in results]
            worst = max(values) if bar.startswith("<") else min(values)
            show(
                f"seeing {fwhm} px: {label}",
                worst,
                bar,
                f"worst of {len(values)}; median {np.median(values):.3g}",
            )


def speed() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        frame, psf = Path(scratch, "frame.tif"), Path(scratch, "psf.npy")
        tifffile.imwrite(frame, nebula_field(0, 4.5).frame)
        command(frame)  # so that nothing is compiled while the clock runs
        taken = {}
        for side, count in ((2048, 2_500), (2048, 10_000), (4096, 10_000)):
            field = nebula_field(0, 4.5, side, side / count**0.5)
            tifffile.imwrite(frame, field.frame)
            taken[side, count] = command(frame)
        np.save(psf, field.kernel)
        plain, _ = command(frame, "--prior", "tv", "--psf", psf)
    (few, _), (many, _), (usual, peak) = taken.values()
    show(
        "4096², 10,000 stars: time / tv's with the PSF",
        usual / plain,
        "<= 3",
        f"{usual:.0f} s, {plain:.0f} s",
    )
    show("  peak GiB", peak, "<= 1.5")
    show("2048²: time with 10,000 stars / with 2,500", many / few, "<= 4", f"{many:.0f} s, {few:.0f} s")


if __name__ == "__main__":
    for part in (quality, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
