"""Fractional weights, in planes and volumes, against dense linear algebra with the quadratic prior."""

import numpy as np
import pytest
import scipy.optimize
from scenes import camera, convolved, differences, error, matrix_of

import ebdeblur
from ebdeblur.problem import problem as engine
from ebdeblur.problem.blurs import Measured
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.sample.preconditioned import PreconditionedSampler
from ebdeblur.sample.uncertainty import posterior_variance
from ebdeblur.solve.admm import Admm

THETA, SIGMA = 0.02, 2.0


class Problem:
    def __init__(self, shape, spacing):
        random = np.random.default_rng(0)
        kernel = random.random((3,) * len(shape))
        kernel /= kernel.sum()
        weight = random.choice([0, 0.1, 0.4, 1], shape).astype(np.float32)
        y = (20 * convolved(random.standard_normal(shape), kernel)).astype(np.float32)
        self.seen = Measurement.of(Patch(y, periodic=True, spacing=spacing).weighted(weight), kernel.shape)
        noise, prior = parse_noise(f"gaussian:sigma={SIGMA}"), parse_prior(f"quadratic:theta={THETA}")
        self.model = Model(Measured(weights=kernel), noise, prior)
        blur = matrix_of(lambda x: convolved(x, kernel), shape)
        slopes = matrix_of(lambda x: differences(x, spacing), shape)
        weighed = blur.T * weight.ravel() / SIGMA**2
        self.covariance = np.linalg.inv(weighed @ blur + THETA * slopes.T @ slopes)
        self.mean = (self.covariance @ weighed @ y.ravel()).reshape(shape)
        squares = (blur @ self.mean.ravel() - y.ravel()) ** 2 + np.diag(blur @ self.covariance @ blur.T)
        self.sigma_score = weight.ravel() @ squares / SIGMA**2 - np.count_nonzero(weight)


@pytest.fixture(scope="module", params=[((14, 12), (1, 1)), ((5, 6, 7), (2, 1, 1))], ids=["plane", "volume"])
def problem(request):
    return Problem(*request.param)


@pytest.mark.parametrize("solver", [Admm(2000, 1e-5), Admm(5000, 1e-5, 1.0, True)], ids=["admm", "pd"])
def test_the_map_is_the_weighted_least_squares_solution(problem, solver):
    np.testing.assert_allclose(
        solver.solve(engine.Problem.of(problem.seen, problem.model)).field, problem.mean, atol=0.01
    )


def test_the_chain_has_the_posterior_mean_and_the_score_of_sigma(problem):
    sampler = PreconditionedSampler(problem.seen, problem.model, np.random.default_rng(0))
    draws = [(sampler.advance(problem.model), sampler.image) for _ in range(6000)][200:]
    deviation = np.sqrt(np.diag(problem.covariance)).reshape(problem.mean.shape)
    assert np.abs((np.mean([image for _, image in draws], axis=0) - problem.mean) / deviation).max() < 0.25
    assert np.mean([draw.misfit - draw.count for draw, _ in draws]) == pytest.approx(
        problem.sigma_score, abs=3
    )


def test_the_uncertainty_is_the_weighted_posteriors(problem):
    variance, _ = posterior_variance(problem.seen, problem.model, np.random.default_rng(0))
    assert variance.mean() == pytest.approx(np.diag(problem.covariance).mean(), rel=0.06)


def test_sapg_finds_the_maximiser_of_the_weighted_likelihood():
    shape, kernel, random = (32, 32), ebdeblur.blur_kernel("box:size=3"), np.random.default_rng(1)
    weight = random.choice([0.2, 0.5, 1], shape)
    y = convolved(camera(32), kernel) + SIGMA * random.standard_normal(shape) / np.sqrt(weight)
    blur, slopes = matrix_of(lambda x: convolved(x, kernel), shape), matrix_of(differences, shape)
    weighed = blur.T * weight.ravel() / SIGMA**2
    data, roughness, pull = weighed @ blur, slopes.T @ slopes, weighed @ y.ravel()

    def cost(log_theta):
        precision = data + np.exp(log_theta) * roughness
        return (
            np.linalg.slogdet(precision)[1]
            - (y.size - 1) * log_theta
            - pull @ np.linalg.solve(precision, pull)
        )

    best = np.exp(scipy.optimize.minimize_scalar(cost, bounds=(-9, 0), options={"xatol": 0.001}).x)
    given = {"prior": "quadratic", "noise": f"gaussian:sigma={SIGMA}", "boundary": "periodic"}
    given |= {"psf": kernel, "weight": weight, "iterations": 600, "tolerance": 0}
    reports = [ebdeblur.estimate_parameters(y, seed=seed, **given).report for seed in range(12)]
    found = [report["prior"]["theta"] for report in reports]
    scatter = np.std(found, ddof=1)
    assert np.mean(found) == pytest.approx(best, abs=3 * scatter / np.sqrt(len(found)))
    assert scatter < reports[0]["standard_error"]["prior.theta"] / 2


@pytest.mark.parametrize(
    "options", [{}, {"refine": True}, {"method": "sugar"}, {"method": "discrepancy"}], ids=str
)
def test_every_stage_reads_the_weights(options):
    truth, weight = camera(256), np.where(np.arange(256) < 128, 1, 1 / 16) * np.ones((256, 1))
    y = ebdeblur.degrade(truth, "disk:radius=3").image
    y += np.random.default_rng(0).normal(0, 1.5 / np.sqrt(weight))
    told, untold = (ebdeblur.restore(y, weight=w, **options) for w in (weight, None))
    assert told.report["blur"]["radius"] == pytest.approx(3, abs=0.15)
    assert told.report["noise"]["sigma"] == pytest.approx(1.5, rel=0.2)
    assert error(told.image, truth) < error(untold.image, truth) - 0.2


def test_a_pixel_of_no_weight_comes_back_as_it_was_and_harms_nothing():
    y, weight = ebdeblur.degrade(camera(64), "disk:radius=2", snr=30).image, np.ones((64, 64))
    weight[20:30, 10:40] = 0
    plain, spoilt = (ebdeblur.restore(np.where(weight, y, fill), weight=weight).image for fill in (0, 1e9))
    assert (spoilt[weight == 0] == 1e9).all()
    np.testing.assert_array_equal(spoilt[weight > 0], plain[weight > 0])


@pytest.mark.parametrize("weight", [2, -0.1, np.nan])
def test_a_weight_outside_its_range_is_refused(weight):
    with pytest.raises(ebdeblur.InputError, match="from 0 to 1"):
        ebdeblur.restore(camera(32), weight=np.full((32, 32), weight))


def test_uniform_weights_keep_the_fast_path():
    patch = Patch(np.zeros((8, 8), np.float32), periodic=True).weighted(np.ones((8, 8)))
    assert patch.weight is None and Measurement.of(patch, (3, 3)).whole
