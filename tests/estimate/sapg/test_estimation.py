"""SAPG on problems whose answer is known, and what it says when it fails."""

import numpy as np
import pytest
from scenes import camera, error, full_laplacian, full_transfer
from scipy.ndimage import gaussian_filter

import ebdeblur
from ebdeblur.estimate.sapg.ascent import Schedule, Space, ascend
from ebdeblur.numerics.haar import Basis

BLUR = "box:size=5"


class Parabola:
    def advance(self, values):
        return 3 - values


def climb(schedule, gain, high=np.inf):
    space = Space(np.array([0.0]), np.array([high]), np.array([False]))
    return ascend(Parabola(), np.array([1.0]), space, lambda n, values, score: gain * score, schedule)


def test_the_loop_averages_projects_and_is_not_fooled_by_a_slow_slide():
    assert climb(Schedule(0, 10, 500, 1e-3), 0.3).theta == pytest.approx(3, abs=0.01)
    assert climb(Schedule(0, 10, 500, 1e-3), 0.3, high=2).theta == pytest.approx(2)
    assert climb(Schedule(0, 10, 200, 1e-3, drift=False), 5e-4).converged
    assert not climb(Schedule(0, 10, 200, 1e-3), 5e-4).converged


def test_steps_at_full_length_are_no_part_of_the_burn_in():
    space = Space(np.array([0.0]), np.array([np.inf]), np.array([False]))
    schedule = Schedule(0, 10, 500, 0.5, longest_move=0.125)
    found = ascend(Parabola(), np.zeros(1), space, lambda n, x, score: np.minimum(score / 2, 0.125), schedule)
    assert found.burn_in == 23 + 10  # from 0 to 2.875, and then the gap halves at each step
    assert found.theta == pytest.approx(3, abs=0.125 / 2**10)


def laplace_coefficients(thetas, side=256):
    basis, random = Basis((side, side), 4), np.random.default_rng(0)
    coefficients, x = basis.zeros(), np.empty((side, side), np.float32)
    for band, theta in zip(basis.bands(coefficients), thetas, strict=True):
        band[:] = random.laplace(scale=1 / theta, size=band.shape)
    basis.synthesise(coefficients, x)
    return x


@pytest.mark.parametrize("noise", ["gaussian:sigma=0.14", "laplace:scale=0.1"])
@pytest.mark.parametrize("options", [{}, {"update": "exact"}], ids=str)
def test_the_true_theta_of_laplace_coefficients_at_20_db(noise, options):
    y = ebdeblur.degrade(laplace_coefficients([1] * 5), noise=noise).image
    model = {"blur": "none", "prior": "wavelet:basis=orthogonal", "noise": noise, "boundary": "periodic"}
    assert ebdeblur.estimate_parameters(y, **model, **options).report["prior"]["theta"] == pytest.approx(
        1, rel=0.01
    )


@pytest.mark.parametrize("sampler", ["preconditioned", "myula"])
def test_one_theta_for_each_level(sampler):
    thetas = [0.02, 0.3, 0.15, 0.08, 0.04]
    y = ebdeblur.degrade(laplace_coefficients(thetas), noise="gaussian:sigma=0.5").image
    model = {"prior": "wavelet:basis=orthogonal,weights=per-level", "noise": "gaussian:sigma=0.5"}
    options = {"blur": "none", "boundary": "periodic", "sampler": sampler, "update": "exact"}
    prior = ebdeblur.estimate_parameters(y, **model, **options).report["prior"]
    np.testing.assert_allclose([prior[f"theta{band}"] for band in range(5)], thetas, rtol=0.12)


def test_the_samplers_agree_on_tv_once_converged():
    y = ebdeblur.degrade(camera(64), BLUR, noise="gaussian:sigma=2", boundary="periodic").image
    model = {"blur": BLUR, "noise": "gaussian:sigma=2", "boundary": "periodic"}
    fast = ebdeblur.estimate_parameters(y, **model).report["prior"]["theta"]
    long = {"sampler": "myula", "warm_up": 1000, "iterations": 3000, "burn_in": 1500, "tolerance": 0}
    assert ebdeblur.estimate_parameters(y, **model, **long).report["prior"]["theta"] == pytest.approx(
        fast, rel=0.15
    )


