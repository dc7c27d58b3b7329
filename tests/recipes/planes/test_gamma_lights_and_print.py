"""Photographs that the plain model does not fit: gamma, lights at night, and print."""

import json
from functools import cache

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scenes import astronaut, camera, error
from scipy import ndimage, signal

import ebdeblur
from ebdeblur.errors import InputError
from ebdeblur.problem.blurs import parse_blur
from ebdeblur.problem.blurs.kernels import aligned
from ebdeblur.problem.measurement import Patch
from ebdeblur.scene.colour import from_linear, to_linear
from ebdeblur.scene.paper import grain, is_paper, paper_level
from ebdeblur.survey.free_form.frame import Frame
from ebdeblur.survey.free_form.ink import kernels_from_print
from ebdeblur.survey.free_form.light_trails import best_trail

SHAKE = ebdeblur.blur_kernel("shake:length=21,path=2")


def blurred(scene, kernel):
    if scene.ndim == 3:
        return np.dstack([blurred(plane, kernel) for plane in np.moveaxis(scene, -1, 0)])
    return signal.fftconvolve(np.pad(scene, len(kernel) // 2, "symmetric"), kernel, "valid")


def recorded(values, sigma=1.0):
    return np.uint8(np.clip(values + np.random.default_rng(0).normal(0, sigma, values.shape), 0, 255).round())


def likeness(one, other):
    one, other = (ndimage.gaussian_filter(aligned(kernel, 61), 0.7) for kernel in (one, other))
    return np.vdot(one, other) / np.linalg.norm(one) / np.linalg.norm(other)


@cache
def through_gamma():
    picture = recorded(from_linear(blurred(to_linear(astronaut(240), 255), SHAKE), 255))
    return picture, ebdeblur.restore(picture, psf=SHAKE)


def test_a_blur_of_the_light_is_undone_in_linear_light():
    picture, result = through_gamma()
    assert result.report["photograph"]["gamma"] and "in linear light" in result.report["summary"]
    plain = ebdeblur.restore(picture, psf=SHAKE, solver_tolerance=0.008)
    assert "photograph" not in plain.report
    assert error(result.image, astronaut(240)) < error(plain.image, astronaut(240)) - 2


@pytest.mark.parametrize(("factor", "photograph"), [(1, True), (257, True), (1 / 255, True), (1 / 50, False)])
def test_floats_are_a_photograph_on_any_of_its_usual_scales(factor, photograph):
    report = ebdeblur.estimate_parameters(np.float32(through_gamma()[0] * float(factor)), psf=SHAKE).report
    assert ("photograph" in report) == photograph


def test_a_blur_of_the_stored_values_keeps_the_plain_model():
    assert (
        "photograph"
        not in ebdeblur.estimate_parameters(recorded(blurred(camera(240), SHAKE)), psf=SHAKE).report
    )


def test_its_report_gives_the_same_pixels_in_any_tiles_and_is_checked():
    picture, result = through_gamma()
    report = json.loads(json.dumps(result.report))
    np.testing.assert_allclose(ebdeblur.restore(picture, params=report).image, result.image, atol=0.05)
    assert error(ebdeblur.restore(picture, params=report, tile=120).image, result.image) < 3
    with pytest.raises(InputError, match="photograph cannot be used"):
        ebdeblur.restore(picture, params=report | {"photograph": {"kernel_error": "much"}})


def test_a_report_does_not_claim_a_photograph_where_the_plain_model_was_used():
    picture, result = through_gamma()
    report = ebdeblur.restore(picture[:64, :64], params=result.report, solver_tolerance=0.01).report
    assert "photograph" not in report and "linear" not in report["summary"]
    assert any("plain model" in note for note in report["notes"])


def test_a_masked_part_does_not_reach_the_rest():
    picture, result = through_gamma()
    spoilt, mask = picture.copy(), np.zeros(picture.shape[:2], bool)
    spoilt[100:110, 100:110], mask[100:110, 100:110] = 250, True
    again = ebdeblur.restore(np.ma.masked_array(spoilt, np.dstack([mask] * 3)), params=result.report)
    assert error(again.image[~mask], result.image[~mask]) < 6


def lights(kernel):
    random, scene = np.random.default_rng(1), np.zeros((300, 300))
    scene[tuple(random.integers(20, 280, (2, 14)))] = random.uniform(1500, 3000, 14)
    return 10 + blurred(scene, kernel)


def test_the_trail_of_a_light_is_the_kernel():
    result = ebdeblur.restore(recorded(lights(SHAKE)))
    assert result.report["blur_rule"] == "free-form kernel" and likeness(result.kernel, SHAKE) > 0.9


def test_shapes_that_merely_recur_among_others_are_no_trail():
    scene = lights(SHAKE) + lights(SHAKE.T)[::-1] + np.minimum(lights(np.ones((3, 3)) / 9)[:, ::-1], 150)
    assert best_trail(Frame(Patch(np.float32(scene)), 1.0), 75, 1.0) is None


def test_lights_that_are_merely_soft_are_no_trail():
    soft = lights(ebdeblur.blur_kernel("gaussian:width=3"))
    assert best_trail(Frame(Patch(np.float32(soft)), 1.0), 75, 1.0) is None


@cache
def page():
    sheet, random = Image.new("L", (1000, 760), 255), np.random.default_rng(0)
    for line in range(6):
        words = " ".join("".join(random.choice(list("etaoinshrdlucmp"), 5)) for _ in range(4))
        ImageDraw.Draw(sheet).text(
            (50, 20 + 120 * line), words, 70, ImageFont.load_default(80), stroke_width=1
        )
    return np.asarray(sheet.reduce(4)) * np.linspace(0.8, 0.9, 250)


def test_paper_is_told_from_a_scene_with_its_level_and_grain():
    picture = np.float32(recorded(ndimage.gaussian_filter(page(), 2), 3))
    assert is_paper(picture, 2) and not is_paper(np.float32(ndimage.gaussian_filter(camera(240), 2)), 2)
    assert not is_paper(255 - picture, 2)
    assert np.abs(paper_level(picture, 2) - 255 * np.linspace(0.8, 0.9, 250)).max() < 4
    assert grain(picture, 2) == pytest.approx(3, rel=0.4)


def coma():
    down, across = np.mgrid[-7:8, -7:8]
    kernel = np.clip(6 - np.hypot(down, across), 0, 1) * np.exp(across / 5)
    return aligned(kernel / kernel.sum(), 19)


def test_print_gives_a_lens_with_coma():
    picture, disk = np.float32(recorded(blurred(page(), coma()))), parse_blur("disk:radius=4")
    kernels, scale = kernels_from_print(Frame(Patch(picture), 1.0), disk)
    assert scale == 1 and likeness(disk.kernel(), coma()) < 0.91
    assert min(likeness(kernel, coma()) for row in kernels for kernel in row) > 0.96


def test_print_is_restored_without_halos():
    rough = coma() ** 0.7 / (coma() ** 0.7).sum()
    picture = recorded(blurred(page(), coma()))
    result = ebdeblur.restore(picture, psf=rough)
    assert result.report["photograph"]["paper"]
    assert (result.image - 255 * np.linspace(0.8, 0.9, 250)).max() < 3
    assert error(result.image, page()) < error(picture, page()) - 4
