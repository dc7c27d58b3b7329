"""The other ways of choosing θ through `restore`, and `compare`."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image

import ebdeblur
from ebdeblur.estimate.root_search import rising_root
from ebdeblur.estimate.sugar.picture_risk import _Window
from ebdeblur.plots.comparison import draw_comparison
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.run.request import check
from ebdeblur.settings import Settings

BLUR = "gaussian:width=1.2"
KNOWN = {"blur": BLUR, "noise": "gaussian:sigma=3"}
PERIODIC = {**KNOWN, "boundary": "periodic"}


def scene(side=80, seed=0):
    smooth = scipy.ndimage.gaussian_filter(
        np.random.default_rng(seed).standard_normal((side, side)), 3, mode="wrap"
    )
    return 100 + 50 * np.sign(smooth) + 20 * smooth / smooth.std()


def observed(truth, noise="gaussian:sigma=3", boundary="open"):
    return ebdeblur.degrade(truth, BLUR, noise=noise, boundary=boundary).image


def blurred(x):
    return scipy.ndimage.convolve(x, ebdeblur.blur_kernel(BLUR), mode="wrap")


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "tv:theta=0.05"},
        {"prior": "tv:theta=0.05", "solver": "primal-dual", "risk": "projection"},
        {"prior": "tv:theta=0.05", "nonnegative": True},
        {"prior": "huber:theta=0.05,delta=4"},
        {"prior": "quadratic:theta=0.002"},
        {"prior": "wavelet-analysis:levels=2,theta1=0.08,theta2=0.03"},
    ],
)
def test_sugars_gradient_on_a_masked_open_picture(options):
    settings = Settings(method="sugar", solver_iterations=12, **KNOWN, **options)
    model = check(settings).models[0]
    values = observed(np.maximum(scene(48) - 100, 0)).astype(np.float32)
    values[10:14, 20:30] = np.nan
    window = _Window(
        Measurement.of(Patch(values).weighted(np.isfinite(values)), model.blur.kernel().shape),
        model,
        settings,
        np.random.default_rng(0),
    )
    window.tune(model)
    for key, value in model.prior.values.items():
        free = replace(model, prior=replace(model.prior, bounds={key: (0, np.inf)}))
        # The slope jumps at each kink, so the rise is compared with its integral.
        shifts = np.linspace(-0.02, 0.02, 9)
        risks, slopes = zip(
            *(window.risk(free.at({f"prior.{key}": value * np.exp(d)})) for d in shifts), strict=True
        )
        assert np.mean(slopes) == pytest.approx((risks[-1] - risks[0]) / 0.04, rel=0.05, abs=1)


def test_sugar_finds_the_least_exact_sure_of_the_quadratic_prior():
    y = observed(scene(128), boundary="periodic")
    impulse = np.zeros(y.shape)
    impulse[0, 0] = 1
    gain, power = np.abs(np.fft.fft2(blurred(impulse))) ** 2, np.abs(np.fft.fft2(y, norm="ortho")) ** 2
    laplacian = np.abs(np.fft.fft2(scipy.ndimage.laplace(impulse, mode="wrap")))

    def sure(theta):
        kept = gain / (gain + 9 * theta * laplacian)
        return np.mean((1 - kept) ** 2 * power - 9 + 18 * kept)

    result = ebdeblur.estimate_parameters(y, prior="quadratic", method="sugar", **PERIODIC)
    least = min(map(sure, np.geomspace(1e-5, 1e-1, 100)))
    assert sure(result.report["prior"]["theta"]) < 1.01 * least
    assert result.trace["risk"].min() == pytest.approx(least, rel=0.1)


@pytest.mark.parametrize(("noise", "power"), [("gaussian:sigma=3", 2), ("laplace:scale=3", 1)])
def test_the_discrepancy_principle_leaves_a_residual_the_size_of_the_noise(noise, power):
    y = observed(scene(), noise, "periodic")
    image = ebdeblur.restore(y, method="discrepancy", **{**PERIODIC, "noise": noise}).image
    assert np.mean(np.abs(blurred(image) - y) ** power) == pytest.approx(3**power, rel=0.01)


def test_the_discrepancy_principle_on_photon_counts():
    noise = "poisson:gain=1,offset=0,sigma=0"
    y = observed(scene(), noise, "periodic")
    mean = blurred(
        ebdeblur.restore(y, method="discrepancy", refine=False, **{**PERIODIC, "noise": noise}).image
    )
    assert np.mean((y - mean) ** 2 / mean) == pytest.approx(1, abs=0.05)


def test_the_joint_map_is_a_fixed_point_of_its_rule():
    result = ebdeblur.restore(observed(scene(), boundary="periodic"), method="hierarchical", **PERIODIC)
    variation = np.hypot(*(np.roll(result.image, -1, axis) - result.image for axis in (0, 1))).sum()
    assert result.report["prior"]["theta"] * variation == pytest.approx(80 * 80, rel=0.02)


@pytest.mark.parametrize(
    ("method", "words"), [("hierarchical", "flat picture"), ("discrepancy", "noise level")]
)
def test_a_rule_without_a_solution_says_so(method, words):
    options = {**PERIODIC, "noise": "gaussian:sigma=150", "solver_iterations": 100}
    report = ebdeblur.estimate_parameters(
        observed(scene(48), boundary="periodic"), method=method, **options
    ).report
    assert not report["converged"]
    assert any(words in warning for warning in report["warnings"])


@pytest.mark.parametrize("method", ["sugar", "discrepancy", "hierarchical"])
def test_colour_with_dead_pixels_and_unknown_noise(method):
    truth = np.stack([scene(64) + 0.3 * scene(64, seed) for seed in (1, 2, 3)], axis=-1)
    y, dead = observed(truth), np.random.default_rng(0).random((64, 64)) < 0.05
    result = ebdeblur.restore(np.where(dead[..., None], 0, y), blur=BLUR, method=method, mask=dead)
    assert np.mean((result.image - truth) ** 2) < 0.7 * np.mean((y - truth) ** 2)
    assert result.report["source"] == {
        "blur.width": "given",
        "noise.sigma": "spectrum",
        "prior.theta": method,
    }
    assert set(result.trace["channel"][result.trace["stage"] == method]) == {0, 1, 2}


@pytest.mark.parametrize("method", ["sugar", "discrepancy", "hierarchical"])
def test_a_bound_holds_and_is_reported(method):
    report = ebdeblur.estimate_parameters(
        observed(scene(48)), prior="tv:theta=1e-4..1e-3", method=method, **KNOWN
    ).report
    assert report["prior"]["theta"] == pytest.approx(1e-3)
    assert any("upper bound" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "sugar", "noise": "poisson"}, "Gaussian noise"),
        ({"method": "sugar", "prior": "tgv"}, "cannot serve"),
        ({"method": "discrepancy", "prior": "huber"}, "all but one of theta, delta"),
        ({"method": "discrepancy", "prior": "huber:theta=1"}, "give delta"),
        ({"method": "hierarchical", "prior": "wavelet-analysis"}, "single theta"),
    ],
)
def test_impossible_combinations_are_refused(options, words):
    with pytest.raises(ebdeblur.UsageError, match=words):
        ebdeblur.restore(scene(16), **options)


def test_the_root_search_and_its_endings():
    assert rising_root(lambda t: np.expm1(t - 3), 0, (-9, 9), 25, 1e-3) == (
        pytest.approx(3, abs=0.01),
        "found",
    )
    assert rising_root(lambda t: t + 4, 0, (-2, 9), 25, 1e-3) == (-2, "bound")
    assert rising_root(lambda t: t - 8, 0, (-9, 9), 3, 1e-3)[1] == "tired"
    assert rising_root(lambda t: -1 - (t - 2) ** 2, 0, (-9, 9), 25, 1e-3) == (
        pytest.approx(2, abs=0.6),
        "turned",
    )


def test_compare_scores_what_restore_gives_and_the_oracle_is_best(tmp_path):
    truth = scene(64)
    y = observed(truth)
    exact = {**KNOWN, "solver_tolerance": 0.008}  # as it is for a given θ
    comparison = ebdeblur.compare(y, truth, risk="projection", **exact)
    rows = {row["method"]: row for row in json.loads(json.dumps(comparison.report))["methods"]}
    assert list(rows) == ["sapg", "sugar", "discrepancy", "hierarchical", "held-out", "oracle"]
    alone = ebdeblur.restore(y, method="sugar", risk="projection", **exact).image
    assert rows["sugar"]["mse_db"] == pytest.approx(10 * np.log10(np.mean((alone - truth) ** 2)), abs=1e-3)
    for factor in (0.8, 1.25):
        near = ebdeblur.restore(y, prior=f"tv:theta={factor * rows['oracle']['theta']}", truth=truth, **KNOWN)
        assert near.report["quality"]["psnr"] < rows["oracle"]["psnr"]
    assert f"{rows['oracle']['mse_db']:.2f}" in comparison.table()
    draw_comparison(tmp_path / "curve.png", comparison)
    with Image.open(tmp_path / "curve.png") as picture:
        assert picture.format == "PNG"


def test_compare_leaves_out_what_cannot_work_and_refuses_what_has_no_theta():
    truth = scene(48)
    report = ebdeblur.compare(observed(truth), truth, prior="huber", **KNOWN).report
    assert set(report["skipped"]) == {"discrepancy", "hierarchical", "held-out"}
    for options in ({"prior": "tv:theta=1"}, {"method": "sugar"}, {"risk": "other"}):
        with pytest.raises(ebdeblur.UsageError):
            ebdeblur.compare(truth, truth, **options)
    with pytest.raises(ebdeblur.InputError, match="no variation"):
        ebdeblur.compare(np.ones_like(truth), truth)