@pytest.mark.parametrize("sampler", ["preconditioned", "myula"])
def test_two_chains_find_the_quadratic_prior_inside_hubers(sampler):
    y = ebdeblur.degrade(camera(64), BLUR, noise="gaussian:sigma=2", boundary="periodic").image
    model = {"blur": BLUR, "noise": "gaussian:sigma=2", "boundary": "periodic"}
    power = np.abs(np.fft.fft2(y, norm="ortho")).ravel()[1:] ** 2
    gain = np.abs(full_transfer(ebdeblur.blur_kernel(BLUR), y.shape)).ravel()[1:] ** 2
    thetas = np.geomspace(1e-4, 1e-2, 500)
    spectra = np.outer(1 / thetas, gain / full_laplacian(y.shape).ravel()[1:]) + 2**2
    quadratic = thetas[np.sum(np.log(spectra) + power / spectra, axis=1).argmin()]
    long = {"warm_up": 1000, "iterations": 1500, "burn_in": 700, "tolerance": 0, "theta_step": 4}
    options = {"sampler": sampler, "thinning": 2} | (long if sampler == "myula" else {})
    huber = ebdeblur.estimate_parameters(y, prior="huber:delta=300", **model, **options).report["prior"][
        "theta"
    ]
    assert huber / 300 == pytest.approx(quadratic, rel=0.15)


def test_myula_follows_the_semi_blind_recipe_towards_the_true_width():
    y = ebdeblur.degrade(camera(64), "gaussian:width=2,support=5", snr=30, boundary="periodic").image
    options = {
        "sampler": "myula",
        "warm_up": 300,
        "iterations": 1500,
        "noise_step": 10,
        "myula_gamma": 0.5,
        "myula_lambda": 2,
    }
    report = ebdeblur.estimate_parameters(
        y, blur="gaussian:width,support=5", boundary="periodic", **options
    ).report
    assert report["blur"]["width"] == pytest.approx(2, rel=0.2) and report["source"]["blur.width"] == "sapg"


def test_laplace_noise_shrugs_off_outliers():
    x = camera(96)
    y = ebdeblur.degrade(x, BLUR, noise="laplace:scale=1.5").image
    clean = ebdeblur.restore(y, BLUR, noise="laplace")
    assert clean.report["noise"]["scale"] == pytest.approx(1.5, rel=0.12)
    y[np.random.default_rng(0).random(y.shape) < 0.01] = 255
    robust, gaussian = (ebdeblur.restore(y, BLUR, noise=noise).image for noise in ("laplace", "gaussian"))
    assert error(robust, x) < min(error(gaussian, x) - 1, error(clean.image, x) + 1.5)


@pytest.mark.parametrize(("gain", "offset", "sigma"), [(2, 0, 0), (0.5, 100, 0), (3, 0, 12)])
def test_poisson_calibration(gain, offset, sigma):
    spec = f"poisson:gain={gain},offset={offset},sigma={sigma}"
    y = ebdeblur.degrade(camera(256) + offset, "gaussian:width=2", noise=spec).image
    found = ebdeblur.estimate_parameters(y, blur="gaussian:width=2", noise="poisson", window=256).report[
        "noise"
    ]
    for level in (offset + 30, offset + 200):
        variance = found["gain"] * (level - found["offset"]) + found["sigma"] ** 2
        assert variance == pytest.approx(gain * (level - offset) + sigma**2, rel=0.1)


def test_a_parameter_on_its_bound_is_reported_in_the_files_units():
    y = 100 * ebdeblur.degrade(camera(64), BLUR, snr=30).image
    report = ebdeblur.estimate_parameters(y, blur=BLUR, prior="tv:theta=0.002..0.01").report
    assert report["prior"]["theta"] == pytest.approx(0.002)
    assert any("prior.theta ended on its lower bound, 0.002" in warning for warning in report["warnings"])


def test_a_chain_that_did_not_settle_says_so():
    report = ebdeblur.estimate_parameters(camera(64), blur=BLUR, iterations=3).report
    assert not report["converged"] and any("--iterations" in warning for warning in report["warnings"])


def test_a_diverged_run_is_an_error():
    with pytest.raises(ebdeblur.DivergedError, match="smaller"):
        ebdeblur.restore(camera(32), BLUR, noise="gaussian:sigma=1", sampler="myula", myula_gamma=50)


@pytest.mark.parametrize(
    ("truth", "blur"),
    [("disk:radius=3.3", "disk:radius=1..3"), ("gaussian:width=2.5", "gaussian:width=1..2")],
)
def test_a_blur_that_the_survey_leaves_on_the_users_bound_is_reported(truth, blur):
    y = ebdeblur.degrade(camera(128), truth, snr=30).image
    assert any("on its upper bound" in warning for warning in ebdeblur.restore(y, blur).report["warnings"])


def test_photon_noise_that_was_resampled_is_not_under_read():
    x, blur = camera(256), "disk:radius=4"
    clean = ebdeblur.degrade(x, blur).image
    y = clean + gaussian_filter(np.random.default_rng(0).poisson(clean) - clean, 0.8)
    assert error(ebdeblur.restore(y, blur, noise="poisson").image, x) < error(y, x) - 1
