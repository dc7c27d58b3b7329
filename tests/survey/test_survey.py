import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve
from skimage import data

from ebdeblur.problem.blurs import Measured, parse_blur
from ebdeblur.scene.jpeg_traces import traced_tables
from ebdeblur.survey.blur.rings import ring_diameter
from ebdeblur.survey.first_look import survey
from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.windows import SurveyWindows

SCENE = data.camera()[60:348, 120:408].astype(float)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def degraded(spec, sigma=2.0, scene=SCENE):
    blurred = fftconvolve(scene, parse_blur(spec).kernel(), "valid")
    return blurred + sigma * noise(blurred.shape)


def look(picture, spec="auto", sigma=None, **known):
    return survey(SurveyWindows([picture.astype(np.float32)], **known), parse_blur(spec), sigma)


def jpeg(picture, quality):
    stream = io.BytesIO()
    Image.fromarray(picture.round().clip(0, 255).astype(np.uint8)).save(stream, "JPEG", quality=quality)
    with Image.open(stream) as image:
        return np.asarray(image), np.reshape(image.quantization[0], (8, 8))


@pytest.mark.parametrize(
    ("spec", "tolerance"),
    [
        ("none", 0),
        ("gaussian:width=2.5", 0.1),
        ("disk:radius=4.3", 0.02),
        ("disk:radius=12", 0.02),
        ("motion:length=17,angle=125", 0.02),
    ],
)
def test_auto_finds_the_family_its_size_and_white_noise(spec, tolerance):
    truth, found = parse_blur(spec), look(degraded(spec))
    assert found.blur.family == truth.family
    assert found.blur.values == pytest.approx(truth.values, rel=tolerance)
    assert not found.blur.free
    assert found.sigma == pytest.approx(2, rel=0.08)
    assert (found.colour, found.warnings) == (None, [])


@pytest.mark.parametrize("radius", [2.7, 4, 11.3])
def test_the_rings_of_a_spectrum_give_the_disks_diameter(radius):
    cells = Periodogram([degraded(f"disk:radius={radius}", 1).astype(np.float32)], False, 48)
    assert ring_diameter(cells, np.ones_like(cells.power), 36) == pytest.approx(2 * radius, rel=0.04)


def test_the_narrow_peak_of_a_disk_in_a_large_clean_picture_is_found():
    scene = np.pad(data.coffee().sum(axis=2) / 3, ((0, 620), (0, 420)), "symmetric")
    assert look(degraded("disk:radius=4", 1, scene), "disk").blur["radius"] == pytest.approx(4, rel=0.02)


def test_a_disk_drawn_in_whole_pixels_is_recovered_exactly():
    spec = "disk:radius=2,edge=pixel"
    np.testing.assert_allclose(look(degraded(spec)).blur.kernel(5), parse_blur(spec).kernel(5))


def test_leakage_does_not_widen_a_wide_blur():
    found = look(degraded("gaussian:width=10", 1, data.camera().astype(float)), "gaussian:width")
    assert found.blur["width"] == pytest.approx(10, rel=0.08)


def test_scaling_the_picture_scales_only_the_noise():
    picture = degraded("disk:radius=3")
    small, large = look(picture / 20, "disk"), look(picture * 20, "disk")
    assert large.blur["radius"] == pytest.approx(small.blur["radius"], rel=1e-3)
    assert large.sigma == pytest.approx(400 * small.sigma, rel=1e-3)


def test_given_values_and_bounds_are_respected():
    found = look(degraded("motion:length=15,angle=40"), "motion:angle=40,length=5..12", sigma=3.0)
    assert (found.blur["angle"], found.blur.source["angle"]) == (40, "given")
    assert 5 <= found.blur["length"] <= 12
    assert (found.sigma, found.sigma_bounds) == (3, (3, 3))


def test_a_truncated_kernel_is_left_to_sapg_near_the_truth():
    found = look(degraded("laplace:width=3.3,support=7", 1), "laplace:support=7")
    low, high = found.blur.bounds["width"]
    assert 2.5 < low < 3.3 < high < 4.2


def test_a_blur_too_wide_for_the_windows_is_found_on_the_thumbnail():
    picture = degraded("disk:radius=18", 1, data.camera().astype(float))[:474, :474].astype(np.float32)
    evidence = SurveyWindows([picture[100:164, 200:264]])
    evidence = replace(
        evidence, thumbnail=picture.reshape(158, 3, 158, 3).mean(axis=(1, 3)), thumbnail_factor=3
    )
    found = survey(evidence, parse_blur("disk"), None)
    assert found.blur["radius"] == pytest.approx(18, rel=0.03)
    assert 0.9 < found.sigma < 2


@pytest.mark.parametrize("spec", ["none", "disk:radius=4"])
def test_coloured_noise_is_measured_and_not_taken_for_blur(spec):
    clean = degraded(spec, 0, data.camera().astype(float))
    found = look(clean + 15 * gaussian_filter(noise(clean.shape), 0.7))
    assert found.blur.family == parse_blur(spec).family
    response = gaussian_filter(np.eye(1, 100)[0], 0.7, mode="wrap")
    expected = 15**2 * np.abs(np.fft.fft(response)[20]) ** 2
    assert found.sigma**2 * found.colour(np.zeros(1), np.full(1, 0.2))[0] == pytest.approx(expected, rel=0.4)


