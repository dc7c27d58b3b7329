"""`strength` scales what was estimated, and leaves the estimate alone."""

import imageio.v3 as iio
import numpy as np
import pytest
from scenes import SAMPLES, camera
from scipy.ndimage import gaussian_filter, laplace
from scipy.signal import fftconvolve

import ebdeblur

BLUR = "disk:radius=2"
PICTURE = ebdeblur.degrade(camera(48), BLUR, snr=25).image
KNOWN = {"blur": BLUR, "noise": "gaussian:sigma=3", "threads": 1}
MODEL = ("blur", "noise", "prior", "source", "standard_error")


def roughness(image):
    return np.abs(laplace(image)).mean()


@pytest.mark.parametrize(
    ("prior", "doubled"),
    [
        ("tv:theta=0.04", "tv:theta=0.02"),
        ("quadratic:theta=0.004", "quadratic:theta=0.001"),
        ("huber:theta=0.04,delta=3", "huber:theta=0.02,delta=6"),
        ("tgv:theta1=0.04,theta2=0.08", "tgv:theta1=0.02,theta2=0.04"),
        ("wavelet:theta=0.04", "wavelet:theta=0.02"),
        ("sparse:nu=2,scale=1", "sparse:nu=2,scale=2"),
    ],
)
def test_each_key_goes_as_its_unit(prior, doubled):
    options = {**KNOWN, "solver_iterations": 15}
    stronger = ebdeblur.restore(PICTURE, prior=prior, strength=2, **options).image
    np.testing.assert_array_equal(stronger, ebdeblur.restore(PICTURE, prior=doubled, **options).image)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "discrepancy"}, {"refine": True}, {"noise": "poisson:gain=0.1,offset=0,sigma=0"}],
    ids=str,
)
def test_detail_rises_with_it_and_the_estimates_stay(options):
    weak, plain, strong = (ebdeblur.restore(PICTURE, **KNOWN | options, strength=s) for s in (0.5, 1, 2))
    assert 1.1 * roughness(weak.image) < roughness(plain.image) < roughness(strong.image) / 1.1
    assert all(strong.report[key] == plain.report[key] == weak.report[key] for key in MODEL)
    assert strong.report["settings"]["strength"] == 2 and "strength" not in plain.report["settings"]
    assert strong.report["summary"] == plain.report["summary"] + "; strength 2"


def test_it_reaches_the_refinement_and_not_only_its_pilot():
    options = {**KNOWN, "refine": True}
    pilot_only = ebdeblur.restore(PICTURE, prior="tv:theta=0.02", **options).image
    both = ebdeblur.restore(PICTURE, prior="tv:theta=0.04", strength=2, **options).image
    assert roughness(both) > 1.05 * roughness(pilot_only)


def test_the_sparse_prior_lets_more_of_the_faint_light_through():
    scene, random = np.zeros((48, 48)), np.random.default_rng(0)
    scene[6::12, 6::12] = 600
    data = fftconvolve(scene, ebdeblur.blur_kernel("gaussian:width=1.5"), "same") + random.normal(
        50, 2, scene.shape
    )
    report = ebdeblur.estimate_parameters(data, blur="gaussian:width=1.5", prior="sparse").report
    faint = [
        np.median(abs(laplace(ebdeblur.restore(data, params=report, strength=s).image))) for s in (0.5, 1, 2)
    ]
    assert faint[0] < faint[1] / 1.5 and faint[1] < faint[2] / 1.5


def test_it_reaches_a_volume():
    data = np.random.default_rng(0).poisson(np.stack([camera(24)] * 8)).astype(float)
    psf = gaussian_filter(np.pad([[[1.0]]], 3), 1)
    known = {"volume": True, "psf": psf, "noise": "poisson:gain=1,offset=0,sigma=0", "threads": 1}
    stronger = ebdeblur.restore(data, prior="hessian:theta=0.02", strength=2, **known)
    np.testing.assert_array_equal(
        stronger.image, ebdeblur.restore(data, prior="hessian:theta=0.01", **known).image
    )
    assert not any("--strength" in note for note in stronger.report["notes"])


@pytest.mark.parametrize(
    ("name", "blur", "strength"),
    [("camera_defocus", "disk:radius=4", 3), ("hubble_moffat", "moffat", 0.01)],
)
def test_the_guard_does_not_undo_what_was_asked_for(name, blur, strength):
    picture = iio.imread(SAMPLES / f"{name}.png")[:256, 128:384]
    result = ebdeblur.restore(picture, blur, strength=strength, solver_iterations=80, threads=1)
    assert "fallbacks" not in result.report


def test_params_take_the_estimates_and_not_the_strength():
    plain, strong = (ebdeblur.restore(PICTURE, BLUR, **more) for more in ({}, {"strength": 3}))
    np.testing.assert_allclose(ebdeblur.restore(PICTURE, params=strong.report).image, plain.image, atol=1e-3)
    again = ebdeblur.restore(PICTURE, params=plain.report, strength=3)
    np.testing.assert_allclose(again.image, strong.image, atol=1e-3)


@pytest.mark.parametrize("strength", [0.01, 100])
def test_the_ends_of_its_range_give_a_picture(strength):
    assert np.isfinite(
        ebdeblur.restore(PICTURE, **KNOWN, strength=strength, solver_iterations=40).image
    ).all()


@pytest.mark.parametrize("strength", [0, -1, 1e-9, 1e6, np.nan, np.inf, "2", None])
def test_absurd_values_are_refused(strength):
    with pytest.raises(ebdeblur.UsageError, match=r"--strength must be a number from 0\.01 to 100"):
        ebdeblur.restore(PICTURE, strength=strength)


def test_it_is_never_ignored():
    notes = ebdeblur.estimate_parameters(PICTURE, **KNOWN, strength=2).report["notes"]
    assert any(note.startswith("--strength has no effect") for note in notes)
    with pytest.raises(ebdeblur.UsageError, match="takes no --strength"):
        ebdeblur.compare(PICTURE, camera(48), strength=2)
