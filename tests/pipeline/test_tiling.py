"""A blur that varies over the frame."""

import numpy as np
from scenes import camera, error
from scipy.ndimage import convolve

import ebdeblur
from ebdeblur.model.blurs.varying import Varying

NODES = np.array(
    [[ebdeblur.blur_kernel(f"motion:length=9,angle={angle},support=11") for angle in (0, 45, 90)]]
)


def test_kernels_are_linear_between_the_middles_of_the_cells():
    blur = Varying.of(NODES)
    np.testing.assert_allclose(blur.local((0.9, 0.05)).kernel(), NODES[0, 0])
    np.testing.assert_allclose(blur.local((0.1, 2 / 3)).kernel(), NODES[0, 1:].mean(axis=0), atol=1e-12)


def test_each_part_of_the_frame_is_restored_with_its_own_kernel():
    truth = camera(256)
    shares = [np.interp((np.arange(256) + 0.5) / 256, [1 / 6, 1 / 2, 5 / 6], unit) for unit in np.eye(3)]
    y = sum(share * convolve(truth, kernel) for share, kernel in zip(shares, NODES[0], strict=True))
    y += np.random.default_rng(0).normal(0, 2, y.shape)
    given = {"noise": "gaussian:sigma=3", "prior": "tv:theta=0.04"}
    stored = {"blur": Varying.of(NODES).describe()}
    varying, single = (
        ebdeblur.restore(y, **blur, **given) for blur in ({"params": stored}, {"psf": NODES[0, 1]})
    )
    assert error(varying.image, truth) < min(error(single.image, truth), error(y, truth)) - 3
    assert varying.report["blur"] == stored["blur"]
    np.testing.assert_array_equal(ebdeblur.restore(y, params=stored, threads=1, **given).image, varying.image)
