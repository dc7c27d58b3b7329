"""The public SAPG on y ~ N(x, 1), x ~ N(mean, variance), whose marginal likelihood is a closed form."""

import numpy as np
import pytest

import ebdeblur

Y = 2 + np.sqrt(5) * np.random.default_rng(0).standard_normal(200)
BEST = np.array([Y.mean(), Y.var() - 1])


def score(x, theta):
    mean, variance = theta
    return np.array([np.sum(x - mean) / variance, np.sum((x - mean) ** 2 - variance) / (2 * variance**2)])


def gradient(x, theta):
    return Y - x - (x - theta[0]) / theta[1]


def exact_draw(x, theta, rng):
    variance = 1 / (1 + 1 / theta[1])
    return variance * (Y + theta[0] / theta[1]) + np.sqrt(variance) * rng.standard_normal(Y.size)


def fit(**changes):
    options = {"score": score, "theta": [0.0, 1.0], "x": Y, "kernel": exact_draw, "step": [0.02, 0.002]}
    options |= {"log_scale": [False, True], "warm_up": 10}
    return ebdeblur.sapg(**options | changes)


LANGEVIN = {"kernel": None, "gradient": gradient, "langevin_step": 0.05}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sampler", [{}, LANGEVIN])
def test_finds_the_marginal_maximum(sampler, seed):
    result = fit(**sampler, step=lambda n: 0.002, iterations=2000, seed=seed)
    np.testing.assert_allclose(result.theta, BEST, rtol=0.03)
    assert result.converged is None


def test_penalty_moves_the_maximum_to_the_closed_form():
    result = ebdeblur.sapg(
        lambda x, mean: np.sum(x - mean) / 4,
        0.0,
        Y,
        kernel=lambda x, mean, rng: exact_draw(x, (mean, 4), rng),
        penalty_gradient=lambda mean: 60 * mean,
        step=0.02,
    )
    assert isinstance(result.theta, float)
    assert result.theta == pytest.approx(Y.sum() / 5 / (Y.size / 5 + 60), rel=0.02)


def test_bounds_hold_and_the_free_parameter_adapts():
    result = fit(bounds=([-1, 0.1], [1, np.inf]), step=lambda n: 0.002)
    assert result.iterates[:, 0].max() == 1
    assert result.theta[1] == pytest.approx(np.mean((Y - 1) ** 2) - 1, rel=0.03)


def test_recursion_is_algorithm_7():
    result = ebdeblur.sapg(
        lambda x, theta: x,
        1.0,
        0,
        kernel=lambda x, theta, rng: x + 1,
        step=0.1,
        batch_size=2,
        warm_up=1,
        burn_in=1,
        iterations=3,
    )
    expected = 1 + np.cumsum(0.1 * np.arange(1, 4) ** -0.8 * [3.5, 5.5, 7.5])
    np.testing.assert_allclose(result.trace["theta"], expected)
    assert result.theta == pytest.approx(expected[1:].mean())
    assert result.trace["theta.mean"][-1] == pytest.approx(result.theta)
    assert result.x == 8


def test_tolerance_stops_early_and_the_seed_repeats():
    first, second = (fit(step=lambda n: 0.002, tolerance=0.01, burn_in=50) for _ in range(2))
    assert first.converged and len(first.iterates) < 1000
    np.testing.assert_array_equal(first.iterates, second.iterates)
    np.testing.assert_allclose(first.theta, BEST, rtol=0.03)


def test_divergence_is_an_error():
    with pytest.raises(ebdeblur.DivergedError):
        fit(**LANGEVIN | {"langevin_step": 50.0})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": None}, "either gradient"),
        ({"gradient": gradient}, "either gradient"),
        ({"kernel": lambda x, theta, rng: None}, "next x"),
        ({"score": lambda x, theta: 1.0}, r"score must return shape \(2,\)"),
        ({**LANGEVIN, "gradient": lambda x, theta: 0.0}, "gradient must return"),
        ({"theta": [0.0, 0.0]}, "log scale"),
        ({"theta": [np.nan, 1.0]}, "finite"),
        ({"bounds": (2, 3)}, "within bounds"),
        ({"bounds": 3}, "pair"),
        ({"step": [1, 2, 3]}, "step needs"),
        ({"step": -1}, "negative"),
        ({"burn_in": 1000}, "below iterations"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_wrong_usage_is_named(changes, message):
    with pytest.raises(ebdeblur.UsageError, match=message):
        fit(**changes)
