import numpy as np
import pytest
from scipy import optimize, signal

from ebdeblur.problem.blurs.kernels import coarsest_step, decimated, zoomed
from ebdeblur.problem.inexact_kernel import InexactKernel
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.solve.descent.solver import ScaledDescent

KERNEL = np.array([[0.1, 0.0, 0.0], [0.05, 0.5, 0.25], [0.0, 0.0, 0.1]])


def descend(patch, kernel, error, sigma, steps=60, root=False):
    problem = InexactKernel.stated(patch, kernel, error, sigma, SharedEdges({"theta": 10.0}, root=root))
    return ScaledDescent(steps, 0).solve(problem).picture


@pytest.mark.parametrize("root", [False, True])
def test_it_reaches_the_minimum_that_a_general_optimiser_finds(root):
    random = np.random.default_rng(0)
    scene = np.kron(random.uniform(0.05, 0.9, (2, 2, 2)), np.ones((4, 4)))  # the frame and its rim of 2
    blur = lambda x: signal.convolve(x, KERNEL[None], "same")[:, 2:-2, 2:-2]  # noqa: E731
    data = np.minimum(blur(scene) + random.normal(0, 0.02, (2, 4, 4)), 0.8)
    clipped, weight = data >= 0.8, random.choice([0, 0.5, 1], data.shape, p=[0.05, 0.2, 0.75])

    def objective(flat):
        x = flat.reshape(scene.shape)
        residual = np.where(clipped, np.minimum(blur(x) - data, 0), blur(x) - data)
        u = np.sqrt(x + 0.003) if root else x
        steps = np.diff(u, axis=1)[..., :-1] ** 2 + np.diff(u, axis=2)[:, :-1] ** 2
        return (weight * residual**2).sum() / (2 * 0.02**2) + 10 * np.sqrt(steps.sum(axis=0) + 0.004**2).sum()

    start = np.pad(data, [(0, 0), (2, 2), (2, 2)], "edge")
    bounds = [(0, None)] * start.size
    best = optimize.minimize(
        objective, start.ravel(), bounds=bounds, options={"maxfun": 10**5, "maxiter": 300}
    )
    ours = descend(Patch(np.float32(data), np.float32(weight), clipped), KERNEL, 0.0, 0.02, 600, root)
    assert np.sqrt(np.mean((ours - best.x.reshape(scene.shape)[:, 2:-2, 2:-2]) ** 2)) < 0.004


def test_allowing_for_the_kernels_error_takes_the_rings_from_a_lamp():
    true, ours = np.zeros((2, 15, 15))
    true[7] = ours[7] = 1 / 15
    true[7, :4], true[8, :4] = 1 / 30, 1 / 30  # its end lies half a pixel lower
    scene = np.full((48, 96), 0.1)
    scene[23:26, 47:50] = 5
    seen = Patch(np.float32(signal.convolve(scene, true, "valid")[None]))
    rings = [np.abs(descend(seen, ours, error, 0.005)[0, :, :38] - 0.1).max() for error in (0, 0.5)]
    assert rings[1] < rings[0] / 5


def test_only_a_smooth_kernel_is_solved_on_larger_pixels():
    trail = np.eye(15) / 15
    wide = zoomed(trail, 4)
    assert coarsest_step(trail) == 1 and 2 <= coarsest_step(wide) <= 4
    np.testing.assert_allclose(decimated(wide, 4)[1:-1, 1:-1], trail, atol=1e-3)
