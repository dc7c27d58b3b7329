import json
import math

import numpy as np
import pytest
from scenes import error
from scipy import signal, stats
from stacks import CAMERA, CONFOCAL, GAIN, LENS, OFFSET, READ, VOXEL, cells, kernel, recorded, restored

import ebdeblur
from ebdeblur.recipes.volume.channel import footprint
from ebdeblur.scene.tiling import tiling

KNOWN = {"noise": CAMERA, "prior": "hessian:theta=0.004"}
STACK, TRUTH = cells()


@pytest.fixture(scope="module")
def plain():
    return restored(STACK, truth=TRUTH)


def test_with_only_a_psf_it_finds_the_camera_and_sharpens(plain):
    report = plain.report
    assert report["quality"]["gain"] > 8 and report["warnings"] == report["notes"] == []
    assert report["noise"]["gain"] == pytest.approx(GAIN, rel=0.15)
    assert report["noise"]["offset"] == pytest.approx(OFFSET, abs=1.5)
    assert report["noise"]["sigma"] == pytest.approx(READ, rel=0.25)
    assert report["settings"]["method"] == report["source"]["prior.theta"] == "held-out"
    assert set(plain.trace["stage"]) == {"held-out", "solve"} and plain.image.min() >= OFFSET - 1.5


def test_its_report_gives_the_same_voxels_again_on_any_number_of_threads(plain):
    again = ebdeblur.restore(STACK, params=json.loads(json.dumps(plain.report)), threads=2)
    np.testing.assert_array_equal(again.image, plain.image)


def test_the_units_do_not_matter(plain):
    np.testing.assert_allclose(restored(STACK * 2.0**-40).image * 2.0**40, plain.image, rtol=1e-3)


def test_without_the_flag_a_psf_of_three_axes_is_one_for_each_channel():
    result = ebdeblur.restore(
        STACK[:9], psf=kernel(), axes="CYX", noise="gaussian:sigma=5", prior="tv:theta=0.1"
    )
    assert "volume" not in result.report and len(result.report["blur"]["kernel"]) == 9


def test_flux_and_its_ratios_between_channels_and_time_points_are_kept():
    scene = np.zeros((16, 32, 32))
    scene[7:9, 14:18, 13:17] = 1
    psfs, brightness = [kernel(), kernel(CONFOCAL.replace("520", "640"))], np.array([[900, 250], [450, 125]])
    lights = [
        [b * signal.fftconvolve(scene, psf, "same") for b, psf in zip(row, psfs, strict=True)]
        for row in brightness
    ]
    result = restored(recorded(np.array(lights)), psf=psfs, axes="TCZYX")
    flux = (result.image[..., 3:13, 8:24, 7:23] - OFFSET).sum(axis=(2, 3, 4)) / GAIN
    np.testing.assert_allclose(flux, brightness * scene.sum(), rtol=0.05)
    assert len(result.report["prior"]["theta"]) == len(result.report["blur"]["stack"]) == 2


def test_holes_dead_and_hot_pixels_and_clipping_harm_nothing():
    clean = restored(STACK, **KNOWN).image
    spoilt, mask = np.minimum(STACK, 400).astype(np.float32), np.zeros(STACK.shape[1:], bool)
    spoilt[3, 5:9, 5:9], spoilt[:, 30, 20], mask[30, 20] = np.nan, 0, True
    spoilt[tuple(np.add(np.unravel_index(TRUTH[2:-2, 2:-2, 2:-2].argmin(), (8, 36, 36)), 2))] = 390
    result = restored(spoilt, mask=mask, saturation=400, **KNOWN)
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(spoilt))
    assert error(result.image, TRUTH) < error(clean, TRUTH) + 1
    assert any("hot pixels" in note for note in result.report["notes"])


