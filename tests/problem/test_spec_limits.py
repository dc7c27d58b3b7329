"""Specs as people type them, and values that no picture can have."""

import re

import numpy as np
import pytest

import ebdeblur
from ebdeblur import InputError, UsageError
from ebdeblur.problem.blurs import parse_blur
from ebdeblur.problem.limits import within_limits
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior

PICTURE = np.random.default_rng(0).uniform(0, 255, (32, 32))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("gaussian:width=1,5", "gaussian:width=1.5"),
        ("motion:length=2,5..10,25,angle=−0,125", "motion:length=2.5..10.25,angle=-0.125"),
        ("motion:length=7,5; angle=30", "motion:length=7.5,angle=30"),
    ],
)
def test_a_decimal_comma_is_read_as_meant(typed, meant):
    assert parse_blur(typed) == parse_blur(meant)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("disk:radius=1,500", "1.500 or 1500"),
        ("disk:radius=1..1,500", "1.500 or 1500"),
        ("disk:radius=1, 5", "decimal comma"),
        ("gaussian:support=" + "9" * 5000, "whole number"),
    ],
)
def test_what_cannot_be_meant_is_named(spec, cause):
    with pytest.raises(UsageError, match=cause):
        parse_blur(spec)


@pytest.mark.parametrize(
    ("typed", "alike"),
    [
        ("gaussian:width=1e-300", "gaussian:width=0.01"),
        ("moffat:width=2,shape=1e300,support=9", "moffat:width=2,shape=1e5,support=9"),
        ("motion:length=5,angle=3600030", "motion:length=5,angle=30"),
    ],
)
def test_an_extreme_length_shape_or_angle_gives_its_kernel(typed, alike):
    np.testing.assert_allclose(ebdeblur.blur_kernel(typed), ebdeblur.blur_kernel(alike), atol=1e-5)


@pytest.mark.parametrize("span", ["1..1e300", "1e7..1e8", "1e-300..1e-200"])
def test_an_extreme_range_stays_a_range(span):
    low, high = parse_blur(f"disk:radius={span}").bounds["radius"]
    assert 1e-9 <= low < high <= 1e6


def model_of(blur="none", noise="gaussian", prior="tv"):
    return Model(parse_blur(blur), parse_noise(noise), parse_prior(prior))


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"prior": "tv:theta=1e30"}, "theta=1e.30 is far too large.*3.92e.06 is used"),
        ({"prior": "tv:theta=1e20..1e30"}, "theta=1e.20 is far too large"),
        ({"prior": "tv:theta=..1e-300"}, "theta=1e-300 is far too small"),
        ({"noise": "gaussian:sigma=1e-30"}, "sigma=1e-30 is far too small.*2.55e-16 is used"),
        ({"noise": "poisson:offset=-1e30"}, "offset=-1e.30.*-2.55e.11 is used"),
        ({"blur": "disk:radius=1000..2000"}, "at least 200. pixels wide"),
        ({"blur": "moffat:width=60..100"}, "at least .* pixels wide"),
        ({"blur": "gaussian:support=4095"}, "4095 pixels wide.*support=65"),
    ],
)
def test_a_value_is_held_to_the_picture(option, cause):
    held, (warning,) = within_limits(model_of(**option), scale=1, side=32)
    assert re.search(cause, warning)
    assert within_limits(held, scale=1, side=32) == (held, [])


def test_a_given_blur_far_wider_than_the_picture_is_refused():
    with pytest.raises(InputError, match=r"200. pixels wide"):
        ebdeblur.restore(PICTURE, blur="disk:radius=1000")


def test_degrading_takes_any_noise_that_can_be_drawn():
    np.testing.assert_allclose(ebdeblur.degrade(PICTURE, noise="gaussian:sigma=1e-30").image, PICTURE)
    with pytest.raises(InputError, match="gain=1e-20"):
        ebdeblur.degrade(PICTURE, noise="poisson:gain=1e-20")


def test_a_step_may_be_all_but_nil():
    options = {"blur": "none", "sampler": "myula", "warm_up": 2, "iterations": 5, "theta_step": 1e-40}
    theta = ebdeblur.estimate_parameters(PICTURE, **options).trace["prior.theta"]
    assert np.nanmax(theta) == pytest.approx(np.nanmin(theta))


@pytest.mark.parametrize("theta", ["1e28", "1e-300..1e300"])
def test_the_same_value_is_sound_in_other_units_and_so_is_a_wide_range(theta):
    options = {"blur": "none", "noise": "gaussian:sigma=1e-29", "prior": f"tv:theta={theta}", "iterations": 5}
    assert np.isfinite(ebdeblur.restore(PICTURE * 1e-30, **options).image).all()


@pytest.mark.parametrize("option", [{"sigma": 1e200}, {"theta_tv": 1e200}, {"theta_l1": 1e-200}])
def test_unmixing_names_an_absurd_value(option):
    result = ebdeblur.unmix(PICTURE.reshape(8, 8, 16), PICTURE[:16, :3], solver_iterations=20, **option)
    assert re.search(f"{next(iter(option))}=1e.200", " ".join(result.report["warnings"]))
    assert np.isfinite(result.abundances).all()
