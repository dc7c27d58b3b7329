"""The steps of the search, each against an answer that is known."""

import numpy as np
import pytest
from scenes import camera
from scipy import optimize, signal

import ebdeblur
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs.kernels import aligned, centred, extent, framed, pruned, zoomed
from ebdeblur.problem.measurement import Patch
from ebdeblur.survey.free_form import l0_step
from ebdeblur.survey.free_form.frame import Frame
from ebdeblur.survey.free_form.held_out import advantage
from ebdeblur.survey.free_form.least_squares import newton_step
from ebdeblur.survey.free_form.padded import PaddedWindow, differences, differences_adjoint
from ebdeblur.survey.free_form.refinement import refined

TRAIL = ebdeblur.blur_kernel("shake:length=11,path=4")


def likeness(one, other):
    return signal.correlate(one, other).max() / np.linalg.norm(one) / np.linalg.norm(other)


def shaken_window():
    picture = ebdeblur.degrade(camera(160), psf=TRAIL, noise="gaussian:sigma=1").image
    frame = Frame(Patch(picture.astype(np.float32)), 1.0)
    return frame.window(frame.whole, 1)


def test_the_newton_step_is_non_negative_least_squares():
    random, grid = np.random.default_rng(0), Grid((24, 20))
    scene, data = random.normal(size=(2, *grid.shape)).astype(np.float32)
    columns = [grid.filter(scene, grid.transfer(unit.reshape(5, 5))).ravel() for unit in np.eye(25)]
    exact = optimize.nnls(np.transpose(columns), data.ravel())[0].reshape(5, 5)
    start, spectrum = np.full((5, 5), 0.04), grid.forward(scene)
    slope = np.conj(spectrum) * (spectrum * grid.transfer(start) - grid.forward(data))
    assert 0 < np.count_nonzero(exact) < 25
    np.testing.assert_allclose(newton_step(start, grid, slope, np.abs(spectrum) ** 2, 0.0), exact, atol=1e-4)


def test_the_compiled_pull_is_the_adjoint_of_the_large_steps():
    random = np.random.default_rng(1)
    scene, other = random.normal(size=(2, 9, 7)).astype(np.float32)
    steps = differences(scene)
    steps *= (steps**2).sum(axis=0) > 2
    pull = np.empty_like(scene)
    l0_step._adjoint_of_large_steps(scene, 2.0, 3.0, pull)
    np.testing.assert_allclose(pull, 3 * differences_adjoint(steps), atol=1e-5)
    assert np.vdot(differences_adjoint(steps), other) == pytest.approx(
        np.vdot(steps, differences(other)), rel=1e-4
    )


def test_the_refinement_sharpens_a_soft_kernel_towards_the_truth():
    soft = framed(signal.convolve(TRAIL, ebdeblur.blur_kernel("gaussian:width=1,support=5")), 21)
    better = refined(PaddedWindow.of(shaken_window().patch, 21), soft, 0.005, 10)
    assert better.min() >= 0 and better.sum() == pytest.approx(1)
    assert 1 - likeness(better, TRAIL) < 0.7 * (1 - likeness(soft, TRAIL))


def test_the_spectrum_prefers_the_true_kernel_to_another_and_to_none():
    patch, point = shaken_window().patch, np.ones((1, 1))
    other = ebdeblur.blur_kernel("shake:length=11,path=5")
    assert advantage(patch, TRAIL, [other, point]) > 0.05
    assert advantage(Patch(camera(160).astype(np.float32)), TRAIL, [point]) < 0


def test_the_window_goes_where_edges_run_both_ways():
    picture = np.zeros((200, 600), np.float32)
    picture[:, :200] = np.arange(200) // 10 % 2
    picture[:, 400:] = 0.5 * ((np.arange(200) // 10)[:, None] + np.arange(200) // 10) % 1
    assert Frame(Patch(picture), 0.0).richest(150)[1] >= 380


def test_kernels_keep_their_light_and_their_shape():
    assert extent(zoomed(TRAIL, 3)) == pytest.approx(3 * extent(TRAIL), abs=3)
    assert likeness(zoomed(zoomed(TRAIL, 2), 0.5), TRAIL) > 0.95
    lopsided = aligned(framed(TRAIL, 31), 25)
    assert (lopsided * np.indices((25, 25))).sum(axis=(1, 2)) == pytest.approx([12, 12], abs=0.05)
    speckled = np.pad(TRAIL, 6)
    speckled[0, 0] = 0.01
    assert extent(centred(pruned(speckled, 0.02, 0.05))) <= extent(TRAIL)
