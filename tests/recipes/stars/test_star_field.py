"""Star fields through `restore` and the command."""

import json
import re
from functools import cache

import imageio.v3 as iio
import numpy as np
import pytest
from astropy.io import fits
from command_line import in_empty_folder, run  # noqa: F401

import ebdeblur
from benchmarks.skies import (
    SKY,
    enclosed,
    exposed,
    figures,
    lattice,
    moffat,
    nebula_field,
    sampled,
    starlight,
)

STARS = lattice(96, 30, np.random.default_rng(0), (3e4, 5e5))


@cache
def plain():
    return exposed(SKY + starlight(96, STARS, lambda *_: moffat(4)), np.random.default_rng(1))


@cache
def restored():
    return ebdeblur.restore(plain())


def test_with_no_options_stars_narrow_without_rings_and_the_nebula_gains():
    field = nebula_field(0, 4.5, 256)
    result = ebdeblur.restore(field.frame)
    found = figures(field, result.image)
    assert found["width"] < 0.55 and found["ring"] < 2 and found["flux"] < 3 and found["nebula"] > 1.5
    assert result.report["stars"]["fwhm_before"] == pytest.approx(4.5, rel=0.02)
    assert result.report["warnings"] == result.report["notes"] == []


def test_params_repeat_the_pixels():
    again = ebdeblur.restore(plain(), params=json.loads(json.dumps(restored().report)))
    assert again.image == pytest.approx(restored().image, rel=1e-3)
    assert again.report["source"]["prior.theta"] == "params"


def test_tiles_share_their_stars_and_threads_change_nothing():
    one, two = (ebdeblur.restore(plain(), params=restored().report, tile=64, threads=n) for n in (1, 2))
    assert np.array_equal(one.image, two.image)
    assert one.report["stars"]["found"] == len(STARS)
    assert one.image == pytest.approx(restored().image, rel=0.02, abs=10)


def test_a_given_psf_and_width_are_kept_and_holes_stay():
    frame = plain().astype(np.float32)
    frame[:6, 40:50] = np.nan
    result = ebdeblur.restore(frame, psf=sampled(moffat(4), 20), prior="stars:fwhm=3", noise="poisson")
    row, column, flux = STARS[STARS[:, 2].argmax()]
    assert enclosed(result.image - SKY, row, column, 1.5) / flux == pytest.approx(0.49, abs=0.03)
    assert np.array_equal(np.isnan(result.image), np.isnan(frame))


def test_a_named_blur_is_fitted_to_the_stars():
    report = ebdeblur.estimate_parameters(plain(), blur="moffat").report
    assert report["prior"]["family"] == "stars"
    assert report["blur"]["shape"] == pytest.approx(4, abs=0.2)  # its exponent is (shape + 2)/2


def test_stars_keep_their_colour_though_each_has_its_own_psf_and_place():
    random, colour = np.random.default_rng(2), np.array([1.0, 0.6, 0.3])
    planes = [
        SKY + starlight(96, STARS * (1, 1, share) + (0.5 * n, 0, 0), lambda *_, n=n: moffat(3.5 + 0.6 * n))
        for n, share in enumerate(colour)
    ]
    light = ebdeblur.restore(exposed(np.dstack(planes), random)).image - SKY
    lit = light[light[..., 0] > 1000]
    assert np.abs(lit / lit[:, :1] - colour).max() < 0.04


def test_a_trailed_star_comes_out_round():
    def trail(y, x):
        return np.mean([moffat(3)(y, x - step) for step in np.linspace(-3, 3, 7)], axis=0)

    image = ebdeblur.restore(
        exposed(SKY + starlight(96, STARS, lambda *_: trail), np.random.default_rng(3))
    ).image
    row, column = STARS[STARS[:, 2].argmax(), :2].round().astype(int)
    star = (image - SKY)[row - 3 : row + 4, column - 3 : column + 4]
    down, across = np.diag(np.cov(np.indices(star.shape).reshape(2, -1), aweights=star.clip(0).ravel()))
    assert across / down == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"prior": "tv", "blur": "stars"}, "--prior stars is made"),
        ({"psf": sampled(moffat(7), 10)}, "the PSF has a FWHM of 7.0 px, and the stars of 4.0"),
        ({"blur": "stars", "method": "sapg"}, "--method sapg cannot serve"),
    ],
)
def test_another_prior_keeps_its_meaning_and_gets_a_note(options, said):
    report = ebdeblur.estimate_parameters(plain(), iterations=3, **options).report
    assert report["prior"]["family"] == "tv"
    assert any(said in note for note in report["notes"])


def test_too_few_stars_fall_back_and_say_why():
    report = ebdeblur.estimate_parameters(plain()[:32, :64], blur="stars", prior="stars", iterations=3).report
    assert report["prior"]["family"] == "tv"
    assert "too few stars" in report["warnings"][0]


@pytest.mark.parametrize("options", [{"boundary": "periodic"}, {"solver": "primal-dual"}, {"blur": "none"}])
def test_what_it_cannot_serve_is_refused(options):
    with pytest.raises(ebdeblur.UsageError, match="--prior stars"):
        ebdeblur.restore(plain(), prior="stars", **options)


def test_progress_can_cancel_the_solver():
    def cancel(stage, done, total):
        if stage == "solve":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ebdeblur.restore(plain(), progress=cancel)


def test_a_fits_frame_keeps_its_header_and_its_flux_and_is_summarised_in_arcseconds():
    header = fits.Header({"CTYPE1": "RA---TAN", "CDELT1": -0.5 / 3600, "CDELT2": 0.5 / 3600, "CRPIX1": 40.0})
    fits.writeto("in.fits", plain(), header)
    said = run("restore in.fits -o out.fits --plot")
    assert re.search(
        r"PSF from 9 stars; FWHM 4.0 to 2.0 px \((1.9.|2.0.) to 1.00 arcsec\); 9 stars", said.out
    )
    pixels, kept = fits.getdata("out.fits", header=True)
    assert pixels.max() > 65535 and kept["CRPIX1"] == 40


def test_a_png_that_cannot_hold_a_star_keeps_its_colour():
    light = starlight(96, STARS, lambda *_: moffat(4))[..., None] * (1, 0.5, 0.25) / 100
    iio.imwrite(
        "in.png", (light + np.random.default_rng(4).normal(10, 1, light.shape)).clip(0, 255).astype("u1")
    )
    assert "dimmed to 255" in run("restore in.png -o out.png").err
    pixels = iio.imread("out.png")
    assert pixels[pixels[..., 0] == 255, 1].max() < 140


@pytest.mark.parametrize("command", ["psf a.fits -o k.fits", "estimate a.fits --save-psf k.fits"])
def test_the_psf_of_the_stars_is_written(command):
    fits.writeto("a.fits", plain())
    run(command)
    kernel = fits.getdata("k.fits")
    true = sampled(moffat(4), len(kernel) // 2)
    assert np.abs(kernel - true / true.sum()).sum() < 0.03
