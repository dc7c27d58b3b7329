"""`--prior sparse` through `restore`."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

import ebdeblur
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.sky import SkyOperator

BLUR = "gaussian:width=1.5"
SKY = 50 + np.linspace(0, 8, 48) + np.zeros((48, 1))


def stars(seed=0, sigma=0.5, kernel=None):
    """A frame cut from a larger scene: the truth, and the data."""
    rng, scene = np.random.default_rng(seed), np.zeros((68, 68))
    scene[4::7, 4::7] = rng.uniform(200, 1000, (10, 10)) * (rng.random((10, 10)) < 0.4)
    blurred = fftconvolve(scene, ebdeblur.blur_kernel(BLUR) if kernel is None else kernel, "same")
    return scene[10:-10, 10:-10] + SKY, blurred[10:-10, 10:-10] + SKY + sigma * rng.standard_normal(SKY.shape)


def gain(data, truth, **options):
    options = {"blur": BLUR, "prior": "sparse", **options}
    return ebdeblur.restore(data, truth=truth, **options).report["quality"]["gain"]


def test_operator_has_its_adjoint_and_its_diagonal_and_ignores_the_sky():
    rng = np.random.default_rng(0)
    kernel, weights = rng.random((3, 5)), (rng.uniform(1, 2, (9, 11)) * (rng.random((9, 11)) < 0.8))
    operator = SkyOperator(Grid((12, 16)), kernel, weights.astype(np.float32))
    x, y = rng.standard_normal(operator.shape[1]), rng.standard_normal(operator.shape[0])
    assert operator.matvec(x) @ y == pytest.approx(x @ operator.rmatvec(y), rel=1e-4)
    lengths = [np.sum((weights * operator.blurred(point)) ** 2) for point in np.eye(len(x))]
    np.testing.assert_allclose(operator.diagonal, lengths, atol=1e-3)
    np.testing.assert_allclose(operator.without_sky(3 + np.arange(11) + np.zeros((9, 1))), 0, atol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_beats_tv_and_finds_the_noise_and_the_sky(seed):
    truth, data = stars(seed)
    result = ebdeblur.restore(data, BLUR, prior="sparse", truth=truth, uncertainty=True)
    report, bright = result.report, truth > 100
    assert report["quality"]["gain"] > gain(data, truth, prior="tv") + 5
    assert report["noise"]["sigma"] == pytest.approx(0.5, rel=0.1)
    assert report["source"]["prior.nu"] == report["settings"]["method"] == "variational"
    assert report["converged"] and not report["warnings"]
    assert np.median(np.abs(result.image - SKY)) < 0.2
    assert 0.3 < np.median(np.abs(result.image - truth)[bright] / result.uncertainty[bright]) < 2
    assert np.all(np.diff(result.trace["free_energy"][result.trace["stage"] == "variational"]) >= 0)


def test_params_give_the_same_pixels():
    _, data = stars()
    first = ebdeblur.restore(data, BLUR, prior="sparse:nu=2")
    again = ebdeblur.restore(data, params=first.report)
    assert again.report["prior"] == first.report["prior"] and first.report["prior"]["nu"] == 2
    np.testing.assert_allclose(again.image, first.image, atol=1e-3)


def test_asymmetric_psf_leaves_the_stars_in_place():
    psf = np.pad(np.tril(np.ones((5, 5))) / 15, 1)
    truth, data = stars(kernel=psf)
    assert gain(data, truth, blur="auto", psf=psf) > 20


def test_holes_and_clipped_cores_are_unobserved():
    truth, data = stars()
    holed = np.where(np.random.default_rng(0).random(data.shape) < 0.2, np.nan, data)
    assert gain(holed, truth) > 20
    assert gain(np.minimum(data, 95), truth, saturation=95) > 20


def test_clipped_pixel_never_comes_back_darker():
    data = stars(kernel=np.ones((1, 1)))[1].clip(max=255)
    image = ebdeblur.restore(data, "none", prior="sparse", saturation=255).image
    assert image[data == 255].min() > 250


@pytest.mark.parametrize("blur", ["auto", "gaussian:width", "gaussian:width=1..3"])
def test_unknown_blur_is_read_from_the_stars(blur):
    rng = np.random.default_rng(0)
    truth = rng.uniform(200, 1000, (96, 96)) * (rng.random((96, 96)) < 0.004)
    data = ebdeblur.degrade(truth, BLUR, snr=25).image
    result = ebdeblur.restore(data, blur, prior="sparse", truth=truth)
    assert result.report["blur"]["width"] == pytest.approx(1.5, rel=0.03)
    assert result.report["quality"]["gain"] > 12


def test_colour_keeps_each_channels_flux_on_a_high_pedestal():
    truth, data = (1e4 + np.dstack([plane, plane / 2, plane / 4]) for plane in stars())
    assert gain(data, truth) > 20


def test_photon_noise_is_weighted():
    truth, clean = (3 * (plane - 48) for plane in stars(sigma=0))
    photons = np.random.default_rng(0).poisson(clean).astype(float)
    assert (
        gain(photons, truth, noise="poisson:gain=1,offset=0,sigma=0") > gain(photons, truth, prior="tv") + 5
    )


@pytest.mark.parametrize(
    "options", [{"noise": "laplace"}, {"method": "sapg"}, {"solver": "primal-dual"}, {"sampler": "myula"}]
)
def test_impossible_combinations_are_refused(options):
    with pytest.raises(ebdeblur.UsageError):
        ebdeblur.restore(stars()[1], BLUR, prior="sparse", **options)
