"""The PSF that a frame's stars give, against the one that made them."""

import numpy as np
import pytest

from benchmarks.skies import SKY, exposed, lattice, moffat, sampled, starlight
from ebdeblur import InputError
from ebdeblur.recipes.stars.choice import star_psfs
from ebdeblur.recipes.stars.psf.moffat import fit_moffats


def frame(shape_at, side=160, spacing=30, fluxes=(1e4, 3e5), seed=0):
    random = np.random.default_rng(seed)
    return exposed(SKY + starlight(side, lattice(side, spacing, random, fluxes), shape_at), random)


def difference(kernel, shape):
    """The share of the light that lies elsewhere."""
    return np.abs(kernel - sampled(shape, len(kernel) // 2)).sum() / 2


def test_moffats_are_recovered_on_slopes_and_round_holes():
    y, x = np.mgrid[-12:13, -12:13]
    centres = np.array([[0.3, -0.4], [-0.5, 0.1], [0.0, 0.45]])
    stamps = np.array([900 * moffat(4, 2.5, 1.3)(y - r, x - c) + 7 + 0.2 * x for r, c in centres])
    stamps[0, 10, 11:14] = np.nan
    fits = fit_moffats(stamps, 3.0)
    assert fits.beta == pytest.approx(2.5, rel=0.005)
    assert fits.centre == pytest.approx(centres, abs=0.002)
    assert fits.width[0] == pytest.approx(np.diag([4 / 1.3**0.5, 4 * 1.3**0.5]), abs=0.01)


def test_a_moffat_stays_one_and_does_not_vary():
    shape = moffat(3.5, 2.5, 1.2)
    (blur,) = star_psfs(frame(lambda *_: shape))
    assert blur.cells == (1, 1)
    assert difference(blur.kernel(), shape) < 0.01


def test_the_free_form_holds_what_a_moffat_cannot():
    def comatic(y, x):
        return 0.85 * moffat(3.5)(y, x) + 0.15 * moffat(3.5)(y, x - 3)

    kernel = star_psfs(frame(lambda *_: comatic))[0].kernel()
    errors = [difference(kernel, lambda y, x, by=by: comatic(y, x + by)) for by in np.linspace(0, 0.5, 11)]
    assert min(errors) < 0.025 < 0.05 < np.abs(kernel - kernel[:, ::-1]).sum() / 2


def test_a_psf_that_widens_across_the_field_is_followed():
    def shape_at(row, column):
        return moffat(3 + 1.5 * column / 200)

    (blur,) = star_psfs(frame(shape_at, 200))
    for share in (0.15, 0.85):
        assert difference(blur.local((0.5, share)).kernel(), shape_at(0, 200 * share)) < 0.02


def test_galaxies_do_not_widen_it():
    shapes = iter([moffat(3.5) if n % 5 < 2 else moffat(5 + n / 6, 3, 1 + n % 3 / 4) for n in range(25)])
    assert difference(star_psfs(frame(lambda *_: next(shapes)))[0].kernel(), moffat(3.5)) < 0.02


@pytest.mark.parametrize(
    ("picture", "reason"),
    [
        (lambda: frame(lambda *_: moffat(4), 64, 60), "too few"),
        (lambda: frame(lambda *_: moffat(4), fluxes=(1500, 1800)), "too noisy"),
        (lambda: np.arcsinh((frame(lambda *_: moffat(4), fluxes=(3e3, 1e6)) - SKY) / 300), "not linear"),
        (lambda: np.ones((64, 64)), "no variation"),
    ],
)
def test_it_says_why_there_is_none(picture, reason):
    with pytest.raises(InputError, match=reason):
        star_psfs(picture())
