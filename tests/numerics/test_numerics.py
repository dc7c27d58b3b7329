"""The compiled kernels and the FFT geometry, against NumPy and SciPy written the slow way."""

import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import convolved, differences, differences_adjoint
from scipy import ndimage
from scipy.special import huber

from ebdeblur.numerics import langevin
from ebdeblur.numerics.any_rank import field_shape, stencils_for
from ebdeblur.numerics.fourier import Grid
from ebdeblur.numerics.haar import Basis, Frame, band_gains
from ebdeblur.numerics.kriging import bridge_rim, krige, solve_toeplitz
from ebdeblur.numerics.smoothing import smoothed

quick = settings(max_examples=15, derandomize=True, deadline=None)
shapes = st.tuples(st.integers(3, 24), st.integers(3, 24))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


@quick
@pytest.mark.parametrize("rank", [1, 2, 3])
@given(st.tuples(*[st.integers(3, 12)] * 3), st.tuples(*[st.integers(1, 7)] * 3))
def test_transfer_convolves_about_the_centre_and_has_its_adjoint(rank, shape, kernel_shape):
    shape, kernel_shape = shape[:rank], kernel_shape[:rank]
    grid, x, kernel = Grid(shape), noise(*shape), noise(*kernel_shape, seed=1)
    expected = convolved(x, kernel)
    np.testing.assert_allclose(grid.filter(x, grid.transfer(kernel)), expected, atol=1e-4)

    other = noise(*shape, seed=2)
    cross = grid.transfer_adjoint(grid.forward(other) * np.conj(grid.forward(x)), kernel_shape)
    assert np.sum(cross * kernel) == pytest.approx(np.sum(other * expected), abs=2e-3)


@quick
@pytest.mark.parametrize("spacing", [(1, 1), (2, 0.5), (3, 1, 1)])
@given(st.tuples(*[st.integers(3, 12)] * 3))
def test_gradient_and_its_adjoint(spacing, shape):
    grid = Grid(shape[: len(spacing)], spacing)
    stencils, x, p = stencils_for(grid), noise(*grid.shape), noise(grid.rank, *grid.shape, seed=1)
    field, back = np.empty_like(p), np.empty_like(x)
    stencils.gradient(x, field)
    stencils.gradient_adjoint(p, 2.0, back)
    np.testing.assert_allclose(field, differences(x, spacing), atol=1e-6)
    assert np.sum(back * x) == pytest.approx(2 * np.sum(p * field), abs=1e-3)
    np.testing.assert_allclose(grid.filter(x, grid.laplacian), differences_adjoint(field, spacing), atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "spacing"), [((5, 7), (1, 1)), ((2, 4, 5), (3, 1, 0.5)), ((1, 3, 1), (1, 1, 1))]
)
def test_second_differences_have_the_hessians_norm_and_their_adjoint(shape, spacing):
    grid = Grid(shape, spacing)
    stencils, x, p = stencils_for(grid, 2), noise(*shape), noise(*field_shape(grid, 2), seed=1)
    field, back = np.full_like(p, np.nan), np.full_like(x, np.nan)
    stencils.gradient(x, field)
    stencils.gradient_adjoint(p, 2.0, back)
    assert np.sum(field**2) == pytest.approx(np.sum(grid.filter(x, grid.laplacian) ** 2), rel=1e-5)
    assert np.sum(back * x) == pytest.approx(2 * np.sum(p * field), abs=1e-3)


@pytest.mark.parametrize("spacing", [(1, 1), (3, 1, 1)])
@pytest.mark.parametrize(("threshold", "delta"), [(0.8, 1e-12), (0.8, 0.5), (2e12, 1e12)])
def test_the_huber_split_is_a_douglas_rachford_step(spacing, threshold, delta):
    def prox(field):
        length = np.linalg.norm(field, axis=0)
        return field * np.where(
            length < delta + threshold, delta / (delta + threshold), 1 - threshold / length
        )

    grid = Grid((4, 9, 11)[-len(spacing) :], spacing)
    x, state = noise(*grid.shape), noise(*field_shape(grid), seed=1)
    slopes, target = differences(x.astype(float), spacing), np.empty_like(state)
    gap = slopes - prox(state)
    moved = state + 1.7 * gap
    value, residual = stencils_for(grid).huber_split(x, state, threshold, delta, 1.7, target)
    assert value * delta == pytest.approx(huber(delta, np.linalg.norm(slopes, axis=0)).sum(), rel=1e-5, abs=0)
    assert residual == pytest.approx(np.sum(gap**2), rel=1e-5)
    np.testing.assert_allclose([state, target], [moved, 2 * prox(moved) - moved], atol=1e-5)


