"""The MAP against general-purpose optimisers, and the two solvers against each other."""

import numpy as np
import pytest
import scipy.optimize
from scenes import camera, differences, differences_adjoint, error, full_laplacian, full_transfer

import ebdeblur
from ebdeblur.problem.noise_colour import NoiseColour

BLUR = "motion:length=3,angle=30"
TIGHT = {"solver_tolerance": 1e-4, "solver_iterations": 20000, "boundary": "periodic"}
NOISES = {
    "gaussian:sigma=2": lambda v, y: ((v - y) ** 2 / 8, (v - y) / 4),
    "laplace:scale=2": lambda v, y: (np.hypot(v - y, 1e-2) / 2, (v - y) / np.hypot(v - y, 1e-2) / 2),
    "poisson:gain=0.5,offset=-40,sigma=0": lambda v, y: (
        2 * (v - (y + 40) * np.log(np.maximum(v + 40, 1e-9))),
        2 * (1 - (y + 40) / np.maximum(v + 40, 1e-9)),
    ),
}


@pytest.mark.parametrize("solver", ["admm", "primal-dual"])
@pytest.mark.parametrize("noise", NOISES)
def test_map_with_a_hole_and_a_floor_matches_bounded_quasi_newton(noise, solver):
    y = ebdeblur.degrade(
        camera(128)[::8, ::8] - 30, BLUR, noise="gaussian:sigma=2", boundary="periodic"
    ).image
    seen = np.ones(y.shape, bool)
    seen[5:7, 8:11] = False
    transfer = full_transfer(ebdeblur.blur_kernel(BLUR), y.shape)

    def cost(flat):
        x = flat.reshape(y.shape)
        misfit, slope = NOISES[noise](np.fft.ifft2(transfer * np.fft.fft2(x)).real, y)
        length = np.hypot(*differences(x))
        value = np.sum(misfit * seen) + 0.05 * np.sum(np.where(length < 4, length**2 / 8, length - 2))
        gradient = np.fft.ifft2(np.conj(transfer) * np.fft.fft2(slope * seen)).real
        return value, (gradient + 0.05 * differences_adjoint(differences(x) / np.maximum(length, 4))).ravel()

    limits = {"bounds": [(0, None)] * y.size, "options": {"ftol": 1e-15, "maxiter": 5000}}
    best = scipy.optimize.minimize(cost, np.maximum(y, 1).ravel(), jac=True, method="L-BFGS-B", **limits)
    model = {"prior": "huber:theta=0.05,delta=4", "noise": noise, "nonnegative": True}
    image = ebdeblur.restore(y, BLUR, mask=~seen, solver=solver, **model, **TIGHT).image
    assert image.min() == 0
    assert cost(image.ravel())[0] == pytest.approx(best.fun, abs=0.5)
    assert error(image, best.x.reshape(y.shape)) < -5


@pytest.mark.parametrize("hole", [False, True])
def test_coloured_noise_weighs_each_frequency(hole):
    y = ebdeblur.degrade(camera(96)[::8, ::8], BLUR, snr=20, boundary="periodic").image
    colour, shape = {"frequencies": [0.1, 0.4], "power": [4.0, 0.3]}, y.shape
    power = 9 * NoiseColour(**colour)(np.fft.fftfreq(12)[:, None], np.fft.fftfreq(12))
    seen = np.ones(y.size, bool)
    seen[40:43] = not hole

    def matrix(spectrum):
        return (
            np.fft.ifft2(spectrum * np.fft.fft2(np.eye(y.size).reshape(-1, *shape)))
            .real.reshape(y.size, -1)
            .T
        )

    blur = matrix(full_transfer(ebdeblur.blur_kernel(BLUR), shape))[seen]
    weighted = blur.T @ np.linalg.inv(matrix(power)[seen][:, seen])
    expected = np.linalg.solve(
        weighted @ blur + 0.002 * matrix(full_laplacian(shape)), weighted @ y.ravel()[seen]
    )
    params = {"blur": {"family": "none"}, "noise": {"family": "gaussian", "sigma": 3, "colour": colour}}
    result = ebdeblur.restore(
        y, BLUR, prior="quadratic:theta=0.002", params=params, mask=~seen.reshape(shape), **TIGHT
    )
    np.testing.assert_allclose(result.image.ravel(), expected, atol=0.1)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(
    "prior",
    [
        "tv:theta=0.04",
        "tgv:theta1=0.04,theta2=0.05",
        "wavelet-analysis:theta=0.03",
        "huber:theta=0.04,delta=5",
    ],
)
def test_solvers_agree(prior, boundary):
    x, blur = camera(64), "box:size=5"
    y = ebdeblur.degrade(x, blur, noise="gaussian:sigma=2", boundary=boundary).image
    options = {"prior": prior, "noise": "gaussian:sigma=2", "boundary": boundary}
    admm, dual = (ebdeblur.restore(y, blur, solver=solver, **options) for solver in ("admm", "primal-dual"))
    assert admm.report["converged"] and dual.report["converged"]
    assert error(admm.image, dual.image) < error(admm.image, x) - 20


def test_orthogonal_wavelet_denoising_is_soft_thresholding():
    y = np.random.default_rng(0).normal(0, 30, (8, 8))
    y -= y.mean()
    haar = np.vstack([np.kron(np.eye(4), [1, 1]), np.kron(np.eye(4), [1, -1])]) / np.sqrt(2)
    coefficients = haar @ y @ haar.T
    expected = haar.T @ (np.sign(coefficients) * np.maximum(np.abs(coefficients) - 12.5, 0)) @ haar
    model = {"prior": "wavelet:theta=0.5,basis=orthogonal,levels=1", "noise": "gaussian:sigma=5"}
    np.testing.assert_allclose(ebdeblur.restore(y, "none", **model, **TIGHT).image, expected, atol=0.01)


def test_redundant_synthesis_matches_iterative_thresholding():
    y = np.random.default_rng(0).normal(0, 30, (8, 8))
    y -= y.mean()
    low, high = (
        (np.eye(8) + np.roll(np.eye(8), 1, 1)) / 2**0.5,
        (np.eye(8) - np.roll(np.eye(8), 1, 1)) / 2**0.5,
    )
    atoms = np.hstack([np.kron(a, b).T for a in (low, high) for b in (low, high)])  # each of unit length
    u = np.zeros(atoms.shape[1])
    for _ in range(5000):
        u += atoms.T @ (y.ravel() - atoms @ u) / 4
        u = np.sign(u) * np.maximum(np.abs(u) - 12.5 / 4, 0)
    model = {"prior": "wavelet:theta=0.5,levels=1", "noise": "gaussian:sigma=5"}
    np.testing.assert_allclose(
        ebdeblur.restore(y, "none", **model, **TIGHT).image.ravel(), atoms @ u, atol=0.1
    )


def test_an_unfinished_solve_says_so():
    y = ebdeblur.degrade(camera(64), "box:size=5", snr=30).image
    report = ebdeblur.restore(y, "box:size=5", solver_iterations=2).report
    assert not report["converged"] and "--solver-iterations" in report["warnings"][0]
