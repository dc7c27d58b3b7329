"""With the quadratic prior and a periodic blur, every answer is known exactly."""

import numpy as np
import pytest
import scipy.optimize
from scenes import camera, full_laplacian, full_transfer

import ebdeblur

BLUR = "box:size=5"
SHAPE = (96, 96)
LAPLACIAN = full_laplacian(SHAPE)


def degraded(blur=BLUR):
    return ebdeblur.degrade(camera(96), blur, snr=25, boundary="periodic").image


def maximiser(y, blur_of, start):
    """Of the marginal likelihood, over θ, σ and the blur's parameters."""
    power = np.abs(np.fft.fft2(y, norm="ortho")).ravel()[1:] ** 2

    def cost(logs):
        theta, sigma, *rest = np.exp(logs)
        gain = np.abs(full_transfer(ebdeblur.blur_kernel(blur_of(*rest)), SHAPE)).ravel()[1:] ** 2
        spectrum = gain / (theta * LAPLACIAN.ravel()[1:]) + sigma**2
        return np.sum(np.log(spectrum) + power / spectrum)

    return np.exp(scipy.optimize.minimize(cost, np.log(start), method="Nelder-Mead").x)


@pytest.mark.parametrize("options", [{}, {"tolerance": 0}, {"update": "exact"}], ids=str)
def test_sapg_finds_the_maximiser_without_bias(options):
    """The start is 4.5 times too high."""
    y = degraded()
    given = {"blur": BLUR, "prior": "quadratic", "boundary": "periodic"} | options
    reports = [ebdeblur.estimate_parameters(y, seed=seed, **given).report for seed in range(16)]
    found = np.array([[report["prior"]["theta"], report["noise"]["sigma"]] for report in reports])
    bias, scatter = found.mean(axis=0) - maximiser(y, lambda: BLUR, [1e-3, 3]), found.std(axis=0, ddof=1)
    assert np.all(np.abs(bias) < 3 * scatter / np.sqrt(len(found)))
    # The chain adds less than the data leave open, so a noisy estimator cannot pass.
    assert np.all(scatter < [reports[0]["standard_error"][name] for name in ("prior.theta", "noise.sigma")])
    assert reports[0]["source"]["prior.theta"] == "sapg"


def test_myula_finds_the_maximiser():
    y = degraded()
    theta, sigma = maximiser(y, lambda: BLUR, [1e-3, 3])
    given = {"blur": BLUR, "prior": "quadratic", "boundary": "periodic"}
    report = ebdeblur.estimate_parameters(y, sampler="myula", iterations=4000, **given).report
    assert report["prior"]["theta"] == pytest.approx(theta, rel=0.07)
    assert report["noise"]["sigma"] == pytest.approx(sigma, rel=0.03)
    assert report["source"]["prior.theta"] == "sapg"


def test_sapg_finds_the_blur_that_maximises():
    y = degraded("gaussian:width=2,support=5")
    theta, _, width = maximiser(y, lambda width: f"gaussian:width={width},support=5", [1e-3, 3, 2])
    options = {"blur": "gaussian:width,support=5", "prior": "quadratic", "boundary": "periodic"}
    report = ebdeblur.estimate_parameters(y, **options).report
    assert report["blur"]["width"] == pytest.approx(width, rel=0.04)
    assert report["prior"]["theta"] == pytest.approx(theta, rel=0.07)


def test_standard_error_is_the_scatter_between_draws():
    gain = full_transfer(ebdeblur.blur_kernel(BLUR), SHAPE)
    random, estimates, errors = np.random.default_rng(0), [], []
    for seed in range(25):
        spectrum = np.fft.fft2(random.standard_normal(SHAPE)) / np.sqrt(0.01 * LAPLACIAN + (LAPLACIAN == 0))
        y = np.fft.ifft2(gain * spectrum).real + random.standard_normal(SHAPE)
        options = {"blur": BLUR, "prior": "quadratic", "noise": "gaussian:sigma=1", "boundary": "periodic"}
        report = ebdeblur.estimate_parameters(y, seed=seed, **options).report
        estimates.append(report["prior"]["theta"])
        errors.append(report["standard_error"]["prior.theta"])
    assert np.mean(estimates) == pytest.approx(0.01, rel=0.03)
    assert np.mean(errors) == pytest.approx(np.std(estimates, ddof=1), rel=0.4)


GIVEN = {"prior": "quadratic:theta=0.002", "noise": "gaussian:sigma=3", "boundary": "periodic"}


@pytest.mark.parametrize("solver", ["admm", "primal-dual"])
def test_solvers_find_the_map_of_an_asymmetric_even_kernel(solver):
    y, kernel = degraded(), np.array([[1, 2, 0, 0], [0, 5, 3, 0], [0, 4, 9, 1], [0, 0, 2, 1]]) / 28
    transfer = full_transfer(kernel, SHAPE)
    expected = np.fft.ifft2(
        np.conj(transfer) * np.fft.fft2(y) / (np.abs(transfer) ** 2 + 9 * 0.002 * LAPLACIAN)
    )
    result = ebdeblur.restore(y, psf=kernel, solver=solver, **GIVEN)
    assert result.report["converged"]
    np.testing.assert_allclose(result.image, expected.real, atol=0.02)


def test_uncertainty_is_the_posterior_deviation():
    gain = np.abs(full_transfer(ebdeblur.blur_kernel(BLUR), SHAPE)) ** 2
    result = ebdeblur.restore(degraded(), BLUR, uncertainty=True, **GIVEN)
    assert result.uncertainty.mean() == pytest.approx(
        np.sqrt(np.mean(1 / (gain / 9 + 0.002 * LAPLACIAN))), rel=0.02
    )
    # 480 steps of an autoregression whose integrated time is 2/0.3
    assert result.report["uncertainty"]["effective_sample_size"] == pytest.approx(72, rel=0.2)
