"""Four kinds of fluorescent sample, and the z-stacks that a microscope records of them. Lengths are in µm."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, signal, special

import ebdeblur

VOXEL, FRAME, RIM = np.array([0.2, 0.065, 0.065]), (32, 128, 128), (15, 32, 32)
OPTICS = "na=1.4,index=1.515,wavelength=520"
MICROSCOPES = {  # the spec, and the photons in the brightest voxel
    "widefield": (f"widefield:{OPTICS},planes=31,support=65", 500),
    "confocal": (f"confocal:{OPTICS},excitation=488,pinhole=1,planes=15,support=33", 30),
}
SAMPLES = ("beads", "filaments", "nuclei", "membranes")
_OFFSET, _GAIN, _READ = 100, 2, 3
_SHAPE = np.add(FRAME, np.multiply(2, RIM))  # the sample goes on past the frame


def psf(microscope: str, more: str = "") -> np.ndarray:
    return ebdeblur.make_psf(blur=MICROSCOPES[microscope][0] + more, voxel=VOXEL).kernel


def sample(name: str, random: np.random.Generator) -> np.ndarray:
    dye, size = np.zeros(_SHAPE), _SHAPE * VOXEL
    if name == "beads":
        for centre in random.random((400, 3)) * size:
            _add_ellipsoid(
                dye,
                centre,
                np.full(3, random.uniform(0.1, 0.25)),
                lambda d: special.expit(-d / 0.015),
                random,
            )
        return dye
    if name == "filaments":
        for middle in random.random((90, 3)) * size:
            _add_filament(dye, middle, random)
        return ndimage.gaussian_filter(dye, 0.05 / VOXEL)
    solid = name == "nuclei"
    for cell in np.ndindex(4, 4, 4):
        centre = np.add(cell, random.uniform(0.1, 0.9, 3)) * size / 4
        profile = (
            (lambda d: special.expit(-d / 0.03)) if solid else (lambda d: np.exp(-((d / 0.05) ** 2) / 2))
        )
        _add_ellipsoid(dye, centre, random.uniform(0.9, 1.7, 3), profile, random)
    grain = ndimage.gaussian_filter(random.normal(size=_SHAPE), 0.15 / VOXEL)
    return dye * np.exp((0.4 if solid else 0.15) * grain / grain.std())


def recorded(
    dye: np.ndarray, kernel: np.ndarray, photons: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The stack and its truth, both in the camera's units."""
    frame = tuple(slice(rim, -rim) for rim in RIM)
    light = np.maximum(signal.fftconvolve(dye, kernel, "same")[frame], 0)
    exposure = photons / light.max()
    stack = _OFFSET + _GAIN * random.poisson(exposure * light) + random.normal(0, _READ, FRAME)
    return stack.round().astype(np.uint16), (_OFFSET + _GAIN * exposure * dye[frame]).astype(np.float32)


def _add_ellipsoid(
    dye: np.ndarray, centre: np.ndarray, radii: np.ndarray, profile: Callable, random: np.random.Generator
) -> None:
    """`profile` takes the distance outside its surface. A voxel is the mean of three planes."""
    first, last = (((centre + side * (radii + 0.3)) / VOXEL).astype(int) for side in (-1, 1))
    box = tuple(map(slice, first.clip(0, _SHAPE), (last + 2).clip(0, _SHAPE)))
    z, y, x = (
        (at * step - middle) / radius
        for at, step, middle, radius in zip(np.ogrid[box], VOXEL, centre, radii, strict=True)
    )
    levels = (np.sqrt((z + third * VOXEL[0] / radii[0]) ** 2 + y**2 + x**2) for third in (-1 / 3, 0, 1 / 3))
    shell = np.mean([profile((level - 1) * radii.mean()) for level in levels], axis=0)
    np.maximum(dye[box], random.uniform(0.5, 1) * shell, out=dye[box])


def _add_filament(dye: np.ndarray, middle: np.ndarray, random: np.random.Generator) -> None:
    """18 µm long, gently bent, and lying rather flat."""
    heading = (random.normal(size=3) + random.normal(0, 0.02, (1200, 3)).cumsum(axis=0)) * [0.4, 1, 1]
    path = (0.015 * heading / np.linalg.norm(heading, axis=1, keepdims=True)).cumsum(axis=0)
    places, brightness = (middle + path - path[len(path) // 2]) / VOXEL, random.uniform(0.5, 1)
    places = places[((places >= 0) & (places < _SHAPE - 1)).all(axis=1)]
    for corner in np.ndindex(2, 2, 2):
        nodes = places.astype(int) + corner
        np.add.at(dye, tuple(nodes.T), brightness * (1 - np.abs(places - nodes)).prod(axis=1))
