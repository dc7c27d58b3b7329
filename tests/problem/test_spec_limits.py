"""Specs as people type them, and values that no picture can have."""

import numpy as np
import pytest

import ebdeblur
from ebdeblur import InputError, UsageError
from ebdeblur.problem.blurs import parse_blur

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
        ("disk:radius=1e300", "radius=1e300"),
        ("disk:radius=1..1e30", "radius=1e30"),
        ("gaussian:width=1e-300", "width=1e-300"),
        ("gaussian:support=" + "9" * 5000, "whole number"),
    ],
)
def test_what_cannot_be_meant_is_named(spec, cause):
    with pytest.raises(UsageError, match=cause):
        parse_blur(spec)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"prior": "tv:theta=1e30"}, "theta=1e.30 is far too large"),
        ({"prior": "tv:theta=1e20..1e30"}, "theta=1e.20 is far too large"),
        ({"prior": "tv:theta=..1e-300"}, "theta=1e-300 is far too small"),
        ({"noise": "gaussian:sigma=1e-30"}, "sigma=1e-30 is far too small"),
        ({"noise": "poisson:offset=-1e30"}, "offset=-1e.30"),
        ({"blur": "disk:radius=1000..2000"}, "at least 200. pixels wide"),
        ({"blur": "moffat:width=60..100"}, "at least .* pixels wide"),
        ({"blur": "gaussian:support=4095"}, "4095 pixels wide"),
    ],
)
def test_a_value_is_held_to_the_picture(option, cause):
    with pytest.raises(InputError, match=cause):
        ebdeblur.restore(PICTURE, **option)


@pytest.mark.parametrize("theta", ["1e28", "1e-300..1e300"])
def test_the_same_value_is_sound_in_other_units_and_so_is_a_wide_range(theta):
    options = {"blur": "none", "noise": "gaussian:sigma=1e-29", "prior": f"tv:theta={theta}", "iterations": 5}
    assert np.isfinite(ebdeblur.restore(PICTURE * 1e-30, **options).image).all()


@pytest.mark.parametrize("option", [{"sigma": 1e200}, {"theta_tv": 1e200}, {"theta_l1": 1e-200}])
def test_unmixing_names_an_absurd_value(option):
    with pytest.raises(InputError, match=f"{next(iter(option))}=1e.200"):
        ebdeblur.unmix(PICTURE.reshape(8, 8, 16), PICTURE[:16, :3], **option)
