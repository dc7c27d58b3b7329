"""The mesh's level and scatter, on skies whose own are known."""

import numpy as np
import pytest

from ebdeblur.numerics.mesh import local_level, local_scatter

ROWS, COLUMNS = np.mgrid[:250, :301]
CLIPPED = 0.985  # the fixed point of a standard normal's deviation when it is cut at three of them


def noise():
    return np.random.default_rng(0).standard_normal(ROWS.shape)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_sloping_sky_is_followed_to_the_edges(axis):
    sky = 1000 + 0.5 * np.indices((96, 128))[axis]
    np.testing.assert_allclose(local_level(sky, 32), sky, atol=1e-3)


def test_stars_a_bright_object_and_holes_move_neither_map():
    frame = 100 + noise()
    frame[::9, ::7] += 50
    frame[90:130, 90:125] += 1e4
    frame[150:, 200:], frame[5, 5] = np.nan, np.inf
    # Four standard errors of one cell's 900 pixels; the mode's is 2.1 times the mean's.
    np.testing.assert_allclose(local_level(frame, 32), 100, atol=4 * 2.1 / 30)
    np.testing.assert_allclose(local_scatter(frame, 32), CLIPPED, atol=4 / 1800**0.5)


def test_the_scatter_follows_the_noise():
    deviation = 1 + COLUMNS / 150
    ratio = local_scatter(deviation * noise(), 32) / deviation
    assert ratio.mean() == pytest.approx(CLIPPED, abs=4 / ROWS.size**0.5)
    assert ratio.std() < 1 / 1800**0.5  # that of one cell


def test_the_level_of_a_crowded_sky_is_nearer_its_mode_than_the_median_is():
    frame = np.random.default_rng(0).gamma(9, size=ROWS.shape)  # the mode is 8
    assert 8 < local_level(frame, 64).mean() < np.median(frame) - 0.2


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (40, 40)])
@pytest.mark.parametrize(("value", "level"), [(7, 7), (np.nan, 0)])
def test_a_blank_frame_has_no_scatter(shape, value, level):
    frame = np.full(shape, value, np.float32)
    np.testing.assert_array_equal(local_scatter(frame, 32), np.zeros(shape, np.float32), strict=True)
    np.testing.assert_array_equal(local_level(frame, 32), np.full(shape, level, np.float32), strict=True)
