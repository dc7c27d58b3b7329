"""Tiles: a blur that varies over the frame, and the work that the solver spares."""

import numpy as np
import pytest
from scenes import camera, error
from scipy.ndimage import convolve

import ebdeblur
from ebdeblur.problem.blurs.varying import Varying
from ebdeblur.recipes.planes.plain import rim_reaches_core
from ebdeblur.run.request import check
from ebdeblur.settings import Settings
from ebdeblur.solve.data_split import FilterSplit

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


@pytest.fixture(scope="module")
def photograph():
    """A colour scene, its picture, and the model of that."""
    grey = camera(210)
    truth = np.stack([grey, 0.7 * grey + 0.3 * grey.T, 0.6 * grey + 0.4 * grey[::-1]], axis=-1)
    y = ebdeblur.degrade(truth, "disk:radius=2", noise="gaussian:sigma=3").image
    return truth, y, ebdeblur.estimate_parameters(y, blur="disk:radius=2", threads=1).report


def test_the_spared_work_does_not_show(photograph):
    truth, y, report = photograph
    quick, exact = (ebdeblur.restore(y, params=report, tile=70, solver_tolerance=t) for t in (None, 0.004))
    assert len(quick.trace.rows) < len(exact.trace.rows) / 1.5
    assert error(quick.image, truth) < error(exact.image, truth) + 0.05
    assert error(quick.image, exact.image) < error(exact.image, truth) - 20


@pytest.mark.parametrize(
    ("options", "fixed"),
    [
        ({"tile": 70}, 1 + 2 * 9),  # the middle tile's brightness, and every tile's colours
        ({"tile": 70, "mask": np.indices((210, 210)).sum(axis=0) % 50 == 0}, 0),
        ({"tile": 70, "solver_tolerance": 0.02}, 0),
        ({}, 0),
    ],
)
def test_a_rim_is_fixed_only_where_nothing_depends_on_it(photograph, monkeypatch, options, fixed):
    splits = []

    def recorded(*arguments):
        splits.append(FilterSplit(*arguments))
        return splits[-1]

    monkeypatch.setattr("ebdeblur.solve.admm.FilterSplit", recorded)
    ebdeblur.restore(photograph[1], params=photograph[2], solver_iterations=1, threads=1, **options)
    assert splits
    assert sum(not split.active for split in splits) == fixed


@pytest.mark.parametrize(("blur", "far"), [("motion:length=21,angle=20", True), ("gaussian:width=3", False)])
def test_a_trail_carries_a_rims_error_far_and_a_smooth_blur_does_not(blur, far):
    (model,) = check(Settings(blur=blur, noise="gaussian:sigma=1", prior="tv:theta=0.05")).models
    assert rim_reaches_core(model, 0) == far
