"""Hyperspectral unmixing."""

import json

import numpy as np
import pytest
import scipy.optimize
from PIL import Image

import ebdeblur
from ebdeblur.plots.abundances import draw_abundances
from ebdeblur.recipes.unmixing import cube as cubes
from ebdeblur.recipes.unmixing.mixture import Mixture, cosines, differences, differences_adjoint, from_cosines
from ebdeblur.recipes.unmixing.sampler import AbundanceChain


def scene(seed=0, side=30, sigma=0.03, bands=25):
    """Blocks of three materials, out of a library of five."""
    rng = np.random.default_rng(seed)
    library, truth = rng.uniform(0.1, 1, (bands, 5)), np.zeros((side, side, 5))
    truth[..., :3] = rng.dirichlet([0.5] * 3, (3, 3)).repeat(side // 3, 0).repeat(side // 3, 1)
    return truth @ library.T + sigma * rng.standard_normal((side, side, bands)), library, truth


def test_differences_have_their_adjoint_and_their_spectrum():
    x, other = np.random.default_rng(0).standard_normal((2, 2, 5, 7))
    assert np.vdot(differences(x), differences(other)) == pytest.approx(
        np.vdot(x, differences_adjoint(differences(other)))
    )
    spectrum = Mixture(np.eye(2), np.ones((2, 1, 1)), x, np.ones((5, 7), bool)).laplacian
    np.testing.assert_allclose(
        from_cosines(spectrum * cosines(x)), differences_adjoint(differences(x)), atol=1e-5
    )


def test_without_a_prior_the_map_is_nonnegative_least_squares():
    cube, library, _ = scene(side=6)
    found = ebdeblur.unmix(cube, library, theta_tv=0, theta_l1=0).abundances
    expected = [[scipy.optimize.nnls(library, pixel)[0] for pixel in row] for row in cube]
    np.testing.assert_allclose(found, expected, atol=5e-4)


def test_map_agrees_with_a_general_constrained_solver():
    cube, library, _ = scene(side=3)
    cube, library = cube[:2], library[:, :3]
    index = np.eye(18).reshape(2, 3, 3, 18)
    edges = np.vstack([np.diff(index, axis=axis).reshape(-1, 18) for axis in (0, 1)])
    slack = np.eye(len(edges))

    def objective(v):
        misfit = v[:18].reshape(2, 3, 3) @ library.T - cube
        return (np.sum(misfit**2) / (2 * 0.1**2) + 8 * v[18:].sum() + 5 * v[:18].sum()) / 100

    above = scipy.optimize.LinearConstraint(np.block([[edges, slack], [-edges, slack]]), lb=0)
    start = np.ones(18 + len(edges))
    best = scipy.optimize.minimize(
        objective, start, bounds=[(0, None)] * len(start), constraints=above, tol=1e-12
    )
    result = ebdeblur.unmix(cube, library, sigma=0.1, theta_tv=8, theta_l1=5)
    np.testing.assert_allclose(result.abundances.ravel(), best.x[:18], atol=1e-3)
    outside_span = np.linalg.lstsq(library, cube.reshape(6, -1).T, rcond=None)[1].sum() / (2 * 0.1**2)
    assert result.trace["objective"][-1] + outside_span == pytest.approx(100 * best.fun, rel=1e-3)
    assert set(result.report["source"].values()) == {"given"}


def test_chain_has_the_gaussian_posterior_when_the_prior_is_weak():
    library = np.array([[1.0, 0.8], [0.2, 1.0], [0.5, 0.5]])
    prepared = cubes.prepare_cube(np.tile(library @ [0.5, 0.5], (60, 60, 1)), library, 0.01)
    chain = AbundanceChain(prepared.mixture, np.random.default_rng(0))
    for _ in range(30):
        chain.advance(np.array([1e-3, 1e-3]))
    covariance = np.cov(prepared.unit * chain.state.reshape(2, -1))
    np.testing.assert_allclose(covariance, 1e-4 * np.linalg.inv(library.T @ library), rtol=0.08)


@pytest.mark.parametrize(("seed", "sigma"), [(0, 0.1), (1, 0.01)])
def test_estimates_come_near_the_best_weights(seed, sigma):
    cube, library, truth = scene(seed, sigma=sigma)
    result = ebdeblur.unmix(cube, library, truth=truth)
    report = json.loads(json.dumps(result.report, allow_nan=False))
    best = max(
        ebdeblur.unmix(cube, library, truth=truth, theta_tv=tv / sigma, theta_l1=l1 / sigma).report[
            "quality"
        ]["sre"]
        for tv in (0.25, 0.5, 1, 2, 4)
        for l1 in (0, 0.3, 1)
    )
    assert report["quality"]["sre"] > best - 2
    assert report["noise"]["sigma"] == pytest.approx(sigma, rel=0.02)
    assert report["converged"] and not report["warnings"] and result.abundances.min() >= 0
    assert list(dict.fromkeys(result.trace["stage"])) == ["warm-up", "sapg", "sure", "solve"]


def test_library_of_near_copies_converges_and_the_polish_does_no_harm():
    cube, library, truth = scene(side=15, sigma=0.002)
    copies = np.tile(library, 2) + 0.02 * np.random.default_rng(1).standard_normal((25, 10))
    library, truth = np.hstack([library, copies]), np.pad(truth, ((0, 0), (0, 0), (0, 10)))
    polished, plain = (ebdeblur.unmix(cube, library, truth=truth, polish=p).report for p in (True, False))
    assert polished["converged"] and polished["quality"]["sre"] > plain["quality"]["sre"] - 1


def test_both_updates_agree_and_a_given_weight_stays():
    cube, library, _ = scene()
    plain, exact = (
        ebdeblur.unmix(cube, library, update=u, polish=False).report for u in ("gradient", "exact")
    )
    assert exact["sapg"] == pytest.approx(plain["sapg"], rel=0.1)
    assert plain["source"]["prior.theta_tv"] == "sapg"
    half = ebdeblur.unmix(cube, library, theta_l1=0).report
    assert half["prior"]["theta_l1"] == 0 and list(half["sapg"]) == ["prior.theta_tv"]


def test_scaling_the_cube_scales_the_abundances_and_warns_of_units():
    cube, library, _ = scene(side=12)
    plain, scaled = ebdeblur.unmix(cube, library), ebdeblur.unmix(1e4 * cube, library)
    np.testing.assert_allclose(scaled.abundances / 1e4, plain.abundances, atol=1e-3)
    assert scaled.report["prior"]["theta_tv"] == pytest.approx(
        plain.report["prior"]["theta_tv"] / 1e4, rel=0.02
    )
    assert "unit" in scaled.report["warnings"][0]


def test_nan_bands_and_pixels_are_unobserved():
    cube, library, truth = scene()
    cube[..., 3] = cube[:6, :, 7] = library[9, 0] = np.nan
    result = ebdeblur.unmix(cube, library, truth=truth)
    assert np.isnan(result.abundances[:6]).all() and np.isfinite(result.abundances[6:]).all()
    assert result.report["quality"]["sre"] > 30 and len(result.report["notes"]) == 2


def test_large_cube_is_estimated_on_a_window(monkeypatch):
    cube, library, truth = scene(side=45)
    whole = ebdeblur.unmix(cube, library, truth=truth).report
    monkeypatch.setattr(cubes, "_WINDOW", 24)
    part = ebdeblur.unmix(cube, library, truth=truth).report
    assert part["prior"] != whole["prior"] and part["quality"]["sre"] > whole["quality"]["sre"] - 2


def test_faults_of_the_library_and_of_the_run_are_warned_of():
    cube, library, _ = scene(sigma=0.01)
    assert "unexplained" in ebdeblur.unmix(cube, library[:, 1:]).report["warnings"][0]
    few_bands = ebdeblur.unmix(cube[..., :4], library[:4]).report
    assert "independent" in few_bands["warnings"][0]
    assert few_bands["noise"]["sigma"] == pytest.approx(0.01, rel=0.2)
    assert not ebdeblur.unmix(cube, library, solver_iterations=2).report["converged"]


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 4)])
@pytest.mark.parametrize("level", [0.0, 0.2])
def test_tiny_noiseless_cubes_come_back_exactly(shape, level):
    library = scene()[1]
    result = ebdeblur.unmix(np.full((*shape, 5), level) @ library.T, library)
    np.testing.assert_allclose(result.abundances, level, atol=1e-3)


