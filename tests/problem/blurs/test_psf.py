"""Kernels from measured and computed PSFs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.special import j1

from ebdeblur import InputError
from ebdeblur.problem.blurs.psf import prepare_psf


def gaussian(side, width, offset=(0, 0)):
    y, x = np.mgrid[:side, :side] - side // 2
    return np.exp(-((y - offset[0]) ** 2 + (x - offset[1]) ** 2) / (2 * width**2))


def radius(side):
    return np.hypot(*(np.mgrid[:side, :side] - side // 2)) + 1e-9


def shake_trail():
    trail = np.zeros((21, 21))
    time = np.linspace(0, 1, 400)
    rows, columns = np.rint(3 + 14 * time**3), np.rint(10 + 7 * np.sin(5 * time))
    np.add.at(trail, (rows.astype(int), columns.astype(int)), 1)
    return trail


def distance(kernel, truth):
    """The light that is misplaced, with both centred on index n // 2."""
    on_one_grid = [np.pad(a, [(80 - n // 2, 81 - n + n // 2) for n in a.shape]) for a in (kernel, truth)]
    return np.abs(on_one_grid[0] - on_one_grid[1] / truth.sum()).sum()


SOFT_EDGE = [0.6, 1, 1, 1, 1, 1, 0.6]
CLEAN = {
    "point": np.ones((1, 1)),
    "box": np.ones((9, 9)),
    "soft box": np.outer(SOFT_EDGE, SOFT_EDGE),
    "truncated Gaussian": gaussian(7, 3),
    "very wide Gaussian": gaussian(7, 10),
    "lopsided": gaussian(7, 1) + 0.5 * gaussian(7, 0.7, (1, 2)),
    "Moffat wings": 1 / (1 + radius(31) ** 2),
    "Airy rings": (j1(2 * radius(31)) / radius(31)) ** 2,
    "diagonal": np.eye(11),
    "antidiagonal": np.eye(11)[::-1],
    "streak fading from a corner": np.diag(np.linspace(1, 0.2, 9)),
    "row": np.ones((1, 9)),
    "shake": shake_trail(),
    "integers": np.array([[1, 1, 1], [1, 8, 1], [1, 1, 1]], np.uint8),
    "even": np.arange(1.0, 25).reshape(4, 6),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_kernel_is_only_normalised(name):
    kernel, _ = prepare_psf(CLEAN[name])
    assert kernel.shape == CLEAN[name].shape
    np.testing.assert_allclose(kernel, CLEAN[name] / CLEAN[name].sum(), rtol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(3, 31), st.floats(0.4, 12), st.sampled_from([1e-9, 1, 1e6]))
def test_no_truncated_gaussian_is_mistaken_for_a_background(side, width, scale):
    clean = gaussian(side, width)
    np.testing.assert_allclose(prepare_psf(scale * clean)[0], clean / clean.sum(), atol=1e-12)


def test_a_finished_kernel_needs_no_note():
    assert prepare_psf(np.ones((3, 3)) / 9)[1] == []


@pytest.mark.parametrize("truth", [gaussian(7, 3), gaussian(64, 2), gaussian(33, 2, (1, 0)), shake_trail()])
def test_fft_order_is_recentred(truth):
    kernel, notes = prepare_psf(np.fft.ifftshift(truth))
    assert distance(kernel, truth) < 1e-3
    assert "FFT order" in notes[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("side", "peak", "noise"), [(15, 3000, 3), (64, 3000, 3), (128, 200, 0.4), (33, 1000, 0)]
)
def test_a_bead_on_a_camera_offset(side, peak, noise, seed):
    truth = gaussian(side, 2)
    counts = np.rint(100 + peak * truth + np.random.default_rng(seed).normal(0, noise, truth.shape))
    kernel, notes = prepare_psf(counts.astype(np.uint16))
    assert distance(kernel, truth) < 0.03
    assert kernel.min() >= 0
    assert max(kernel.shape) <= 31
    assert "background" in notes[0]


def test_a_bead_is_centred_and_a_hot_pixel_ignored():
    image = 100 + 2000 * gaussian(48, 2, (5, -7)) + np.random.default_rng(0).normal(0, 2, (48, 48))
    image[5, 40] += 150
    kernel, notes = prepare_psf(image)
    assert distance(kernel, gaussian(31, 2)) < 0.02
    assert any("recentred" in note for note in notes)


def test_a_field_of_beads_in_few_counts_gives_the_brightest():
    beads = [(150, (7, 0)), (90, (-25, 30)), (80, (20, -28)), (8, (-35, -35))]
    light = sum(peak * gaussian(100, 2.5, offset) for peak, offset in beads)
    image = np.rint(1 + light) + (np.random.default_rng(0).random(light.shape) < 0.1)
    kernel, notes = prepare_psf(image)
    assert distance(kernel, gaussian(31, 2.5)) < 0.03
    assert "3 beads" in notes[1]


def test_a_star_on_a_resampled_sky():
    sky = gaussian_filter(np.random.default_rng(0).normal(0, 8, (43, 43)), 1.2)
    kernel, _ = prepare_psf(
        120 + sky + 2000 * gaussian(43, 1.5, (0, 3)) + 100 * gaussian(43, 1.5, (-15, -15))
    )
    assert distance(kernel, gaussian(21, 1.5)) < 0.05


def test_a_noisy_shake_trail_keeps_its_place():
    trail = shake_trail()
    kernel, _ = prepare_psf(50 + 100 * trail + np.random.default_rng(0).normal(0, 1, trail.shape))
    assert distance(kernel, trail) < 0.02


def test_a_clean_offset_is_kept_and_noted():
    truth = gaussian(21, 1, (5, 0))
    kernel, notes = prepare_psf(truth)
    assert distance(kernel, truth) < 1e-9
    assert "shifted" in notes[-1]


def test_a_psf_as_large_as_the_picture_is_trimmed_about_its_centre():
    truth = gaussian(128, 1.5, (0, 1))
    kernel, notes = prepare_psf(truth)
    assert max(kernel.shape) <= 17
    assert distance(kernel, truth) < 1e-3
    assert "trimmed" in notes[-1]


def test_a_spot_lost_in_noise_is_noted():
    image = 100 + 4 * gaussian(41, 2) + np.random.default_rng(0).normal(0, 2, (41, 41))
    assert any("no clear spot" in note for note in prepare_psf(image)[1])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((5, 5)), "all zero"),
        ([[1, np.nan]], "NaN"),
        (-gaussian(7, 2), "not positive"),
        (np.ones((3, 3, 3)), "2-D"),
        (np.ones((3, 3), complex), "real"),
        ([[1, 2], [3]], "length"),
    ],
)
def test_an_unusable_psf_is_an_error(array, cause):
    with pytest.raises(InputError, match=cause):
        prepare_psf(array)
