"""The kinds of input that are replayed. The records were made from these very pixels: add kinds, and edit none."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from astropy.io import fits
from PIL import Image
from scenes import astronaut, camera
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

_OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4" Immersion="Oil"/></Instrument>
<Image ID="Image:0"><InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="48" SizeY="48" SizeZ="5" SizeC="1" SizeT="1"
PhysicalSizeX="0.05" PhysicalSizeY="0.05" PhysicalSizeZ="0.3"><Channel ID="Channel:0" SamplesPerPixel="1"
EmissionWavelength="520" AcquisitionMode="WideField"/><TiffData/></Pixels></Image></OME>"""
_OPTICS = {"description": _OME, "metadata": None, "photometric": "minisblack"}


@dataclass(frozen=True)
class Input:
    name: str
    seen: np.ndarray
    truth: np.ndarray
    header: dict = field(default_factory=dict)  # the writer's keywords
    psf: np.ndarray | None = None
    library: np.ndarray | None = None
    aperture: int = 1  # over 1, the error is that of the mean light in squares of this side round the points

    def write(self):
        """Into the working folder, with every file that a case may name."""
        _write(self.name, self.seen, **self.header)
        np.save("truth.npy", self.truth)
        frame = self.seen.shape[:2] if self.seen.shape[-1] == 3 else self.seen.shape[-2:]
        iio.imwrite("mask.png", np.uint8(255) * (np.random.default_rng(0).random(frame) < 0.02))
        if self.psf is not None:
            _write("psf.tif", self.psf.astype("f4"), **(_imagej("ZYX") if self.psf.ndim == 3 else {}))
        if self.library is not None:
            np.save("library.npy", self.library)


def _write(name, pixels, **header):
    if name.endswith(".fits"):
        fits.writeto(name, pixels, fits.Header(header))
    elif name.endswith(".tif"):
        tifffile.imwrite(name, pixels, **header)
    elif name.endswith(".npy"):
        np.save(name, pixels)
    else:
        Image.fromarray(pixels).save(name, **header)


def read(name):
    suffix = Path(name).suffix
    return {".fits": fits.getdata, ".tif": tifffile.imread, ".npy": np.load}.get(suffix, iio.imread)(name)


def _imagej(axes):
    return {"imagej": True, "metadata": {"axes": axes}}


def _bytes(values):
    return values.round().clip(0, 255).astype("u1")


def _gaussian(width=1.5):
    kernel = np.exp(-np.sum(np.mgrid[-6:7, -6:7] ** 2, 0) / (2 * width**2))
    return kernel / kernel.sum()


def _soft(truth, rng, sigma=2):
    return gaussian_filter(truth, (1.5, 1.5, 0)[: truth.ndim]) + rng.normal(0, sigma, truth.shape)


def _beads(width=1.5):
    """A cone of light, whose plane in focus is a Gaussian of this width."""
    z, y, x = np.mgrid[-2:3, -7:8, -7:8]
    spread = width**2 * (1 + (z / 2) ** 2)
    beads = np.exp(-(y**2 + x**2) / (2 * spread) - z**2 / 4) / spread
    return beads / beads.sum()


def _cells(rng, beads, seed=1):
    """Balls in a slab that goes on past the stack: the photons counted, and the truth."""
    z, y, x = np.mgrid[:9, :62, :62]
    truth = np.full(z.shape, 200.0)
    balls = np.random.default_rng(seed).uniform((0, 4, 4, 3, 800), (9, 58, 58, 7, 3000), (22, 5))
    for plane, row, column, radius, level in balls:
        truth[(2 * (z - plane)) ** 2 + (y - row) ** 2 + (x - column) ** 2 < radius**2] = level
    return rng.poisson(fftconvolve(truth, beads, "valid")).astype("u2"), truth[2:-2, 7:-7, 7:-7]


def grey(rng):
    return Input("in.png", _bytes(_soft(camera(72), rng)), camera(72), psf=_gaussian())


def rgb(rng):
    return Input("in.png", _bytes(_soft(astronaut(64), rng)), astronaut(64), psf=_gaussian())


def jpeg(rng):
    return Input("in.jpg", _bytes(_soft(astronaut(64), rng)), astronaut(64), {"quality": 85}, _gaussian())


def floats(rng):
    """With true zeros, so that --nonnegative has work."""
    truth = (camera(64) / 255 - 0.2).clip(0)
    return Input("in.tif", _soft(truth, rng, 0.01).astype("f4"), truth, psf=_gaussian())


def shaken(rng):
    """Blurred as light, with lamps that burn out."""
    light = ((astronaut(148) / 255 + 0.055) / 1.055) ** 2.4 * 0.7
    y, x = np.mgrid[:148, :148]
    for row, column, level in np.random.default_rng(1).uniform((25, 25, 10), (123, 123, 40), (4, 3)):
        light[np.hypot(y - row, x - column) < 2] = level
    t = np.linspace(0, 1, 400)
    path = np.histogram2d(5 * np.sin(5 * t) * t + 1, 13 * t - 6.5, 21, [[-10.5, 10.5]] * 2)[0]
    kernel = gaussian_filter(path, 0.5) / path.sum()
    blurred, truth = (
        255 * (1.055 * values.clip(0, 1) ** (1 / 2.4) - 0.055)
        for values in (fftconvolve(light, kernel[..., None], "valid", axes=(0, 1)), light[10:-10, 10:-10])
    )
    return Input("in.png", _bytes(blurred + rng.normal(0, 1, blurred.shape)), truth, psf=kernel)