@pytest.mark.parametrize(
    ("cube", "library", "options", "message"),
    [
        (np.ones((4, 4, 9)), np.ones((8, 2)), {}, "9 bands but the library has 8; resample"),
        (np.ones((4, 4, 9)), np.ones((2, 9)), {}, "transpose"),
        (np.ones((9, 4, 4)), np.ones((9, 2)), {}, "first axis"),
        (np.ones((4, 9)), np.ones((9, 2)), {}, "rows × columns × bands"),
        (np.ones((4, 4, 9), complex), np.ones((9, 2)), {}, "real numbers"),
        (np.full((4, 4, 9), np.nan), np.ones((9, 2)), {}, "no pixel"),
        (np.ones((4, 4, 9)), np.ones((9, 2)) * [1, 0], {}, "column 2"),
        (np.ones((4, 4, 9)), np.ones((9, 2)), {"names": ["a"]}, "one name"),
        (np.ones((4, 4, 9)), np.ones((9, 2)), {"truth": np.ones((4, 4, 3))}, "truth has shape"),
        (np.ones((4, 4, 9)), np.ones((9, 2)), {"sigma": 0}, "sigma must be"),
        (np.ones((4, 4, 9)), np.ones((9, 2)), {"update": "fast"}, "gradient, exact"),
    ],
)
def test_bad_input_is_named(cube, library, options, message):
    with pytest.raises(ebdeblur.EbdeblurError, match=message):
        ebdeblur.unmix(cube, library, **options)


def test_maps_are_drawn_whatever_the_names(tmp_path):
    draw_abundances(tmp_path / "maps.png", scene()[2], ["a", r"$\frac$", "c" * 99, "d", "e"])
    assert len(Image.open(tmp_path / "maps.png").getcolors(10**6)) > 20
