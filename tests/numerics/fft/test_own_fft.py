import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebdeblur.numerics.fft import planes
from ebdeblur.numerics.fft.planes import irfft2, rfft2

SIDES = st.sampled_from([16, 18, 20, 24, 25, 27, 30, 32, 45, 50, 64, 75, 90, 135, 160, 9, 17, 77])
CASES = given(st.sampled_from([(), (1,), (2, 3)]), SIDES, SIDES, st.integers(0, 8), st.integers(0, 8))


def guarded(shape, dtype):
    """An array in the middle of others, which a write out of bounds would change."""
    block = np.full((3, *shape), 7, dtype)
    return block[1], block[::2]


@settings(derandomize=True, deadline=None, max_examples=150)
@CASES
def test_the_spectrum_of_a_padded_field_is_numpys(lead, rows, columns, fewer, narrower):
    field = np.random.default_rng(0).standard_normal((*lead, rows - fewer, columns - narrower), np.float32)
    out, around = guarded((*lead, rows, columns // 2 + 1), np.complex64)
    scale = (rows * columns) ** -0.5
    rfft2(field, (rows, columns), scale, out)
    np.testing.assert_allclose(out, scale * np.fft.rfft2(field.astype(float), (rows, columns)), atol=2e-6)
    assert (around == 7).all()


@settings(derandomize=True, deadline=None, max_examples=150)
@CASES
def test_the_corner_of_an_inverse_is_numpys_for_any_half_spectrum(lead, rows, columns, fewer, narrower):
    parts = np.random.default_rng(0).standard_normal((*lead, rows, columns // 2 + 1, 2), np.float32)
    spectrum, shape = parts.view(np.complex64)[..., 0], (rows, columns)
    expected = np.fft.irfft2(spectrum.astype(complex), shape, norm="ortho")
    for destroy in (False, True):  # so the first must have left the spectrum alone
        out, around = guarded((*lead, rows - fewer, columns - narrower), np.float32)
        irfft2(spectrum, shape, (rows * columns) ** -0.5, destroy, out)
        np.testing.assert_allclose(out, expected[..., : rows - fewer, : columns - narrower], atol=3e-6)
        assert (around == 7).all()


@pytest.mark.parametrize("view", [np.s_[:, :], np.s_[::-1, ::2]])
def test_a_fast_size_needs_no_scipy(monkeypatch, view):
    monkeypatch.setattr(planes, "scipy", None)
    field = np.random.default_rng(0).standard_normal((540, 96), np.float32)[view]
    back = irfft2(rfft2(field, field.shape), field.shape, 1 / field.size)
    assert back.dtype == np.float32
    np.testing.assert_allclose(back, field, atol=2e-6)


def test_double_precision_stays_double():
    field = np.random.default_rng(0).standard_normal((32, 32))
    np.testing.assert_allclose(irfft2(rfft2(field, (32, 32)), (32, 32), 1 / 1024), field, atol=1e-14)
