"""Small z-stacks with a known truth, for the tests of volumes."""

from functools import cache

import numpy as np
from scipy import ndimage, signal

import ebdeblur

VOXEL = (0.2, 0.08, 0.08)
LENS = "na=1.3,index=1.515,wavelength=520"
CONFOCAL = f"confocal:{LENS},excitation=488,pinhole=1,planes=9,support=13"
OFFSET, GAIN, READ = 100, 2, 3
CAMERA = f"poisson:gain={GAIN},offset={OFFSET},sigma={READ}"


@cache
def kernel(spec=CONFOCAL, voxel=VOXEL):
    return ebdeblur.make_psf(blur=spec, voxel=voxel).kernel


def recorded(light, seed=0):
    random = np.random.default_rng(seed)
    counts = OFFSET + GAIN * random.poisson(np.maximum(light, 0)) + random.normal(0, READ, light.shape)
    return counts.round().astype(np.uint16)


@cache
def cells(shape=(12, 40, 40), spec=CONFOCAL, peak=200, seed=0):
    """A stack of spots that go on past its six sides, and its truth."""
    psf, random = kernel(spec), np.random.default_rng(seed)
    scene = np.zeros(np.add(shape, psf.shape) - 1)
    scene.flat[random.integers(scene.size, size=scene.size // 1200)] = 1
    scene = ndimage.gaussian_filter(scene, (0.6, 1.2, 1.2))
    light = signal.fftconvolve(scene, psf, "valid")
    frame = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))
    scale = peak / light.max()
    return recorded(scale * light, seed), (OFFSET + GAIN * scale * scene[frame]).astype(np.float32)


def restored(stack, **options):
    return ebdeblur.restore(
        stack, **{"psf": kernel(), "volume": True, "voxel": VOXEL, "threads": 1, **options}
    )
