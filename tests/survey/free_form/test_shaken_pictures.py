"""A free-form kernel, from the call to the report."""

import json
from functools import cache

import numpy as np
import pytest
from scenes import astronaut, camera, error
from scipy import ndimage

import ebdeblur
from ebdeblur.errors import UsageError
from ebdeblur.problem.blurs.kernels import extent, framed
from ebdeblur.problem.measurement import Patch
from ebdeblur.run.request import kernel_of
from ebdeblur.survey.free_form.field import local_kernels
from ebdeblur.survey.free_form.frame import Frame
from ebdeblur.survey.free_form.pyramid import Sketch, l0_kernel

SHAKE, NOISE = "shake:length=15,path=2", "gaussian:sigma=1"


@cache
def shaken():
    return ebdeblur.degrade(camera(192), SHAKE, noise=NOISE).image


@cache
def restored():
    return ebdeblur.restore(shaken())


def best_error(image, truth):
    shifts = np.ndindex(5, 5)
    inner = np.s_[12:-12, 12:-12]
    return min(
        error(ndimage.shift(image, np.divide(by, 2) - 1, order=1)[inner], truth[inner]) for by in shifts
    )


def test_the_bare_call_undoes_shake_and_says_so():
    report = restored().report
    assert report["blur_rule"] == "free-form kernel" and not report["warnings"]
    assert report["summary"].startswith(f"camera shake, {extent(restored().kernel)} px")
    assert extent(restored().kernel) == pytest.approx(16, abs=4)
    assert best_error(restored().image, camera(192)) < best_error(shaken(), camera(192)) - 5


def test_the_kernel_gives_the_same_picture_from_the_report_and_as_a_psf():
    report = json.loads(json.dumps(restored().report))
    np.testing.assert_array_equal(kernel_of(report), restored().kernel)
    again = ebdeblur.restore(shaken(), params=report)
    assert again.report["summary"] == report["summary"]
    for image in (again.image, ebdeblur.restore(shaken(), psf=restored().kernel).image):
        np.testing.assert_allclose(image, restored().image, atol=0.05)


def test_a_given_support_holds_the_kernel_of_a_clipped_colour_picture_with_holes():
    picture = ebdeblur.degrade(1.2 * astronaut(144), "shake:length=9,path=1", noise=NOISE).image.clip(0, 255)
    picture[60:66, 30:50] = np.nan
    result = ebdeblur.estimate_parameters(picture, blur="free:support=13", saturation=255)
    assert result.report["blur"]["origin"] == "free" and "blur_rule" not in result.report
    assert 7 <= extent(result.kernel) <= 13


@pytest.mark.parametrize("side", [8, 40, 128])
def test_a_picture_without_a_credible_kernel_keeps_its_blur(side):
    report = ebdeblur.estimate_parameters(camera(side), blur="free").report
    assert report["blur"] == {"family": "none"}
    assert "no free-form kernel is credible" in str(report["warnings"]) or "too little" in str(
        report["notes"]
    )


def test_a_sharp_subject_on_a_soft_background_is_left():
    scene = astronaut(320).mean(axis=-1)
    picture = ebdeblur.degrade(scene, "disk:radius=6").image
    picture[:128, :128] = scene[:128, :128]
    report = ebdeblur.estimate_parameters(picture + np.random.default_rng(0).normal(0, 1, scene.shape)).report
    assert report["blur"] == {"family": "none"}


def test_a_lens_with_a_bright_rim_is_restored_better_than_by_a_disk():
    outer, inner = (r**2 * ebdeblur.blur_kernel(f"disk:radius={r},support=13") for r in (5.5, 4))
    picture = ebdeblur.degrade(camera(192), psf=outer - 0.75 * inner, noise=NOISE).image
    bare, disk = (ebdeblur.restore(picture, blur) for blur in ("auto", "disk"))
    assert bare.report["summary"].startswith("lens blur")
    assert best_error(bare.image, camera(192)) < best_error(disk.image, camera(192)) - 2


def test_select_ranks_the_free_kernel_first():
    ranking = ebdeblur.select(shaken(), ["motion", "free", "none"])["ranking"]
    assert ranking[0]["candidate"] == "free" and ranking[1]["score"] < -50


@pytest.mark.parametrize("turning", [False, True])
def test_cells_get_kernels_of_their_own_only_if_they_differ(turning):
    kernels = [ebdeblur.blur_kernel(f"motion:length=9,angle={angle}") for angle in (0, 60 * turning)]
    picture = np.hstack([ebdeblur.degrade(camera(160), psf=kernel, noise=NOISE).image for kernel in kernels])
    frame = Frame(Patch(picture.astype(np.float32)), 1.0)
    left = frame.window((0, 0, 160, 160), 1)
    sketch = Sketch(l0_kernel(left, framed(kernels[0], 19)), left)
    local = local_kernels(frame, sketch, 31, lambda _, kernel: kernel)
    assert (local is not None) == turning
    if turning:
        assert np.ptp(np.argwhere(local[0][1] > 0.2 * local[0][1].max())[:, 0]) >= 4  # the other's is level


def test_degrade_draws_the_path_from_its_seed_and_reports_it():
    first, second = (ebdeblur.degrade(camera(48), "shake:length=9", seed=seed) for seed in (1, 2))
    assert (
        second.report["blur"] == {"family": "shake", "length": 9, "path": 2} and "notes" not in second.report
    )
    assert not np.allclose(first.image, second.image)
    np.testing.assert_allclose(ebdeblur.degrade(camera(48), psf=kernel_of(second.report)).image, second.image)
    assert extent(kernel_of(second.report)) in (10, 11)


@pytest.mark.parametrize(("spec", "advice"), [("free", "must be named"), ("shake", "--blur free")])
def test_a_kernel_that_is_yet_to_be_found_cannot_blur(spec, advice):
    with pytest.raises(UsageError, match=advice):
        ebdeblur.degrade(camera(16), spec)


@pytest.mark.parametrize(("size", "snr"), [(9, 30), (13, 30)])
def test_the_papers_box_is_found_as_one(size, snr):
    report = ebdeblur.estimate_parameters(
        ebdeblur.degrade(camera(256), f"box:size={size}", snr=snr).image
    ).report
    assert (report["blur_rule"], report["blur"].get("size")) == ("exact box", pytest.approx(size, abs=0.1))
