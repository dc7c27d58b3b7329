"""Pictures that were enlarged or compressed, and kernels that cannot be theirs."""

import io

import numpy as np
import pytest
from PIL import Image
from scenes import astronaut, camera, error
from scipy import ndimage

import ebdeblur
from benchmarks.defects import Case, webp
from ebdeblur.survey.noise.resampled import resampled_spectrum


@pytest.mark.parametrize(
    ("factor", "method"), [(2, Image.BICUBIC), (1.5, Image.LANCZOS), (3, Image.BILINEAR)]
)
def test_a_blur_is_found_behind_an_enlargement(factor, method):
    case = Case.of(camera(128), "disk:radius=4", 2)
    seen, truth = (
        np.asarray(Image.fromarray(part.astype(np.float32)).resize((int(128 * factor),) * 2, method))
        for part in (case.seen, case.truth)
    )
    result = ebdeblur.restore(seen)
    assert any(f"enlarged {factor} times" in note for note in result.report["notes"])
    assert result.report["blur"]["radius"] == pytest.approx(4 * factor, rel=0.05)
    assert error(result.image, truth) < error(seen, truth) - 2


def star_field(smoothed):
    stars = np.zeros((160, 160))
    stars[40::80, 40::80] = 1e5
    noise = np.random.default_rng(0).normal(0, 20, stars.shape)
    return smoothed(ndimage.gaussian_filter(stars, 1.3) + 300 + noise), smoothed(300 + noise)


SMOOTHINGS = {
    "enlarged": lambda frame: ndimage.zoom(frame, 2),
    "drizzled": lambda frame: ndimage.gaussian_filter(frame, 0.8),
    "demosaiced": lambda frame: ndimage.convolve(frame, np.outer([1, 2, 1], [1, 2, 1]) / 16),
}


@pytest.mark.parametrize("history", SMOOTHINGS)
def test_smoothed_noise_has_a_colour_and_does_not_grow(history):
    frame, sky = star_field(SMOOTHINGS[history])
    result, empty = ebdeblur.restore(frame, prior="tv"), np.abs(frame - sky) < 1e-3
    assert result.image[empty].std() < frame[empty].std()
    power = result.report["noise"]["colour"]["power"]
    assert power[0] > 5 * power[-1]


def test_the_quiet_tiles_give_the_spectrum_of_smoothed_noise_and_of_no_other():
    radius = np.array([0.12, 0.2, 0.3])
    smoothed, white = (
        star_field(each)[0].astype(np.float32) for each in (SMOOTHINGS["drizzled"], np.asarray)
    )
    expected = 400 * np.exp(-((2 * np.pi * 0.8 * radius) ** 2))
    np.testing.assert_allclose(resampled_spectrum([smoothed], 1e-3, radius), expected, rtol=0.35)
    assert resampled_spectrum([white], 1e-3, radius) is None


@pytest.mark.parametrize("blur", ["gaussian:width=2", "disk:radius=4"])
def test_a_webp_gains_half_of_what_its_jpeg_gains(blur):
    case, stream = Case.of(astronaut(200)[..., 1], blur, 1.5), io.BytesIO()
    Image.fromarray(case.seen.round().clip(0, 255).astype(np.uint8)).save(stream, "JPEG")
    jpeg = Case(case.truth, np.asarray(Image.open(stream)), case.good, case.kernel)
    ours, theirs = (each.gain(each.restored(False).image) for each in (webp(case, None), jpeg))
    assert ours > theirs / 2 > 0.5


def test_a_sharp_webp_stays_as_it_is():
    case = webp(Case.of(camera(128), "none", 1), None)
    assert case.gain(case.restored(False).image) > -0.1


@pytest.mark.parametrize(
    ("true", "given", "words"),
    [
        ("gaussian:width=1.5", "gaussian:width=45", "larger than the picture"),
        ("none", "gaussian:width=2", "far worse than no blur"),
        ("disk:radius=2", "disk:radius=6", "far worse than no blur"),
    ],
)
def test_a_psf_that_cannot_be_the_pictures_gets_a_warning(true, given, words):
    seen = Case.of(camera(128), true, 2).seen
    assert any(words in line for line in ebdeblur.estimate_parameters(seen, blur=given).report["warnings"])
    assert ebdeblur.estimate_parameters(seen, blur=true).report["warnings"] == []


@pytest.mark.parametrize("width", [0.4, 0.6])
def test_a_small_disk_is_believed_in_coloured_noise(width):
    soft = ebdeblur.degrade(camera(256), "disk:radius=3", noise="gaussian:sigma=0.01").image
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 3, soft.shape), width)
    blur = ebdeblur.estimate_parameters(soft + noise).report["blur"]
    assert (blur["family"], blur.get("radius")) == ("disk", pytest.approx(3, abs=0.1))