def test_the_wedge_of_a_deskewed_stack_stays_empty_and_casts_no_shadow():
    wedge = np.arange(40) < np.arange(12)[:, None, None] + np.full((40, 1), 6)
    result = restored(np.where(wedge, 0, STACK).astype(np.uint16))
    assert not result.image[wedge].any() and result.report["noise"]["offset"] == pytest.approx(OFFSET, abs=2)
    assert error(result.image[~wedge], TRUTH[~wedge]) < error(STACK[~wedge], TRUTH[~wedge]) - 6


def test_blocks_leave_no_seam():
    stack, truth = cells((10, 72, 72))
    whole, parts = (restored(stack, tile=tile, **KNOWN) for tile in (None, 64))
    assert (whole.report["volume"]["blocks"], parts.report["volume"]["blocks"]) == (1, 4)
    assert error(parts.image, whole.image) < error(whole.image, truth) - 25


@pytest.mark.parametrize("frame", [(40, 300, 170), (200, 64, 64)])
def test_blocks_fit_their_budget_and_their_shares_sum_to_one(frame):
    budget, total = footprint((15, 33, 33), True), np.full(frame, np.nan, np.float32)
    blocks = tiling(frame, [()], budget, room=2e7)
    for block in blocks:
        total[block.core] = block.blended(
            np.ones(block.shape, np.float32)[block.inner], lambda block=block: total[block.core]
        )
    assert len(blocks) > 2 and all(budget.need(block.shape) <= 2e7 for block in blocks)
    np.testing.assert_allclose(total, 1, rtol=1e-6)


@pytest.mark.parametrize("options", [{"method": "sapg", "iterations": 25}, {"prior": "tv"}], ids=str)
def test_other_methods_and_priors_serve_volumes(options):
    stack, truth = cells((10, 24, 24))
    result = restored(stack, truth=truth, **options)
    assert result.report["quality"]["gain"] > 2
    assert options.get("method", "held-out") in result.trace["stage"]


def test_two_error_bars_cover_as_many_lit_voxels_as_they_should():
    coverages = []
    for seed in range(8):
        stack, truth = cells((10, 24, 24), seed=seed)
        result = restored(stack, uncertainty=True, noise=CAMERA)
        coverages.append(
            np.mean((np.abs(result.image - truth) < 2 * result.uncertainty)[truth > OFFSET + 20])
        )
    assert result.report["uncertainty"]["method"] == "bootstrap"
    assert np.mean(coverages) == pytest.approx(math.erf(2**0.5), abs=3 * stats.sem(coverages))


@pytest.mark.parametrize("spherical", [0, 1.5])
def test_the_aberration_is_found_with_its_sign_and_not_invented(spherical):
    spec = f"widefield:{LENS},planes=13,support=25"
    stack, _ = cells((14, 36, 36), f"{spec},spherical={spherical}", 1000)
    report = ebdeblur.estimate_parameters(stack, blur=spec, voxel=VOXEL, threads=1, **KNOWN).report
    assert report["blur"]["spherical"] == pytest.approx(spherical, abs=0.4 * bool(spherical))


@pytest.mark.parametrize(("planes", "support", "taper"), [(29, 57, 0), (15, 29, 0), (15, 29, 1)])
def test_the_stack_tells_how_far_its_haze_reaches_and_whether_the_pupil_tapers(planes, support, taper):
    spec = f"widefield:{LENS},spherical=0"
    stack, _ = cells((14, 56, 56), f"{spec},planes={planes},support={support},taper={taper}", 2000)
    blur = ebdeblur.estimate_parameters(stack, blur=spec, voxel=VOXEL, threads=1, **KNOWN).report["blur"]
    assert (blur["support"] > 40, blur["taper"]) == (support > 40, taper)


def test_a_flat_channel_comes_back_as_it_was():
    result = restored(np.full((6, 16, 16), 7, np.uint8))
    assert (result.image == 7).all() and "no variation" in result.report["warnings"][0]


def test_progress_counts_every_step_and_may_cancel():
    def progress(stage, done, total):
        if (stage, done) == ("solve", 3):
            raise KeyboardInterrupt(total)

    with pytest.raises(KeyboardInterrupt, match="17"):
        restored(STACK, progress=progress, solver_iterations=17, **KNOWN)
