"""`ebdeblur.restore` on the arrays that break other tools, and on every combination of models."""

import json

import numpy as np
import pytest
import scipy.signal
from scenes import astronaut, camera, error

import ebdeblur

BLUR = "disk:radius=2.5"
GIVEN = {"blur": BLUR, "prior": "tv:theta=0.04", "noise": "gaussian:sigma=1.5"}


def blurred(x, blur=BLUR, **options):
    return ebdeblur.degrade(x, blur, noise="gaussian:sigma=1.5", **options).image


def test_a_frame_cut_from_a_scene_is_restored_as_well_as_a_periodic_one():
    kernel = np.tril(np.random.default_rng(0).random((7, 7))) ** 2
    kernel /= kernel.sum()
    scene = camera(262)
    x, noise = scene[3:-3, 3:-3], np.random.default_rng(1).normal(0, 1.5, (256, 256))
    cut = ebdeblur.restore(scipy.signal.convolve2d(scene, kernel, "valid") + noise, psf=kernel)
    wrapped = scipy.signal.convolve2d(x, kernel, "same", "wrap") + noise
    assert (
        error(cut.image, x) < error(ebdeblur.restore(wrapped, psf=kernel, boundary="periodic").image, x) + 0.3
    )


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "poisson"])
@pytest.mark.parametrize(
    "prior",
    [
        "tv",
        "quadratic",
        "huber",
        "tgv",
        "wavelet",
        "wavelet:basis=orthogonal,weights=per-level",
        "wavelet-analysis",
    ],
)
def test_every_prior_and_noise_helps_in_colour(prior, noise):
    x = astronaut(48)
    spec = {"gaussian": "gaussian:sigma=1.5", "laplace": "laplace:scale=1", "poisson": "poisson:gain=0.02"}[
        noise
    ]
    y = ebdeblur.degrade(x, BLUR, noise=spec).image
    result = ebdeblur.restore(y, BLUR, prior=prior, noise=noise, truth=x)
    assert result.report["quality"]["gain"] == pytest.approx(error(y, x) - error(result.image, x))
    assert result.report["quality"]["gain"] > (0 if "orthogonal" in prior else 1)
    stored = json.loads(json.dumps(result.report, allow_nan=False))
    np.testing.assert_array_equal(ebdeblur.restore(y, params=stored).image, result.image)


@pytest.mark.parametrize(
    "array",
    [
        np.zeros((40, 40)),
        np.full((30, 30, 3), 7, np.uint8),
        np.ones((1, 1)),
        np.eye(5),
        np.full((20, 20), np.nan),
    ],
)
def test_nothing_to_estimate_comes_back_unchanged_with_a_warning(array):
    result = ebdeblur.restore(array)
    np.testing.assert_array_equal(result.image, array)
    assert "unchanged" in result.report["warnings"][0]


def test_a_black_half_stays_black_and_does_not_ring_into_the_rest():
    x = camera(96)
    y = blurred(x)
    y[:, :48] = 0
    result = ebdeblur.restore(y, BLUR)
    assert not result.image[:, :48].any() and "no part of the scene" in result.report["notes"][0]
    assert error(result.image[:, 48:], x[:, 48:]) < error(y[:, 48:], x[:, 48:]) - 2


@pytest.mark.parametrize(("factor", "shift"), [(1e-10, 0), (157.0, -50), (1, 1e9)])
def test_scaling_the_input_scales_the_output(factor, shift):
    y = blurred(camera(64))
    plain, scaled = ebdeblur.restore(y, BLUR), ebdeblur.restore(y * factor + shift, BLUR)
    assert error((scaled.image - shift) / factor, plain.image) < -10
    assert scaled.report["prior"]["theta"] * factor == pytest.approx(plain.report["prior"]["theta"], rel=0.03)
    assert scaled.trace["noise.sigma"][0] / factor == pytest.approx(plain.trace["noise.sigma"][0], rel=0.03)


@pytest.mark.parametrize("shape", [(45, 45), (37, 101), (9, 200)])
def test_odd_sizes_keep_their_shape_and_place(shape):
    x = camera(200)[: shape[0], : shape[1]]
    image = ebdeblur.restore(blurred(x), **GIVEN).image
    shifted = [error(np.roll(image, shift, (0, 1))[1:-1, 1:-1], x[1:-1, 1:-1]) for shift in np.ndindex(2, 2)]
    assert image.shape == shape and np.argmin(shifted) == 0


