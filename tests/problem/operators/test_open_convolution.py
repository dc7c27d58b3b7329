import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from ebdeblur.problem.operators.open_convolution import OpenConvolution

SIDES = st.tuples(*[st.integers(1, 9)] * 3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SIDES, SIDES)
def test_it_convolves_about_the_centre_and_has_its_adjoint(more, kernel_shape):
    random, frame = np.random.default_rng(0), tuple(4 + n for n in more)
    weights = random.random(kernel_shape)
    blur = OpenConvolution(frame, weights)
    scene, data = random.random(blur.shape, np.float32), random.random(frame, np.float32)
    seen, back = blur.forward(scene), blur.adjoint(data)
    np.testing.assert_allclose(seen, ndimage.convolve(scene, weights, mode="wrap")[blur.inner], rtol=1e-4)
    assert np.vdot(seen, data) == pytest.approx(np.vdot(scene, back), rel=1e-4)


def test_a_kernel_that_reaches_past_the_frame_keeps_its_light_and_its_weights_within_it():
    weights = np.random.default_rng(0).random((15, 5, 41))
    blur = OpenConvolution((3, 16, 12), weights / weights.sum())
    np.testing.assert_allclose(blur.forward(np.ones(blur.shape, np.float32)), 1, rtol=1e-4)
    first_plane = np.zeros(blur.shape, np.float32)
    first_plane[blur.inner[0].start] = 1
    np.testing.assert_allclose(
        blur.forward(first_plane)[:, 0, 0], weights[7:10].sum(axis=(1, 2)) / weights.sum(), rtol=1e-4
    )
