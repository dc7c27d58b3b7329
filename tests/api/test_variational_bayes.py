"""Variational Bayes on a user's operator."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import ebdeblur
from ebdeblur.api import variational_bayes as variational


def problem(seed=0, rows=100, columns=200, sigma=0.1):
    rng = np.random.default_rng(seed)
    matrix, x = rng.standard_normal((rows, columns)), np.zeros(columns)
    x[rng.choice(columns, 5, replace=False)] = rng.choice([-1, 1], 5) * rng.uniform(1, 3, 5)
    return matrix, x, matrix @ x + sigma * rng.standard_normal(rows)


@pytest.mark.parametrize("seed", range(3))
def test_unsupervised_finds_the_signal_the_noise_and_honest_error_bars(seed):
    matrix, x, data = problem(seed)
    fit = ebdeblur.variational_bayes(matrix, data)
    assert fit.converged
    np.testing.assert_array_equal(np.abs(fit.mean) > 0.1, x != 0)
    assert fit.sigma == pytest.approx(0.1, rel=0.25)
    assert np.all(np.abs(fit.mean - x)[x != 0] < 4 * np.sqrt(fit.variance[x != 0]))


def test_gaussian_limit_has_the_closed_form_mean_and_variance():
    matrix, _, data = problem(rows=30, columns=20)
    fit = ebdeblur.variational_bayes(matrix, data, sigma=2.0, scale=0.5, nu=1e7, tolerance=0)
    precision = matrix.T @ matrix / 4 + 4 * np.eye(20)
    np.testing.assert_allclose(fit.mean, np.linalg.solve(precision, matrix.T @ data / 4), atol=1e-3)
    np.testing.assert_allclose(fit.variance, 1 / np.diag(precision), rtol=1e-4)


def test_free_energy_matches_a_monte_carlo_estimate_of_its_definition():
    matrix, _, data = problem(rows=8, columns=6)
    fit = ebdeblur.variational_bayes(matrix, data, sigma=0.5, scale=0.7, nu=3.0)
    rng, stats = np.random.default_rng(1), scipy.stats
    q_x = stats.norm(fit.mean, np.sqrt(fit.variance))
    q_z = stats.gamma(2.0, scale=2 / (3 + (fit.mean**2 + fit.variance) / 0.7**2))
    x, z = q_x.rvs((40_000, 6), rng), q_z.rvs((40_000, 6), rng)
    prior = stats.norm.logpdf(x, 0, 0.7 / np.sqrt(z)) + stats.gamma.logpdf(z, 1.5, scale=1 / 1.5)
    terms = stats.norm.logpdf(data, x @ matrix.T, 0.5).sum(1) + (prior - q_x.logpdf(x) - q_z.logpdf(z)).sum(1)
    assert fit.trace["free_energy"][-1] == pytest.approx(terms.mean(), abs=0.05)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.integers(0, 999),
    st.sampled_from([None, 0.3]),
    st.sampled_from([None, 0.1]),
    st.sampled_from([None, 0.1]),
)
def test_free_energy_rises_at_every_iteration(seed, sigma, scale, nu):
    matrix, x, data = problem(seed, rows=30, columns=60)
    options = {"sigma": sigma, "scale": scale, "nu": nu, "iterations": 8, "tolerance": 0}
    energy = ebdeblur.variational_bayes(matrix, data, start=0 * x, **options).trace["free_energy"]
    assert len(energy) == 8  # a fall would have ended the run
    assert np.all(np.diff(energy) > 0)


@pytest.mark.parametrize("shape", [(40, 60), (60, 40)])
@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.csr_array, aslinearoperator])
def test_every_form_of_operator_agrees(form, shape):
    matrix, _, data = problem(0, *shape)
    expected = ebdeblur.variational_bayes(matrix, data)
    np.testing.assert_allclose(
        ebdeblur.variational_bayes(form(matrix), data).variance, expected.variance, rtol=0.01
    )


def test_large_operator_gets_its_diagonal_from_probes(monkeypatch):
    monkeypatch.setattr(variational, "_EXACT_PRODUCTS", 10)
    matrix, x, data = problem()
    fit = ebdeblur.variational_bayes(aslinearoperator(matrix), data, sigma=0.1)
    np.testing.assert_allclose(fit.variance[x != 0], 0.01 / np.sum(matrix**2, axis=0)[x != 0], rtol=0.25)


def test_units_do_not_matter_and_zero_data_or_columns_are_harmless():
    matrix, _, data = problem()
    matrix[:, 0] = 0
    plain, scaled = (
        ebdeblur.variational_bayes(matrix, data),
        ebdeblur.variational_bayes(1e3 * matrix, 1e-6 * data),
    )
    np.testing.assert_allclose(1e9 * scaled.mean, plain.mean, atol=1e-3)
    assert not ebdeblur.variational_bayes(matrix, 0 * data).mean.any()


@pytest.mark.parametrize(
    ("operator", "data", "options", "message"),
    [
        (np.eye(3), np.ones(4), {}, "vector of 3"),
        (np.eye(3), [1, np.nan, 1], {}, "finite"),
        (1j * np.eye(3), np.ones(3), {}, "real"),
        (np.zeros((3, 3)), np.ones(3), {}, "not all zero"),
        ("H", np.ones(3), {}, "LinearOperator"),
        (LinearOperator((3, 3), lambda x: x), np.ones(3), {}, "needs rmatvec"),
        (LinearOperator((3, 3), lambda x: x, lambda y: 2 * y), np.ones(3), {}, "not the transpose"),
        (np.eye(3), np.ones(3), {"nu": 0}, "nu must be a positive"),
    ],
)
def test_bad_input_is_named(operator, data, options, message):
    with pytest.raises(ebdeblur.EbdeblurError, match=message):
        ebdeblur.variational_bayes(operator, data, **options)