def test_channels_keep_their_flux():
    x = np.zeros((2, 3, 48, 48))
    x[0, :, 20:26, 20:26], x[1, :, 20:26, 20:26] = 200, 1000
    y = blurred(x, axes="CZYX")
    y[1] += np.random.default_rng(1).normal(0, 6, y[1].shape)
    result = ebdeblur.restore(np.moveaxis(y, 0, 1), BLUR, axes="ZCYX")
    np.testing.assert_allclose(result.image.sum(axis=(0, 2, 3)), y.sum(axis=(1, 2, 3)), rtol=0.01)


def test_channels_get_their_own_models():
    y = blurred(np.stack([camera(96), 5 * camera(96)]), axes="CYX")
    y[1] += np.random.default_rng(1).normal(0, 12, y[1].shape)
    report = ebdeblur.estimate_parameters(y, blur=BLUR, axes="CYX").report
    np.testing.assert_allclose(report["noise"]["sigma"], [1.5, 12.1], rtol=0.1)
    assert report["prior"]["theta"][0] == pytest.approx(5 * report["prior"]["theta"][1], rel=0.2)


def test_nan_and_dead_pixels_are_unobserved():
    x = camera(96)
    y = blurred(x)
    reference, hole = ebdeblur.restore(y, BLUR), np.zeros(y.shape, bool)
    hole[30:36, 40:50] = hole[:, :5] = hole[::13, ::11] = True
    missing = ebdeblur.restore(np.where(hole, np.nan, y), BLUR)
    dead = ebdeblur.restore(np.where(hole, 9999, y), BLUR, mask=hole)
    np.testing.assert_array_equal(np.isnan(missing.image), hole)
    np.testing.assert_array_equal(dead.image[~hole], missing.image[~hole])
    assert error(missing.image, x) < error(reference.image[~hole], x[~hole]) + 0.6
    assert dead.image.max() < 300


def test_a_clipped_star_gets_no_dark_ring():
    x = np.full((64, 64), 20000.0)
    x[31:34, 31:34] = 400_000
    y = ebdeblur.degrade(x, "gaussian:width=2", noise="gaussian:sigma=100").image
    image = ebdeblur.restore(np.clip(y, 0, 65535).round().astype(np.uint16), "gaussian:width=2").image
    assert image.min() > 18000 and image.max() > 100_000


def test_stars_on_a_sky_get_no_dark_rings_unless_the_plain_map_is_asked_for():
    x = np.full((96, 96), 1000.0)
    x[20, 30], x[60, 70], x[70, 20] = 200_000, 50_000, 9000
    y = ebdeblur.degrade(x, "gaussian:width=2", noise="gaussian:sigma=30").image
    guarded = ebdeblur.restore(y, "gaussian:width=2")
    plain = ebdeblur.restore(y, "gaussian:width=2", prior=f"tv:theta={guarded.report['prior']['theta']}")
    assert guarded.image.min() > 970 > 800 > plain.image.min()
    assert error(guarded.image, x) < error(plain.image, x)
    assert "rings" in guarded.report["notes"][-1] and not plain.report["notes"]


@pytest.mark.parametrize(
    "drawing", [lambda y, x: x, lambda y, x: 127 + 100 * np.sin(x / 6) * np.cos(y / 9)], ids=["ramp", "waves"]
)
def test_a_smooth_drawing_is_not_taken_for_a_huge_blur(drawing):
    picture = drawing(*np.indices((256, 256))).round().astype(np.uint8)
    assert error(ebdeblur.restore(picture).image, picture) < 12


def test_colour_has_no_fringes_on_a_grey_scene():
    y = blurred(np.repeat(camera(64)[..., None], 3, axis=2))
    assert np.ptp(ebdeblur.restore(y, BLUR).image, axis=2).mean() < np.ptp(y, axis=2).mean() / 2


