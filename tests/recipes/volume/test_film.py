"""A stack that only its file calls a volume: the data and the options have the last word."""

import numpy as np
import pytest
from scipy import ndimage
from stacks import CONFOCAL, LENS, VOXEL, cells, kernel, recorded

import ebdeblur
from ebdeblur.recipes.volume.film import _roughness, in_focus

WIDEFIELD = f"widefield:{LENS},planes=13,support=25"


def implied(stack, psf, **options):
    return ebdeblur.estimate_parameters(
        stack, psf=in_focus(psf), psf_stack=psf, axes="ZYX", voxel=VOXEL, **options
    ).report


def film(psf, speed):
    random, spots = np.random.default_rng(1), np.zeros((56, 56))
    spots.flat[random.integers(spots.size, size=25)] = 2e4
    frames = [
        ndimage.shift(spots, moved, order=1, mode="grid-wrap")
        for moved in random.normal(0, speed, (10, 2)).cumsum(0)
    ]
    return recorded(np.array([ndimage.convolve(frame, in_focus(psf), mode="wrap") for frame in frames]))


@pytest.mark.parametrize(("spec", "speed"), [(CONFOCAL, 3), (WIDEFIELD, 3), (WIDEFIELD, 0)])
def test_a_film_goes_plane_by_plane_and_says_so(spec, speed):
    report = implied(film(kernel(spec), speed), kernel(spec))
    assert "volume" not in report and any("may be a film" in note for note in report["notes"])
    assert not any("--voxel" in note for note in report["notes"])


@pytest.mark.parametrize("spec", [CONFOCAL, WIDEFIELD])
@pytest.mark.parametrize("width", [1, 1.15])
def test_a_volume_stays_one_under_a_psf_that_is_not_quite_right(spec, width):
    psf = np.maximum(ndimage.zoom(kernel(spec), width, order=1), 0)
    assert "volume" in implied(cells((14, 56, 56), spec, 1000)[0], psf)


@pytest.mark.parametrize(
    "options",
    [{"prior": "tgv"}, {"linear": True}, {"solver": "primal-dual"}, {"boundary": "periodic", "tile": 64}],
    ids=str,
)
def test_what_a_volume_cannot_serve_is_served_plane_by_plane(options):
    report = implied(cells((10, 72, 72))[0], kernel(), iterations=3, **options)
    assert "volume" not in report and "plane by plane" in report["notes"][0]


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_roughness_is_one_less_the_correlation_whatever_the_noise(correlation):
    random = np.random.default_rng(0)
    planes = [ndimage.gaussian_filter(random.normal(size=(200, 200)), 2) for _ in range(12)]
    for number in range(1, 12):
        planes[number] = correlation * planes[number - 1] + (1 - correlation**2) ** 0.5 * planes[number]
    stack = np.array(planes) + random.normal(0, 0.2, (12, 200, 200))
    assert _roughness(stack, 2) == pytest.approx(1 - correlation, abs=0.05)
