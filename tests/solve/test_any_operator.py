"""Operators and priors that the package does not have, which the solvers must take as they are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import camera, full_laplacian
from scipy import ndimage

from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.operators.base import Convolution, Crop, Operator
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.priors.denoised import Denoised
from ebdeblur.problem.problem import Problem
from ebdeblur.solve.admm import Admm

GRID, SIGMA, THETA = Grid((16, 18)), 2.0, 0.01
KERNEL = np.array([[0.1, 0.0, 0.0], [0.05, 0.5, 0.25], [0.0, 0.0, 0.1]])
BLUR, OTHER = Convolution(GRID, KERNEL), Convolution(GRID, np.ones((1, 5)) / 5)
LEFT = np.float32(np.arange(18) < 9)
SCENE = np.float32(camera(96)[30:46, 30:48])


class Given(Operator):
    grid = GRID

    def __init__(self, forward, adjoint):
        self.forward, self.adjoint = forward, adjoint


OPERATORS = {
    "two filters": OTHER @ BLUR,
    "an open boundary": Crop(GRID, np.s_[1:15, 2:16]) @ BLUR,
    "a resampling": Given(
        lambda x: x.reshape(8, 2, 9, 2).mean(axis=(1, 3)),
        lambda y: np.kron(y, np.ones((2, 2), np.float32)) / 4,
    )
    @ BLUR,
    "two frames": Given(
        lambda x: np.stack([BLUR.forward(x), OTHER.forward(x)]),
        lambda y: BLUR.adjoint(y[0]) + OTHER.adjoint(y[1]),
    ),
    "a kernel for each half": Given(
        lambda x: LEFT * BLUR.forward(x) + (1 - LEFT) * OTHER.forward(x),
        lambda y: BLUR.adjoint(LEFT * y) + OTHER.adjoint((1 - LEFT) * y),
    ),
}


def matrix_of(function):
    return np.array(
        [np.ravel(function(unit.reshape(GRID.shape))) for unit in np.eye(GRID.size, dtype="f4")], float
    ).T


def stated(operator, prior):
    """The problem, and its minimiser under the quadratic prior, by a dense solve."""
    random, clean = np.random.default_rng(0), operator.forward(SCENE)
    data = np.float32(clean + random.normal(0, SIGMA, clean.shape))
    weight = np.float32(random.choice([0, 0.5, 1], clean.shape, p=[0.1, 0.2, 0.7]))
    dense = matrix_of(operator.forward)
    roughness = matrix_of(lambda x: -ndimage.laplace(x, mode="wrap"))
    weighed = dense.T * weight.ravel() / SIGMA**2
    exact = np.linalg.solve(weighed @ dense + THETA * roughness, weighed @ data.ravel()).reshape(GRID.shape)
    seen = Measurement.bare(Patch(data).weighted(weight)).laid_in(Grid(data.shape))
    return Problem(operator, seen, parse_noise(f"gaussian:sigma={SIGMA}"), (prior,)), exact


@pytest.mark.parametrize(
    "solver", [Admm(3000, 1e-4), Admm(9000, 1e-4, 1.0, True)], ids=["admm", "primal-dual"]
)
@pytest.mark.parametrize("name", OPERATORS)
def test_the_solvers_find_the_minimiser_under_any_operator(name, solver):
    problem, exact = stated(OPERATORS[name], parse_prior(f"quadratic:theta={THETA}"))
    solution = solver.solve(problem)
    assert solution.converged
    np.testing.assert_allclose(solution.field, exact, atol=0.1)


@pytest.mark.parametrize("name", ["two filters", "a resampling"])
def test_a_prior_may_be_known_only_by_its_denoiser(name):
    def wiener(noisy):
        return np.fft.ifft2(np.fft.fft2(noisy) / (1 + 8**2 * THETA * full_laplacian(GRID.shape))).real

    problem, exact = stated(OPERATORS[name], Denoised(wiener, 8))
    np.testing.assert_allclose(Admm(3000, 1e-4).solve(problem).field, exact, atol=0.1)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 7), st.integers(8, 16), st.integers(1, 3))
def test_a_composition_is_its_parts_in_turn_and_has_their_adjoint(top, bottom, colours):
    operator, random = Crop(GRID, np.s_[top:bottom, 3:18]) @ OTHER @ BLUR, np.random.default_rng(top)
    scene = random.random((colours, *GRID.shape), np.float32)
    seen = operator.forward(scene)
    blurred = ndimage.uniform_filter1d(ndimage.convolve(scene, KERNEL[None], mode="wrap"), 5, mode="wrap")
    np.testing.assert_allclose(seen, blurred[:, top:bottom, 3:], rtol=1e-4)
    data = random.random(seen.shape, np.float32)
    assert np.vdot(seen, data) == pytest.approx(np.vdot(scene, operator.adjoint(data)), rel=1e-4)
    assert operator.inner == np.s_[top:bottom, 3:18] and operator.transfer is None
