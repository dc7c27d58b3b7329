"""Each kind of defect is found, left out and noted; and what only resembles it is not."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scenes import astronaut, camera
from scipy import ndimage

import ebdeblur
from benchmarks import defects
from benchmarks.defects import SPOILS, Case
from ebdeblur.scene.trust.clipping import clipping_levels
from ebdeblur.scene.trust.fill import constant_areas
from ebdeblur.scene.trust.spikes import spikes

BLUR = "disk:radius=3"
CLEAN = Case.of(camera(128), BLUR, 2)
Y, X = np.mgrid[:128, :128]


def left_out(picture):
    """The pixels that are kept as fill, and those that are filled in as dead."""
    found = {v.keep: ~v.weight[0, ..., 0] for v in constant_areas(np.atleast_3d(picture)[None], None)}
    return tuple(found.get(keep, np.zeros(picture.shape[:2], bool)) for keep in (True, False))


@pytest.mark.parametrize("with_psf", [False, True])
@pytest.mark.parametrize(
    ("defect", "words"),
    [
        (defects.wedges, "fill ("),
        (defects.dead_lines, "dead rows or columns"),
        (defects.tracks, "cosmic rays"),
        (defects.hot_pixels, "hot pixels"),
        (defects.flagged, "no data"),
        (defects.holes, "NaN"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_defect_is_noted_and_costs_the_good_pixels_little(defect, words, with_psf):
    case = defect(CLEAN, np.random.default_rng(3))
    result = case.restored(with_psf)
    assert case.gain(result.image) > case.gain(CLEAN.restored(with_psf).image) - 0.5
    assert any(words in note for note in result.report["notes"])
    assert result.report["warnings"] == []


@settings(max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.sets(st.sampled_from(range(len(SPOILS))), min_size=2), st.integers(0, 1000), st.booleans())
def test_no_mixture_of_defects_harms_the_good_pixels(chosen, seed, with_psf):
    random = np.random.default_rng(seed)
    blur = random.choice(["disk:radius=2.5", "gaussian:width=1.5", "motion:length=8,angle=25"])
    case = Case.of(astronaut(128)[..., 1] + 20, str(blur), random.uniform(1, 5), seed)
    for index in sorted(chosen):
        case = SPOILS[index](case, random)
    image = case.restored(with_psf).image
    assert np.isfinite(image[np.isfinite(case.seen)]).all()
    assert case.gain(image) >= 0


@pytest.mark.parametrize("value", [0, 255, 100.5])
@pytest.mark.parametrize(
    "shape", [X + Y < 50, np.hypot(Y - 64, X - 64) > 70, X < 1, (Y < 9) | (X > 120)], ids=range(4)
)
def test_fill_of_any_shape_and_value_is_found_to_the_pixel(shape, value):
    kept, dead = left_out(np.where(shape, value, 0.25 * CLEAN.seen + 130))
    np.testing.assert_array_equal(kept, shape)
    assert not dead.any()


def test_fill_is_found_in_a_sky_that_was_subtracted():
    sky = np.random.default_rng(0).normal(0, 5, X.shape)
    np.testing.assert_array_equal(left_out(np.where(X + Y < 50, 0, sky))[0], X + Y < 50)


def test_the_pixels_that_a_rotation_blended_with_the_fill_go_with_it():
    cover = ndimage.rotate(np.ones(X.shape), 20, reshape=False, order=1, mode="grid-constant")
    kept, _ = left_out(np.rint(cover * (CLEAN.seen + 100)))
    assert kept[(cover > 0) & (cover < 0.95)].mean() > 0.95 and kept.mean() < (cover == 0).mean() + 0.06


def test_each_plane_of_a_deskewed_stack_has_its_own_fill():
    outside = np.stack([shift + Y // 4 > X for shift in (5, 30)])
    result = ebdeblur.restore(np.where(outside, 0, CLEAN.seen + 300), BLUR)
    assert (result.image[outside] == 0).all()
    assert np.std((result.image - CLEAN.truth)[~outside]) < 0.7 * np.std(CLEAN.seen - CLEAN.truth)


@pytest.mark.parametrize("sigma", [0, 2])
@pytest.mark.parametrize(("ground", "width"), [(-3, 0.8), (-3, 2), (280, 0.8), (400, 2)])
def test_a_background_that_the_scene_fades_into_is_no_fill(ground, width, sigma):
    scene = ndimage.gaussian_filter(
        np.where(np.hypot(Y - 64, X - 64) < 45, camera(128) / 2 + 60, ground), width
    )
    picture = (
        (scene + np.random.default_rng(0).normal(0, sigma, X.shape)).round().clip(0, 255).astype(np.uint8)
    )
    assert not np.any(left_out(picture))


def test_a_drawing_has_neither_fill_nor_dead_lines():
    drawing = np.where((X % 40 == 20) | (np.hypot(Y - 60, X - 60) < 20), 0, 255).astype(np.uint8)
    assert not np.any(left_out(drawing))


def test_a_faintly_hot_column_is_found():
    picture = ebdeblur.degrade(camera(128) / 8, BLUR, noise="gaussian:sigma=2").image + 8 * (X == 50)
    np.testing.assert_array_equal(spikes(picture.astype(np.float32)), X == 50)


def test_a_slope_does_not_hide_a_dark_column():
    picture = 100 + 3 * X + np.random.default_rng(0).normal(0, 4, X.shape) - 15 * (X == 50)
    np.testing.assert_array_equal(spikes(picture.astype(np.float32)), X == 50)


def test_stars_that_all_trail_one_way_are_no_tracks():
    stars = 3e4 * ((X % 30 == 15) & (Y % 30 == 15))
    trails = ebdeblur.degrade(stars, "motion:length=11,angle=0", noise="gaussian:sigma=3").image.astype(
        np.float32
    )
    assert spikes(trails) is None
    assert spikes(trails, ebdeblur.blur_kernel("motion:length=11,angle=0")) is None


@pytest.mark.parametrize(("dtype", "gain", "level"), [(np.float32, 1 / 200, 1.0), (np.uint16, 20, 4095)])
def test_the_clipping_level_is_read_from_the_histogram(dtype, gain, level):
    light, widest = (gain * CLEAN.seen.clip(0))[None, ..., None], 65535 if dtype is np.uint16 else None
    assert clipping_levels(np.minimum(light, level).astype(dtype), None, widest).tolist() == [level]
    assert clipping_levels(light.astype(dtype), None, widest) is None


@pytest.mark.parametrize("with_psf", [False, True])
def test_a_burnt_out_lamp_stays_white(with_psf):
    light = (camera(128) / 400) ** 2.2 + 50 * (np.hypot(Y % 64 - 32, X % 64 - 32) < 3)
    seen = ndimage.gaussian_filter(light, 1.5) ** (1 / 2.2) + np.random.default_rng(0).normal(
        0, 0.005, X.shape
    )
    image = ebdeblur.restore(seen.clip(0, 1), "gaussian:width=1.5" if with_psf else "auto").image
    assert image[seen >= 1].min() >= 1
