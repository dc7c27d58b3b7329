"""Pictures with the defects of real data. ``python -m benchmarks.quality`` measures them, and the tests mix them."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import ebdeblur
from benchmarks.timing import error


@dataclass(frozen=True)
class Case:
    truth: np.ndarray
    seen: np.ndarray
    good: np.ndarray  # the pixels that no defect has touched
    kernel: np.ndarray
    facts: dict[str, Any] = field(default_factory=dict)  # what its file would say

    @classmethod
    def of(cls, truth: np.ndarray, blur: str, sigma: float, seed: int = 0) -> "Case":
        seen = ebdeblur.degrade(truth, blur, noise=f"gaussian:sigma={sigma}", seed=seed).image
        return cls(truth, seen, np.ones(truth.shape, bool), ebdeblur.blur_kernel(blur))

    def spoilt(self, where: np.ndarray, values: Any) -> "Case":
        return replace(self, seen=np.where(where, values, self.seen), good=self.good & ~where)

    def restored(self, with_psf: bool) -> Any:
        return ebdeblur.restore(self.seen, psf=self.kernel if with_psf else None, **self.facts)

    def gain(self, image: np.ndarray) -> float:
        """In dB, on the good pixels."""
        truth = self.truth[self.good]
        return error(self.seen[self.good], truth) - error(image[self.good], truth)


def hot_pixels(case: Case, random: np.random.Generator) -> Case:
    return case.spoilt(random.random(case.seen.shape) < 0.001, case.seen + 1000)


def tracks(case: Case, random: np.random.Generator) -> Case:
    hit = np.zeros(case.seen.shape, bool)
    for angle in random.uniform(0, np.pi, 5):
        steps = np.arange(random.integers(8, 20))[:, None] * [np.sin(angle), np.cos(angle)]
        hit[tuple(np.rint(random.uniform(20, min(hit.shape) - 20, 2) + steps).astype(int).T)] = True
    return case.spoilt(hit, case.seen + random.uniform(500, 1500, hit.shape))


def burnt_out(case: Case, random: np.random.Generator) -> Case:
    level = np.quantile(case.seen, random.uniform(0.9, 0.98))
    burnt = case.seen >= level
    return replace(case.spoilt(burnt, level), truth=np.minimum(case.truth, level))


def dead_lines(case: Case, random: np.random.Generator) -> Case:
    dead = np.zeros(case.seen.shape, bool)
    row, column = random.integers(10, min(dead.shape) - 10, 2)
    dead[row] = dead[random.integers(len(dead) // 2) :, column : column + random.integers(1, 3)] = True
    return case.spoilt(dead, 0)


def wedges(case: Case, random: np.random.Generator) -> Case:
    angle = random.uniform(5, 30) * random.choice([-1, 1])
    return case.spoilt(~ndimage.rotate(np.ones_like(case.good), angle, reshape=False, order=0), 0)


def holes(case: Case, random: np.random.Generator) -> Case:
    return case.spoilt(ndimage.maximum_filter(random.random(case.seen.shape) < 0.0005, 7), np.nan)


def flagged(case: Case, random: np.random.Generator) -> Case:
    bad = random.random(case.seen.shape) < 0.02
    return replace(
        case.spoilt(bad, random.uniform(-1e4, 1e4, bad.shape)), facts={**case.facts, "weight": ~bad}
    )


def enlarged(case: Case, random: np.random.Generator) -> Case:
    truth, seen = ndimage.zoom(case.truth, 2), ndimage.zoom(case.seen, 2)
    kernel = np.zeros([2 * side - 1 for side in case.kernel.shape])
    kernel[::2, ::2] = case.kernel
    kernel = ndimage.convolve(np.pad(kernel, 1), np.outer([1, 2, 1], [1, 2, 1]) / 16)
    return Case(truth, seen, np.ones(truth.shape, bool), kernel)


def webp(case: Case, random: np.random.Generator) -> Case:
    stream = io.BytesIO()
    Image.fromarray(case.seen.round().clip(0, 255).astype(np.uint8)).save(stream, "WEBP", quality=80)
    return replace(case, seen=np.asarray(Image.open(stream).convert("L")), facts={"lossy": True})


Defect = Callable[[Case, np.random.Generator], Case]
SPOILS: tuple[Defect, ...] = (
    burnt_out,
    hot_pixels,
    tracks,
    dead_lines,
    wedges,
    flagged,
    holes,
)  # as they arise
HISTORIES: tuple[Defect, ...] = (enlarged, webp)
