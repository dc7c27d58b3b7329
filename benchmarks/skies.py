"""Simulated telescope frames whose stars and nebula are known, and what an astronomer measures on a result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

SKY, GAIN, READ_NOISE, FULL_WELL = 400.0, 1.5, 5.0, 65535
Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the offsets down and across; it integrates to 1


def moffat(fwhm: float, beta: float = 3.0, elongation: float = 1.0) -> Shape:
    """`elongation` is its width across over its width down."""
    square = fwhm**2 / 4 / (2 ** (1 / beta) - 1)
    peak = (beta - 1) / (np.pi * square)
    return lambda y, x: peak * (1 + (y * y * elongation + x * x / elongation) / square) ** -beta


def sampled(shape: Shape, radius: int = 30) -> np.ndarray:
    kernel = shape(*np.mgrid[-radius : radius + 1.0, -radius : radius + 1.0])
    return kernel / kernel.sum()


def around(
    image: np.ndarray, row: float, column: float, radius: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A view of the pixels near a place, and their offsets from it."""
    box = tuple(slice(max(int(at) - radius, 0), int(at) + radius + 1) for at in (row, column))
    y, x = np.indices(image[box].shape)
    return image[box], y + box[0].start - row, x + box[1].start - column


def starlight(side: int, stars: np.ndarray, shape_at: Callable[[float, float], Shape]) -> np.ndarray:
    """`stars` are rows of row, column and flux."""
    image = np.zeros((side, side))
    for row, column, flux in stars:
        part, y, x = around(image, row, column, 40 if flux < 1e6 else 90)
        part += flux * shape_at(row, column)(y, x)
    return image


def lattice(
    side: int, spacing: float, random: np.random.Generator, fluxes: tuple[float, float]
) -> np.ndarray:
    """Stars that keep apart, with fluxes spread evenly in their logarithm."""
    lines = np.arange(spacing / 2 + 2, side - spacing / 3, spacing)
    places = np.stack(np.meshgrid(lines, lines), axis=-1).reshape(-1, 2)
    jitter = random.uniform(-1, 1, places.shape) * spacing / 7
    return np.c_[places + jitter, np.exp(random.uniform(*np.log(fluxes), len(places)))]


def exposed(light: np.ndarray, random: np.random.Generator) -> np.ndarray:
    counts = random.poisson(light * GAIN) / GAIN + random.normal(0, READ_NOISE, light.shape)
    return counts.round().clip(0, FULL_WELL).astype(np.uint16)


@dataclass(frozen=True)
class Field:
    frame: np.ndarray
    nebula: np.ndarray  # the truth without the stars
    stars: np.ndarray
    kernel: np.ndarray


def nebula_field(seed: int, fwhm: float, side: int = 384, spacing: float = 42) -> Field:
    """A glow threaded with thin filaments on a sloping sky. One star in 27 is saturated."""
    random, shape = np.random.default_rng(seed), moffat(fwhm, elongation=1.12)
    kernel = sampled(shape)
    y, x = np.ogrid[-30 : side + 30, -30 : side + 30]
    waves = ndimage.gaussian_filter(random.standard_normal((side + 60,) * 2), 9)
    glow = np.exp(-((y - side / 2) ** 2 + (x - side / 2) ** 2) / (2 * (side / 5) ** 2))
    nebula = SKY + 40 * x / side + glow * (250 + 500 * np.exp(-((waves / 0.004) ** 2)))
    stars = lattice(side, spacing, random, (2e3, 5e5))
    stars[random.choice(len(stars), len(stars) // 27, replace=False), 2] = 6e6
    light = signal.fftconvolve(nebula, kernel, "valid") + starlight(side, stars, lambda *_: shape)
    return Field(exposed(light, random), nebula[30:-30, 30:-30], stars, kernel)


def enclosed(image: np.ndarray, row: float, column: float, radii: np.ndarray | float) -> np.ndarray:
    part, y, x = around(image, row, column, int(np.max(radii)) + 2)
    return np.clip(np.add.outer(radii, 0.5 - np.hypot(y, x).ravel()), 0, 1) @ part.ravel()


def half_flux_radius(image: np.ndarray, row: float, column: float) -> float:
    radii = np.linspace(0, 14, 57)
    growth = enclosed(image, row, column, radii)
    return float(np.interp(growth[-1] / 2, np.maximum.accumulate(growth), radii))


def ring_depth(excess: np.ndarray, row: float, column: float) -> float:
    """How far the lowest annulus, two pixels wide, is under zero."""
    part, y, x = around(excess, row, column, 20)
    distance = np.hypot(y, x)
    return -min(part[(distance >= inner) & (distance < inner + 2)].mean() for inner in range(2, 18))


def shift(excess: np.ndarray, row: float, column: float) -> float:
    """Of the centroid in a Gaussian window that follows it, as astrometry takes it."""
    part, y, x = around(excess, row, column, 8)
    down = across = 0.0
    for _ in range(10):
        weight = part * np.exp(-((y - down) ** 2 + (x - across) ** 2) / (2 * 1.5**2))
        down, across = (float(np.sum(weight * offset) / weight.sum()) for offset in (y, x))
    return float(np.hypot(down, across))


def figures(field: Field, restored: np.ndarray) -> dict[str, float]:
    """Width, flux and shift are of the bright, unsaturated stars; the ring is the deepest round any star."""
    before, after = field.frame - field.nebula, restored - field.nebula
    bright = field.stars[(field.stars[:, 2] > 3e4) & (field.stars[:, 2] < 1e6)]
    clear = field.nebula > field.nebula.min() + 150
    for row, column, flux in field.stars:
        part, y, x = around(clear, row, column, 31)
        part &= np.hypot(y, x) >= (30 if flux > 1e6 else 12)
    noise = np.sqrt(field.nebula / GAIN + READ_NOISE**2)
    return {
        "width": float(
            np.median([half_flux_radius(after, *at) / half_flux_radius(before, *at) for at in bright[:, :2]])
        ),
        "ring": max(
            ring_depth(after, row, column) / noise[int(row), int(column)] for row, column, _ in field.stars
        ),
        "flux": 100
        * float(np.quantile([abs(enclosed(after, *star[:2], 14.0) / star[2] - 1) for star in bright], 0.9)),
        "shift": float(np.quantile([shift(after, *at) for at in bright[:, :2]], 0.9)),
        "nebula": float(10 * np.log10(np.mean(before[clear] ** 2) / np.mean(after[clear] ** 2))),
    }
