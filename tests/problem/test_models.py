"""The spec grammar, and each prior and noise against finite differences and brute force."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import differences, differences_adjoint

from ebdeblur import UsageError
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs import Measured, parse_blur
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior


def test_given_is_fixed_and_the_rest_is_estimated():
    blur = parse_blur(" Gaussian : Angle = 0, width_x = 1..3, SUPPORT=7 ")
    assert blur.values == {"angle": 0} and blur.options == {"support": 7}
    assert blur.bounds.keys() == {"width_x", "width_y"} and blur.bounds["width_x"] == (1, 3)


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_blur, "gauss", "choose from .*gaussian"),
        (parse_blur, "disk:width=3", "radius"),
        (parse_blur, "disk:radius=-1", "positive"),
        (parse_blur, "disk:radius=nan", "number"),
        (parse_blur, "disk:radius=3..2", "lower bound"),
        (parse_blur, "disk:radius=2,radius=3", "twice"),
        (parse_blur, "disk:support=2.5", "whole number"),
        (parse_blur, "gaussian:width=1,width_x=2", "cannot be combined"),
        (parse_prior, "wavelet:basis=db4", "orthogonal"),
        (parse_prior, "wavelet:theta=1,theta2=1", "cannot be combined"),
        (parse_noise, "gaussian:sigma=0", "positive"),
    ],
)
def test_a_bad_spec_names_its_fault(parse, text, message):
    with pytest.raises(UsageError, match=message):
        parse(text)


SMOOTH_PRIORS = [
    "tv:theta=0.7",
    "quadratic:theta=0.3",
    "huber:theta=0.8,delta=0.9",
    "wavelet:basis=orthogonal,levels=2,theta0=0.2,theta1=0.9,theta2=0.5",
    "wavelet-analysis:theta=0.5,levels=2",
]


GRIDS = [Grid((6, 7)), Grid((6, 7), (2, 1)), Grid((4, 5, 3), (2.5, 1, 1))]
GRID_NAMES = ["plane", "oblong pixels", "volume"]


@pytest.mark.parametrize(
    ("spec", "grid"),
    [*((spec, Grid((12, 10))) for spec in SMOOTH_PRIORS), *((spec, GRIDS[2]) for spec in SMOOTH_PRIORS[:3])],
)
def test_potential_matches_finite_differences(spec, grid):
    prior, random = parse_prior(spec), np.random.default_rng(0)
    x, direction = 3 * random.standard_normal((2, *grid.shape), np.float32)
    potential = prior.potential(grid, random)

    def energy(point, at=prior):
        potential.gradient(point, at)
        return potential.energy

    slope = np.sum(potential.gradient(x, prior) * direction)
    statistics = dict(potential.statistics)
    assert slope == pytest.approx(
        (energy(x + 2e-3 * direction) - energy(x - 2e-3 * direction)) / 4e-3, rel=0.02
    )
    for key in prior.keys:
        above, below = (energy(x, prior.at(**{key.name: prior[key.name] * np.exp(h)})) for h in (0.01, -0.01))
        assert statistics[key.name] == pytest.approx((above - below) / 0.02, rel=0.01)


def test_tgv_potential_is_the_minimum_over_the_hidden_field():
    prior, grid = parse_prior("tgv:theta1=0.8,theta2=0.5"), Grid((6, 5))
    x = 2 * np.random.default_rng(0).standard_normal(grid.shape, np.float32)

    def energy(flat):
        w = flat.reshape(2, *grid.shape)
        slope = 0.8**2 * np.sum((differences(x) - w) ** 2, axis=0)
        bend = 0.5**2 * np.sum(differences(w[0]) ** 2 + differences(w[1]) ** 2, axis=0)
        return np.sum(np.sqrt(slope + 0.01) + np.sqrt(bend + 0.01))

    potential = prior.potential(grid, np.random.default_rng(0))
    for _ in range(10):
        potential.gradient(x, prior)
    assert potential.energy == pytest.approx(
        scipy.optimize.minimize(energy, np.zeros(2 * grid.size), method="L-BFGS-B").fun, rel=1e-3
    )


@pytest.mark.parametrize("grid", GRIDS, ids=GRID_NAMES)
@pytest.mark.parametrize(("spec", "knee"), [("tv:theta=0.6", 1e-2), ("huber:theta=0.6,delta=0.5", 0.5)])
def test_myula_gradient_comes_from_the_true_prox(spec, knee, grid):
    prior, smoothing = parse_prior(spec), 0.4
    x = 2 * np.random.default_rng(0).standard_normal(grid.shape, np.float32)

    def cost(flat):
        u = flat.reshape(grid.shape)
        slopes = differences(u, grid.spacing)
        length = np.linalg.norm(slopes, axis=0)
        value = 0.6 * np.sum(np.where(length < knee, length**2 / (2 * knee), length - knee / 2))
        slope = 0.6 * differences_adjoint(slopes / np.maximum(length, knee), grid.spacing)
        return value + np.sum((u - x) ** 2) / (2 * smoothing), (slope + (u - x) / smoothing).ravel()

    prox = scipy.optimize.minimize(cost, x.ravel(), jac=True, method="L-BFGS-B").x.reshape(grid.shape)
    gradient = prior.envelope(grid, np.random.default_rng(0), smoothing, 0.1).gradient(x, prior)
    np.testing.assert_allclose(x - smoothing * gradient, prox, atol=0.01)


LIKELIHOODS = {
    "gaussian:sigma=1.5": lambda v, y: (v - y) ** 2 / 4.5,
    "laplace:scale=1.5": lambda v, y: abs(v - y) / 1.5,
    # With these keys the shifted count is (y − 1)/2 + 1 = (y + 1)/2.
    "poisson:gain=2,offset=1,sigma=2": lambda v, y: (
        (v + 1) / 2 - (y + 1) / 2 * np.log((v + 1) / (y + 1)) - (y + 1) / 2
    ),
}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.sampled_from(sorted(LIKELIHOODS)),
    st.floats(0.5, 20),
    st.floats(0, 20),
    st.floats(0.1, 5),
    st.sampled_from([1, 0.3]),
)
def test_noise_prox_cost_and_slope_match_brute_force(spec, point, datum, step, weight):
    noise, f = parse_noise(spec), LIKELIHOODS[spec]
    at, data, out = (np.full((1, 1), value, np.float32) for value in (point, datum, 0))
    candidates = np.linspace(-0.999, 25, 52001)
    seen = Measurement.of(Patch(data, periodic=True).weighted(np.full((1, 1), weight)), (1, 1))
    noise.prox(at, seen, step, out)
    best = candidates[np.argmin(weight * f(candidates, datum) + (candidates - point) ** 2 / (2 * step))]
    assert out.item() == pytest.approx(best, abs=2e-3)
    assert noise.cost(at, seen) == pytest.approx(weight * f(point, datum), rel=1e-3, abs=1e-4)
    if abs(point - datum) > 0.01:
        slope = (f(point + 1e-4, datum) - f(point - 1e-4, datum)) / 2e-4
        assert noise.slope(at, data, 1e-3).item() == pytest.approx(slope, rel=1e-3, abs=1e-4)


def test_measured_kernels_are_equal_only_if_their_weights_are():
    box, point = np.full((3, 3), 1 / 9), np.pad([[1.0]], 1)
    assert Measured(weights=box) == Measured(weights=box.copy())
    assert Measured(weights=box) != Measured(weights=point)


def test_a_prior_refuses_a_rank_that_it_has_no_stencils_for():
    with pytest.raises(UsageError, match=r"tgv.*3 dimensions"):
        Model(Measured(weights=np.ones((1, 1, 1))), parse_noise("gaussian"), parse_prior("tgv"))
