"""SUGAR on a user's own operator: against closed forms, finite differences and the true error."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

from ebdeblur import InputError, Penalty, UsageError, sugar
from ebdeblur.estimate.sugar.descent import descend

SOLVERS = ("forward-backward", "primal-dual")
DIFFERENCES = np.diff(np.eye(48), axis=0)


def problem(rows=60, seed=0):
    random = np.random.default_rng(seed)
    operator = random.standard_normal((rows, 48)) / np.sqrt(rows)
    truth = np.repeat(random.standard_normal(8) * (random.random(8) < 0.6), 6) * 3
    return operator, operator @ truth + 0.5 * random.standard_normal(rows)


def at(theta, *arguments, **options):
    return sugar(*arguments, start=theta, evaluations=1, **options)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("risk", ["prediction", "projection"])
@pytest.mark.parametrize(
    "penalties",
    [
        [Penalty("l1"), Penalty("l1", DIFFERENCES)],
        [Penalty("l21", rows=3), Penalty("quadratic")],
        [Penalty("nuclear", rows=6)],
        [Penalty("nuclear", rows=12), Penalty("l1")],
    ],
)
def test_the_gradient_is_that_of_the_risk(solver, risk, penalties):
    operator, data = problem()
    arguments, options = (operator, data, 0.5, penalties), {"solver": solver, "risk": risk, "iterations": 8}
    theta = np.array([1.5, 0.7])[: len(penalties)]
    gradient = at(theta, *arguments, **options).gradient
    for k, step in enumerate(np.diag(1e-3 * theta)):
        above, below = (at(theta + sign * step, *arguments, **options).risk for sign in (1, -1))
        assert gradient[k] == pytest.approx((above - below) / (2 * step[k]), rel=0.05, abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_both_solvers_reach_the_closed_forms(solver):
    operator, data = problem()
    options = {"solver": solver, "iterations": 200}
    ridge = at(2.0, operator, data, 0.5, Penalty("quadratic", DIFFERENCES), **options).x
    normal = operator.T @ operator + 0.5 * DIFFERENCES.T @ DIFFERENCES
    np.testing.assert_allclose(ridge, np.linalg.solve(normal, operator.T @ data), atol=5e-3)

    noisy, eye = data[:48], np.eye(48)
    shrunk = np.sign(noisy) * np.maximum(np.abs(noisy) - 0.5, 0)
    np.testing.assert_allclose(at(2.0, eye, noisy, 0.5, Penalty("l1"), **options).x, shrunk, atol=2e-3)
    left, values, right = np.linalg.svd(noisy.reshape(8, 6), full_matrices=False)
    low_rank = at(8.0, eye, noisy, 0.5, Penalty("nuclear", rows=8), **options).x
    np.testing.assert_allclose(low_rank, (left * np.maximum(values - 2, 0) @ right).ravel(), atol=2e-3)


@pytest.mark.parametrize("risk", ["prediction", "projection"])
def test_the_risk_estimates_the_true_error_and_bfgs_finds_its_least(risk):
    random = np.random.default_rng(1)
    truth = 4 * random.standard_normal(20000) * (random.random(20000) < 0.1)
    gains = random.uniform(1, 2, truth.size)
    arguments = (
        scipy.sparse.diags(gains),
        gains * truth + random.standard_normal(truth.size),
        1.0,
        Penalty("l1"),
    )

    def error(x):
        return np.sum(((gains if risk == "prediction" else 1) * (x - truth)) ** 2)

    fit = sugar(*arguments, risk=risk, iterations=15)
    thresholded = (
        np.sign(arguments[1]) * np.maximum(np.abs(arguments[1]) * gains - theta, 0) / gains**2
        for theta in np.geomspace(0.3, 10, 40)
    )
    assert fit.converged
    assert fit.risk == pytest.approx(error(fit.x), rel=0.1) == min(fit.trace["risk"])
    assert error(fit.x) < 1.02 * min(map(error, thresholded))


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(-25, 25), st.integers(-20, 20))
def test_units_do_not_matter(data_power, operator_power):
    operator, data = problem()
    a, b = 10.0**data_power, 10.0**operator_power
    plain = sugar(operator, data, 0.5, Penalty("l1"), iterations=10, evaluations=2)
    scaled = sugar(b * operator, a * data, a * 0.5, Penalty("l1"), iterations=10, evaluations=2)
    np.testing.assert_allclose(scaled.x * b / a, plain.x, atol=1e-3)
    np.testing.assert_allclose(scaled.theta * a / b, plain.theta, rtol=1e-3)


def test_a_start_that_erases_everything_is_not_called_converged():
    operator, data = problem()
    assert not sugar(operator, data, 0.5, Penalty("l1"), start=1e9).converged


def test_the_descent_crosses_many_legs_and_respects_bounds():
    def risk(theta):
        gap = np.log(theta / [1e3, 1e-3])
        return float(np.sum(np.hypot(1, gap) * [1, 0.01])), gap / np.hypot(1, gap) * [1, 0.01]

    found = descend(lambda theta: risk, np.ones(2), np.array([[1e-6, 1e6], [0.1, 10]]), 40, 0.02)
    assert found.converged
    np.testing.assert_allclose(found.theta, [1e3, 0.1], rtol=0.1)
    assert not descend(lambda theta: risk, np.ones(2), np.array([[1e-6, 1e6]] * 2), 3, 0.02).converged


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"sigma": 0}, UsageError, "sigma must be a positive"),
        ({"sigma": 1e-9}, InputError, "single precision"),
        ({"risk": "estimation"}, UsageError, "prediction, projection"),
        ({"solver": "admm"}, UsageError, "forward-backward, primal-dual"),
        ({"penalties": "l1"}, UsageError, "ebdeblur.Penalty"),
        ({"penalties": []}, UsageError, "ebdeblur.Penalty"),
        ({"start": [1, 2]}, UsageError, "one for each"),
        ({"start": -1}, UsageError, "start must be a positive"),
        ({"data": np.ones(7)}, InputError, "vector of 60"),
        ({"operator": np.zeros((60, 48))}, InputError, "is zero"),
        ({"operator": LinearOperator((60, 48), lambda x: np.resize(x, 60))}, InputError, "rmatvec"),
        ({"penalties": Penalty("l1", np.eye(5))}, InputError, "takes 5 numbers"),
        ({"penalties": Penalty("nuclear", rows=5)}, InputError, "do not fill 5 rows"),
    ],
)
def test_bad_arguments_are_named(change, error, words):
    operator, data = problem()
    with pytest.raises(error, match=words):
        sugar(**{"operator": operator, "data": data, "sigma": 0.5, "penalties": Penalty(), **change})


def test_a_penalty_checks_itself():
    with pytest.raises(UsageError, match="l1, l21, nuclear, quadratic"):
        Penalty("tv")
    with pytest.raises(UsageError, match="rows"):
        Penalty("nuclear")
