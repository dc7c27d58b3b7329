import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.fft import idctn
from scipy.ndimage import convolve

from ebdeblur.numerics.block_dct import block_coefficients
from ebdeblur.survey.noise.jpeg import block_spectrum
from ebdeblur.survey.noise.quiet_blocks import quiet_variance
from ebdeblur.survey.spectrum.periodogram import Periodogram


def white(shape, sigma=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, shape).astype(np.float32)


@given(st.integers(12, 150), st.integers(12, 150), st.integers(1, 9), st.integers(1, 9))
@settings(derandomize=True, deadline=None, max_examples=25)
def test_gain_is_the_periodogram_of_the_kernel_itself(height, width, rows, columns):
    kernel = np.random.default_rng(rows).random((rows, columns))
    picture = np.zeros((height, width), np.float32)
    picture[:rows, :columns] = kernel
    cells = Periodogram([picture], periodic=True, resolution=16)
    np.testing.assert_allclose(cells.gains(kernel)[0], cells.power * picture.size, rtol=1e-3, atol=1e-4)


@given(st.integers(12, 200), st.integers(12, 200))
@settings(derandomize=True, deadline=None, max_examples=25)
def test_cells_do_not_overlap(height, width):
    cells = Periodogram([white((height, width))], periodic=False, resolution=16)
    cover = cells.spread(np.ones(len(cells.power)))
    assert cover.max() == 1
    assert cover.sum() == cells.area.sum()


def test_gain_predicts_a_tapered_periodogram_of_blurred_noise():
    kernel = np.ones((1, 7)) / 7
    windows = [convolve(white((48, 48), seed=seed), kernel)[8:40, 8:40] for seed in range(400)]
    cells = Periodogram(windows, periodic=False, resolution=32)
    np.testing.assert_allclose(cells.power, cells.gains(kernel)[0], rtol=0.25)


@pytest.mark.parametrize("hole", [np.s_[:0], np.s_[60:150, :100], np.s_[::17, ::13]])
def test_white_noise_has_its_variance_as_power_despite_holes(hole):
    picture = white((256, 256), 3) + np.linspace(0, 200, 256, dtype=np.float32)
    picture[hole] = np.nan
    cells = Periodogram([picture], periodic=False, resolution=32)
    fine = cells.radius > 0.2
    assert np.average(cells.power[fine], weights=cells.area[fine]) == pytest.approx(9, rel=0.05)


def test_block_spectrum_predicts_the_power_of_random_blocks():
    variances = np.random.default_rng(1).random((8, 8)) ** 4 * 10
    blocks = idctn(white((64, 64, 8, 8)) * np.sqrt(variances), axes=(2, 3), norm="ortho")
    cells = Periodogram([blocks.swapaxes(1, 2).reshape(512, 512)], periodic=True, resolution=32)
    wide = cells.area > 200
    np.testing.assert_allclose(
        cells.power[wide], block_spectrum(variances, cells.fy, cells.fx)[wide], rtol=0.3
    )


def test_quiet_blocks_ignore_texture_and_clipped_areas():
    picture = white((384, 384), 5) + 100
    picture[:128] += white((128, 384), 40, seed=1)
    picture[-100:] = 0
    assert quiet_variance(block_coefficients([picture.clip(0)])) == pytest.approx(25, rel=0.08)
