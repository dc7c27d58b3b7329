"""Stars as points: their light and its derivatives, their joint fit, and what is not a star."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve

from benchmarks.skies import SKY, exposed, moffat, sampled, starlight
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.noises import parse_noise
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.points import stamps
from ebdeblur.recipes.stars.points.catalogue import Stars
from ebdeblur.recipes.stars.points.equations import Equations
from ebdeblur.recipes.stars.points.finding import find_stars
from ebdeblur.recipes.stars.points.fitter import StarFitter
from ebdeblur.recipes.stars.points.profile import Profile

SHAPE = moffat(4)
PROFILE = Profile.of(sampled(SHAPE))


def listed(rows):
    return Stars.at(np.array(rows)[:, :2], np.array(rows)[:, 2])


def found_in(frame):
    patch = Patch(frame.astype(np.float32), clipped=frame == 65535)
    noise = replace(SkyNoise.of([patch], parse_noise("gaussian"), 4, 1), gain=0.7, misfit=0.01, stretch=0.005)
    found = find_stars(fitter := StarFitter(patch, PROFILE, noise))
    return replace(found, stars=fitter.adopted(found.stars))


@pytest.mark.parametrize("fwhm", [1.8, 6.0])
def test_a_star_between_pixels_follows_the_formula(fwhm):
    star = [(20.4, 19.5, 1.0)]
    kernel = moffat(fwhm)(*np.mgrid[-30:31, -30:31])
    truth = starlight(40, star, lambda *_: moffat(fwhm))
    assert listed(star).blurred(Profile.of(kernel), (40, 40)) == pytest.approx(truth, abs=0.003 * truth.max())


def test_an_even_lopsided_kernel_keeps_its_centre():
    kernel = np.random.default_rng(0).uniform(size=(4, 5))
    image = listed([(10, 10, 1.0)]).blurred(Profile.of(kernel), (20, 20))
    assert image[8:12, 8:13] == pytest.approx(kernel, abs=1e-5)


def test_derivatives_match_finite_differences():
    star = replace(listed([(0, 0, 0)]), numbers=np.array([[50, 12.3, 11.6, 0.1, -0.05, 0.2]]))
    slopes = np.empty((24 * 24, stamps.COLUMNS))
    boxes, starts = np.array([[0, 0, 24, 24]]), np.array([0, 24 * 24])
    stamps.derivatives(PROFILE.table, PROFILE.fineness, star.numbers, boxes, starts, slopes)
    for index, step in enumerate(0.02 * np.eye(6)):
        above, below = (
            replace(star, numbers=star.numbers + s).blurred(PROFILE, (24, 24)) for s in (step, -step)
        )
        expected = (above - below).ravel() / 0.04
        assert np.linalg.norm(slopes[:, index] - expected) < 0.03 * np.linalg.norm(expected)


def test_a_few_steps_solve_overlapping_stars_on_a_slope():
    truth = listed([(20, 20, 5e4), (21, 23, 2e4), (24, 19, 3e4)])
    frame = truth.blurred(PROFILE, (44, 44)) + np.arange(44, dtype=np.float32)
    stars = Stars.at(truth.places + 0.2, 3e4)
    for _ in range(5):
        residual = frame - stars.blurred(PROFILE, frame.shape)
        stars = Equations(stars, PROFILE, residual, np.full_like(frame, 1e-3), planes=True).stepped(0.003)
    assert stars.flux == pytest.approx(truth.flux, rel=0.01)
    assert stars.places == pytest.approx(truth.places, abs=0.02)


@pytest.mark.parametrize("fwhm", [1.5, 2.0])
def test_a_drawn_star_keeps_its_flux_and_place(fwhm):
    image = listed([(9.27, 10.5, 7.0)]).drawn(fwhm, (20, 20))
    assert image.sum() == pytest.approx(7)
    assert np.sum(np.indices(image.shape) * image, axis=(1, 2)) / 7 == pytest.approx([9.27, 10.5], abs=0.005)


def test_pairs_and_saturated_stars_are_found_and_galaxies_and_cosmic_rays_are_not():
    stars = [(20, 20, 8e4), (20, 23, 4e4), (20, 70, 5e4), (24.5, 70, 9e3), (70.3, 20.6, 2e7), (20, 110, 2e4)]
    galaxy = np.exp(-np.hypot(*np.ogrid[-70:58, -70:58]) / 1.5)
    light = SKY + starlight(128, stars, lambda *_: SHAPE) + fftconvolve(1e4 * galaxy, sampled(SHAPE), "same")
    frame = exposed(light, np.random.default_rng(0))
    frame[110, 20] += 9000
    frame[110:112, 70:72] += 3000
    found = found_in(frame)
    assert len(found.stars) == len(stars)
    for row, column, flux in stars:
        distance = np.hypot(*(found.stars.places - (row, column)).T)
        assert distance.min() < 0.25
        assert found.stars.flux[distance.argmin()] == pytest.approx(flux, rel=0.05)
    assert found.others.distance_to(np.array([[70, 70]])) < 0.5
    assert {(110, 20), (110, 70), (111, 71)} <= set(map(tuple, found.artefacts.tolist()))


def test_stars_sharper_than_a_wrong_psf_are_not_erased():
    stars = [(20 + 30 * (n // 3), 20 + 30 * (n % 3), 5e4) for n in range(9)]
    frame = exposed(SKY + starlight(100, stars, lambda *_: moffat(2)), np.random.default_rng(0))
    assert not len(found_in(frame).artefacts)