def stars(rng):
    """Judged by each star's flux, since the width at which a point is drawn is a choice and no error."""
    seeing = (1 + np.sum(np.mgrid[-12:13, -12:13] ** 2, 0) / 15.4) ** -3.0
    points = np.zeros((128, 128))
    points[tuple(np.random.default_rng(0).integers(8, 120, (2, 26)))] = np.geomspace(4e3, 1e5, 26)
    seen = rng.poisson(fftconvolve(points, seeing / seeing.sum(), "same") + 1000)
    return Input("in.fits", seen.astype("f4"), points + 1000, psf=seeing, aperture=9)


def zstack(rng):
    return Input("in.tif", *_cells(rng, _beads()), _imagej("ZYX"), _beads())


def ome(rng):
    """Its header names a wide-field microscope, but it has far less haze than that would give."""
    return Input("in.ome.tif", *_cells(rng, _beads(1.6)), _OPTICS, _beads(1.6))


def widefield(rng):
    """Blurred by the optics that its header names, in scalar theory."""
    radial = np.hypot(*np.meshgrid(*[np.fft.fftfreq(128, 0.05)] * 2))
    axial = np.sqrt(((1.515 / 0.52) ** 2 - radial**2).clip(0))
    pupils = (radial < 1.4 / 0.52) * np.exp(2j * np.pi * axial * 0.3 * np.arange(-4, 5)[:, None, None])
    psf = np.fft.fftshift(np.abs(np.fft.ifft2(pupils)) ** 2, (1, 2))[:, 41:88, 41:88]
    truth = _cells(rng, _beads())[1]
    seen = fftconvolve(np.pad(truth, [(4, 4), (23, 23), (23, 23)], "symmetric"), psf / psf.sum(), "valid")
    return Input("in.ome.tif", rng.poisson(seen).astype("u2"), truth, _OPTICS, psf)


def film(rng):
    """Moving cells, each frame blurred alone, which ImageJ saved as slices."""
    layout, (y, x) = np.random.default_rng(1), np.mgrid[:48, :48]
    truth = np.full((6, 48, 48), 200.0)
    for radius, level in layout.uniform((2, 800), (6, 3000), (9, 2)):
        track = layout.uniform(6, 42, 2) + layout.normal(0, 2, (6, 2)).cumsum(0)
        for frame, (row, column) in zip(truth, track, strict=True):
            frame[np.hypot(y - row, x - column) < radius] = level
    seen = rng.poisson(gaussian_filter(truth, (0, 1.5, 1.5))).astype("u2")
    return Input("in.tif", seen, truth, _imagej("ZYX"), _beads())


def channels(rng):
    seen, truth = (
        np.stack(pair, 1) for pair in zip(*(_cells(rng, _beads(), n) for n in (1, 2)), strict=True)
    )
    return Input("in.tif", seen, truth, _imagej("ZCYX"), _beads())


def binned(rng):
    """Binning has made it grey, and the capture program has left the keyword in."""
    truth, header = 500 + 10 * camera(64), {"BAYERPAT": "RGGB", "XBINNING": 2, "YBINNING": 2}
    return Input("in.fits", _soft(truth, rng, 15).astype("u2"), truth, header, _gaussian())


def mosaic(rng):
    truth, gains = 500 + 10 * camera(64), np.tile([[1.3, 1], [1, 0.7]], (32, 32))
    seen = (_soft(truth, rng, 15) * gains).astype("u2")
    return Input("in.fits", seen, truth * gains, {"BAYERPAT": "RGGB"}, _gaussian())


def dithered(rng):
    order = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])
    levels = np.floor(_soft(camera(64), rng, 1) / 17 + np.tile(order + 0.5, (16, 16)) / 16)
    return Input("in.png", _bytes(17 * levels), camera(64), psf=_gaussian())


def cube(rng):
    library, truth = np.random.default_rng(0).uniform(0.1, 0.9, (30, 4)), np.zeros((20, 20, 4))
    truth[:, :10, 0], truth[:12, 10:, 1:3], truth[12:, 10:, 3] = 1, 0.5, 1
    return Input("in.npy", truth @ library.T + rng.normal(0, 0.05, (20, 20, 30)), truth, library=library)


def spikes(rng):
    """A sparse vector behind a matrix, for the functions that take an operator."""
    matrix, truth = np.random.default_rng(0).normal(0, 0.1, (100, 160)), np.zeros(160)
    truth[::16] = np.linspace(-5, 5, 10)
    return Input("in.npy", (matrix @ truth + rng.normal(0, 0.05, 100))[None], truth, library=matrix)


@cache
def draw(kind, number=0):
    """Draws of one kind differ only in their noise."""
    return globals()[kind](np.random.default_rng(number))