def test_linear_undoes_a_blur_of_light():
    x = astronaut(64) / 255
    light = np.where(x > 0.04045, ((x + 0.055) / 1.055) ** 2.4, x / 12.92)
    light = np.maximum(ebdeblur.degrade(light, BLUR, noise="gaussian:sigma=0.0005").image, 0)
    y = np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
    assert (
        error(ebdeblur.restore(y, BLUR, linear=True).image, x) < error(ebdeblur.restore(y, BLUR).image, x) - 1
    )


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_tiles_leave_no_seams_and_threads_change_nothing(boundary):
    x = camera(256)
    y = blurred(x, boundary=boundary)
    whole = ebdeblur.restore(y, boundary=boundary, threads=2, **GIVEN).image
    tiled = ebdeblur.restore(y, boundary=boundary, threads=2, tile=90, **GIVEN).image
    assert error(tiled, x) == pytest.approx(error(whole, x), abs=0.02)
    assert np.abs(tiled - whole)[8:-8, 8:-8].max() < 2
    np.testing.assert_array_equal(ebdeblur.restore(y, boundary=boundary, threads=1, **GIVEN).image, whole)
    np.testing.assert_array_equal(
        ebdeblur.restore(y, boundary=boundary, threads=1, tile=90, **GIVEN).image, tiled
    )


def test_a_large_picture_is_estimated_where_the_scene_is():
    x = np.full((1280, 1280), 100.0)
    x[768:1024, 256:512] = camera(256)
    y = blurred(x)
    large, small = (
        ebdeblur.estimate_parameters(part, blur=BLUR).report for part in (y, y[768:1024, 256:512])
    )
    # The windows fall on the scene, but not exactly, so some flat ground raises θ.
    assert 1 <= large["prior"]["theta"] / small["prior"]["theta"] < 1.8
    assert large["noise"]["sigma"] == pytest.approx(1.5, rel=0.05)
    empty = ebdeblur.estimate_parameters(y[:256, :256], blur=BLUR).report
    assert empty["prior"]["theta"] > 10 * large["prior"]["theta"]


def test_typical_parts_give_the_theta_of_the_whole_frame():
    y = blurred(np.block([[camera(256), np.flip(camera(256)) / 2], [camera(256).T / 3, camera(256)]]))
    parts, whole = (ebdeblur.estimate_parameters(y, blur=BLUR, window=side).report for side in (None, 512))
    assert parts["prior"]["theta"] == pytest.approx(whole["prior"]["theta"], rel=0.12)


def test_the_seed_decides_the_pixels():
    y = blurred(camera(48))
    first, again, other = (ebdeblur.restore(y, BLUR, seed=seed).image for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_params_fill_in_what_the_specs_leave_free():
    y = blurred(camera(48))
    earlier = ebdeblur.estimate_parameters(y, blur=BLUR).report
    report = ebdeblur.restore(y, "disk", prior="tv:theta=0.5", params=earlier).report
    assert report["source"] == {"blur.radius": "params", "noise.sigma": "params", "prior.theta": "given"}
    assert report["noise"] == earlier["noise"] and report["prior"]["theta"] == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priorr": "tv"}, "unknown option 'priorr'"),
        ({"boundary": "mirror"}, "open, periodic"),
        ({"blur": "disk", "psf": np.ones((3, 3))}, "not both"),
        ({"prior": "tgv", "update": "exact"}, "homogeneous"),
        ({"prior": "tgv", "sampler": "myula"}, "proximal"),
        ({"thinning": 3}, "own chain"),
        ({"myula_gamma": 1}, "--sampler myula"),
        ({"method": "variational"}, "cannot serve"),
        ({"mask": np.zeros((3, 3))}, "mask has shape"),
        ({"truth": np.zeros((3, 3))}, "truth has shape"),
        ({"axes": "XY"}, "end in YX"),
        ({"params": {"format": 1}}, "no blur"),
        ({"linear": True}, "0 to 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_work_is_refused_with_the_reason(options, message):
    with pytest.raises(ebdeblur.EbdeblurError, match=message):
        ebdeblur.restore(camera(32), **options)


def test_sparse_counts_that_are_smoothed_away_get_a_warning():
    counts = np.random.default_rng(0).poisson(0.002, (128, 128)).astype(np.uint8)
    result = ebdeblur.restore(counts)
    assert result.image.max() < 0.5 and any("is flat" in line for line in result.report["warnings"])


def test_the_summary_lists_a_blur_for_every_channel_if_any_differ():
    model = {"noise": {"family": "gaussian", "sigma": 2.0}, "prior": {"family": "tv", "theta": 0.05}}
    params = {"blur": {"family": "disk", "radius": [1.0, 1.0, 2.0]}, **model}
    report = ebdeblur.restore(np.stack([camera(32)] * 3), axes="CYX", params=params).report
    assert report["summary"].split("; ")[0].count("radius") == 3