def test_an_even_texture_is_not_coloured_noise():
    found = look(degraded("gaussian:width=1", 10, data.gravel().astype(float)), "gaussian:width=1")
    assert (found.colour, found.sigma) == (None, pytest.approx(10, rel=0.05))


def test_a_wrong_psf_raises_the_noise_level():
    picture = [degraded("motion:length=15,angle=30", 0.5).astype(np.float32)]
    kernels = (parse_blur(f"motion:length={length},angle=30").kernel() for length in (15, 16.5))
    right, wrong = (
        survey(SurveyWindows(picture), Measured(weights=kernel), None).sigma for kernel in kernels
    )
    assert right == pytest.approx(0.5, rel=0.1)
    assert wrong > 2 * right


def test_a_blur_that_the_picture_does_not_have_gets_a_warning():
    assert "check the blur" in look(degraded("disk:radius=2", 1), "disk:radius=9").warnings[0]
    assert not look(degraded("disk:radius=9", 1), "disk:radius=9").warnings


@pytest.mark.parametrize("sigma", [2, 10])
def test_jpeg_does_not_hide_the_noise(sigma):
    pixels, table = jpeg(degraded("disk:radius=5", sigma), 75)
    found = look(pixels, "disk", jpeg_table=table, quantum=1)
    assert found.blur["radius"] == pytest.approx(5, rel=0.05)
    assert 0.9 * sigma < found.sigma < 1.1 * sigma + 1.5


@pytest.mark.parametrize("name", ["page", "brick", "text"])
@pytest.mark.parametrize("quality", [75, 90])
def test_a_sharp_jpeg_of_a_regular_pattern_has_no_blur(name, quality):
    pixels, table = jpeg(getattr(data, name)(), quality)
    assert look(pixels, jpeg_table=table, quantum=1).blur.family == "none"


def test_a_soft_originals_own_softness_is_mostly_left():
    assert 0.9 < look(degraded("gaussian:width=1", 2, data.text().astype(float))).blur["width"] < 1.22


def test_a_family_that_fits_only_roughly_gets_a_warning():
    assert "only roughly" in look(degraded("moffat:width=2,shape=1", 0.5), "disk:radius=5..9").warnings[0]


@pytest.mark.parametrize("quality", [30, 75, 90])
def test_a_former_jpeg_betrays_its_table(quality):
    pixels, table = jpeg(SCENE, quality)
    np.testing.assert_array_equal(traced_tables(pixels[..., None])[0], table)


@pytest.mark.parametrize("spec", ["none", "gaussian:width=4"])
def test_other_pictures_show_no_table(spec):
    assert traced_tables(degraded(spec, 0, data.gravel()).round().astype(np.uint8)[..., None]) is None


def test_camera_shake_is_left_alone_with_a_warning():
    path = np.cumsum(np.cumsum(noise((60, 2), seed=3), axis=0) * 0.1, axis=0)
    kernel = gaussian_filter(np.pad(np.histogram2d(*path.T, bins=13)[0], 2), 0.7)
    blurred = fftconvolve(SCENE, kernel / kernel.sum(), "valid")
    found = look(blurred + 0.3 * noise(blurred.shape))
    assert found.blur.deviation() < 1.5
    assert "--psf" in found.warnings[0]


Y, X = np.indices((96, 96))


@pytest.mark.parametrize(
    "drawing",
    [np.hypot(Y - 48, X - 48) < 5, (Y == 40) & (abs(X - 48) < 6), X < 48, (Y // 8 + X // 8) % 2],
    ids=["circle", "dash", "half", "checks"],
)
def test_sharp_shapes_are_not_kernels(drawing):
    assert look(200.0 * drawing + noise(drawing.shape)).blur.family == "none"


def test_the_squares_of_a_barcode_are_not_its_blur():
    squares = np.kron(np.random.default_rng(0).uniform(30, 220, (16, 16)), np.ones((8, 8)))
    assert 0.9 < look(degraded("gaussian:width=1.5", 2, squares)).blur.deviation() < 1.6


def test_stars_give_their_own_width():
    random = np.random.default_rng(0)
    sky = np.zeros((200, 200))
    sky[tuple(random.integers(0, 200, (2, 60)))] = 200 + 1000 * random.pareto(2, 60)
    assert 1.7 < look(degraded("gaussian:width=2", 1, sky)).blur.deviation() < 2.05


@pytest.mark.parametrize("shape", [(3, 200), (12, 12), (13, 101)])
@pytest.mark.parametrize("spec", ["auto", "motion", "moffat:support=7", "box:size=31"])
@pytest.mark.filterwarnings("error")
def test_tiny_and_holed_pictures_get_a_usable_answer(shape, spec):
    picture = SCENE[100 : 100 + shape[0], : shape[1]].copy()
    picture[::5, ::7] = np.nan
    found = look(picture, spec)
    assert found.blur.kernel().sum() == pytest.approx(1)
    assert 0 < found.sigma_bounds[0] <= found.sigma <= found.sigma_bounds[1] < np.inf