@quick
@given(shapes, st.integers(1, 5), st.sampled_from([Frame, Basis]))
def test_haar_synthesis_is_the_adjoint_and_the_inverse(shape, levels, kind):
    transform, x = kind(shape, levels), noise(*shape)
    coefficients, back = transform.zeros(), np.empty_like(x)
    transform.analyse(x, coefficients)
    transform.synthesise(coefficients, back)
    np.testing.assert_allclose(back, x, atol=1e-5)
    other = noise(*coefficients.shape, seed=1)
    transform.synthesise(other, back)
    assert np.sum(back * x) == pytest.approx(np.sum(other * coefficients), abs=1e-3)


def test_band_gains_are_the_energies_of_the_bands():
    frame, grid, x = Frame((32, 20), 3), Grid((32, 20)), noise(32, 20)
    coefficients = frame.zeros()
    frame.analyse(x, coefficients)
    power = np.abs(grid.forward(x)) ** 2 * grid.multiplicity
    expected = [np.sum(band**2) for band in frame.bands(coefficients)]
    np.testing.assert_allclose((band_gains((32, 20), 3) * power).sum(axis=(1, 2)), expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [(6, 8), (7, 5), (3, 4, 4), (2, 3, 5)])
def test_spectral_noise_is_white_with_unit_variance(shape):
    grid, random = Grid(shape), np.random.default_rng(0)
    spectrum, fields = np.empty(grid.half_shape, np.complex64), []
    for _ in range(4000):
        langevin.white_spectrum(langevin.new_key(random), grid.multiplicity, grid.mirror, spectrum)
        fields.append(grid.inverse(spectrum).ravel())
    np.testing.assert_allclose(np.cov(np.array(fields).T), np.eye(grid.size), atol=0.09)


def test_levinson_solves_hermitian_toeplitz_systems():
    lags = np.fft.ifft(np.random.default_rng(0).uniform(0.1, 2, (3, 40)))[:, :9].copy()
    sides = (noise(3, 9) + 1j * noise(3, 9, seed=1)).astype(complex)
    expected = [
        np.linalg.solve(scipy.linalg.toeplitz(lag), side) for lag, side in zip(lags, sides, strict=True)
    ]
    np.testing.assert_allclose(solve_toeplitz(lags, sides), expected, atol=1e-9)


@pytest.mark.parametrize(("shape", "frame"), [((20, 18), (14, 13)), ((10, 9, 6), (8, 7, 4))])
def test_kriging_finds_the_conditional_mean(shape, frame):
    grid = Grid(shape)
    precision = grid.laplacian**2 * 400
    unknown = np.ones(grid.shape, bool)
    unknown[tuple(map(slice, frame))] = False
    unknown[5:8, 4:6] = True
    field = bridge_rim(scipy.ndimage.gaussian_filter(noise(*frame), 1.5) * 10, grid.shape)
    matrix = np.array(
        [grid.filter(unit.reshape(grid.shape), precision).ravel() for unit in np.eye(grid.size)]
    )
    hidden = unknown.ravel()
    expected = -np.linalg.solve(
        matrix[hidden][:, hidden], matrix[hidden][:, ~hidden] @ field.ravel()[~hidden]
    )
    krige(field, unknown, frame, grid, precision)
    np.testing.assert_allclose(field[unknown], expected, atol=0.02)


def test_a_grid_keeps_every_axis():
    grid = Grid((8, 16, 32))
    assert (grid.shape, grid.half_shape, grid.size) == ((8, 16, 32), (8, 16, 17), 4096)
    with pytest.raises(ValueError):
        grid.transfer(np.ones((3, 3)))


@pytest.mark.parametrize(("shape", "sigma"), [((20, 31), 1.3), ((4, 3), 5.0), ((9, 9), 0.1)])
def test_smoothing_is_scipys(shape, sigma):
    values = np.random.default_rng(0).random(shape)
    exact = ndimage.gaussian_filter(values, sigma, mode="nearest", truncate=3.5)
    np.testing.assert_allclose(smoothed(values, sigma), exact, atol=1e-6)
