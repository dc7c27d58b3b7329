"""Does the bare call help photographs, and never harm them?

Each picture is blurred by kernels made here, not by ebdeblur's own; cut so that its edges are real; given
noise; and saved as 8-bit PNG and as JPEG. ``restore`` with no options is compared with ``restore`` given the
true kernel. Finished cases are kept in the results file, so a stopped run resumes.

    python -m benchmarks.photographs [FOLDER] [--every 7] [--results FILE]
"""

import argparse
import io
import json
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.signal import fftconvolve
from tqdm import tqdm

import ebdeblur

BUNDLED = (
    "astronaut.png", "brick.png", "camera.png", "chelsea.png", "coffee.png", "coins.png", "grass.png",
    "gravel.png", "hubble_deep_field.jpg", "ihc.png", "motorcycle_left.png", "page.png", "rocket.jpg",
    "text.png",
)  # fmt: skip
SIZES = {"none": (0, 0), "gaussian": (1, 4), "disk": (2, 8), "motion": (7, 25)}
NOISE_LEVELS = (2, 10)
JPEG_QUALITIES = (75, 90)
SIDE = 512
RIM = 16  # px cut from each edge: the reach of the widest kernel


@dataclass(frozen=True)
class Case:
    path: Path
    family: str
    size: float
    angle: float
    sigma: float

    @property
    def name(self) -> str:
        return f"{self.path.stem} {self.family} {self.size:.1f} at {self.angle:.0f}, noise {self.sigma}"

    def kernel(self) -> np.ndarray:
        y, x = np.mgrid[-RIM : RIM + 1, -RIM : RIM + 1]
        if self.family == "gaussian":
            weights = np.exp(-(x**2 + y**2) / (2 * self.size**2))
        elif self.family == "motion":
            # Points along the path, each shared bilinearly among its four pixels.
            path = np.linspace(-0.5, 0.5, 400)[:, None, None] * self.size
            across, up = path * math.cos(math.radians(self.angle)), path * math.sin(math.radians(self.angle))
            weights = (np.maximum(1 - abs(x - across), 0) * np.maximum(1 - abs(y + up), 0)).sum(axis=0)
        else:
            weights = (np.hypot(x, y) <= self.size).astype(float)
        return weights / weights.sum()

    def pictures(self) -> tuple[np.ndarray, np.ndarray]:
        """The truth and the degraded picture."""
        scene = np.asarray(Image.open(self.path).convert("L"), float)
        top, left = (max((side - SIDE) // 2 - RIM, 0) for side in scene.shape)
        scene = scene[top : top + SIDE + 2 * RIM, left : left + SIDE + 2 * RIM]
        blurred = fftconvolve(scene, self.kernel(), "valid")
        noise = np.random.default_rng(zlib.crc32(self.name.encode())).normal(0, self.sigma, blurred.shape)
        return scene[RIM:-RIM, RIM:-RIM], eight_bit(blurred + noise)


def cases(paths: list[Path]) -> Iterator[Case]:
    """For each picture and family: the smallest size, the largest, and one at random between them."""
    for path in paths:
        random = np.random.default_rng(zlib.crc32(path.name.encode()))
        yield Case(path, "none", 0, 0, 0)
        for family, (low, high) in SIZES.items():
            for size in sorted({low, round(random.uniform(low, high), 1), high}):
                angle = random.uniform(0, 180) if family == "motion" else 0
                yield from (Case(path, family, size, angle, sigma) for sigma in NOISE_LEVELS)


def eight_bit(pixels: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(pixels), 0, 255).astype(np.uint8)


def psnr(pixels: np.ndarray, truth: np.ndarray) -> float:
    return 10 * math.log10(255**2 / max(float(np.mean((eight_bit(pixels) - truth) ** 2)), 1e-6))


def through_jpeg(pixels: np.ndarray, quality: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality)
    with Image.open(stream) as jpeg:
        return np.asarray(jpeg), (np.reshape(jpeg.quantization[0], (8, 8)),)


def measure(case: Case) -> dict:
    """Gains in dB; for a clean picture, the PSNR to itself."""
    truth, degraded = case.pictures()
    bare = ebdeblur.restore(degraded)
    row = {"case": case.name, "family": case.family, "sigma": case.sigma, "found": bare.report["summary"]}
    row["warnings"], row["fallback"] = bare.report["warnings"], "fallbacks" in bare.report
    if case.sigma == 0:
        pixels, tables = through_jpeg(degraded, max(JPEG_QUALITIES))
        again = ebdeblur.restore(pixels, jpeg_tables=tables).image
        return row | {"self": psnr(bare.image, truth), "self as jpeg": psnr(again, pixels.astype(float))}
    before = psnr(degraded, truth)
    row["png"] = psnr(bare.image, truth) - before
    row["true kernel"] = psnr(ebdeblur.restore(degraded, psf=case.kernel()).image, truth) - before
    for quality in JPEG_QUALITIES:
        pixels, tables = through_jpeg(degraded, quality)
        restored = ebdeblur.restore(pixels, jpeg_tables=tables).image
        row[f"jpeg {quality}"] = psnr(restored, truth) - psnr(pixels, truth)
    return row


def summarise(rows: list[dict]) -> None:
    degraded = [row for row in rows if row["sigma"]]
    references = {"png": "true kernel"} | {f"jpeg {quality}": "png" for quality in JPEG_QUALITIES}
    print(f"{'mean gain, dB':16}", *(f"{column:>14}" for column in ("true kernel", *references)))
    for family in (*SIZES, "all"):
        if chosen := [row for row in degraded if family in (row["family"], "all")]:
            mean = {key: np.mean([row[key] for row in chosen]) for key in ("true kernel", *references)}
            shares = (f"{mean[key]:7.2f} ({mean[key] / mean[of]:4.0%})" for key, of in references.items())
            print(f"{family:10}{len(chosen):6}", f"{mean['true kernel']:14.2f}", *shares)
    for column in references:
        worse = [r for r in degraded if r[column] < 0 and (r["family"] != "none" or r["sigma"] >= 10)]
        print(f"made worse, {column}: {len(worse)}")
        for row in worse:
            print(f"  {row['case']}: {row[column]:.2f} dB")
    warned, undone = (sum(bool(row[column]) for row in rows) for column in ("warnings", "fallback"))
    print(f"of {len(rows)} PNGs, {warned} got a warning, and the guard tripped on {undone}")
    for column in ("self", "self as jpeg"):
        if clean := [row[column] for row in rows if not row["sigma"]]:
            print(f"sharp and clean, lowest PSNR to it{column}, of {len(clean)}: {min(clean):.1f} dB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="sharp pictures (default: scikit-image's)")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="run only every Nth case")
    parser.add_argument("--results", type=Path, default=Path("build/photographs.jsonl"))
    options = parser.parse_args()
    if options.folder:
        paths = sorted(
            p for p in options.folder.iterdir() if p.suffix.lower() in Image.registered_extensions()
        )
    else:
        paths = [Path(str(files("skimage.data") / name)) for name in BUNDLED]
    chosen = list(cases(paths))[:: max(options.every, 1)]
    options.results.parent.mkdir(parents=True, exist_ok=True)
    with options.results.open("a+") as results:
        results.seek(0)
        done = {row["case"]: row for row in map(json.loads, results)}
        for case in tqdm([case for case in chosen if case.name not in done], disable=None):
            done[case.name] = measure(case)
            print(json.dumps(done[case.name]), file=results, flush=True)
    summarise([done[case.name] for case in chosen])


if __name__ == "__main__":
    main()
