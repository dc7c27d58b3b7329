from types import SimpleNamespace

import numpy as np
import pytest

from ebdeblur.problem.blurs import BLURS, Measured, parse_blur

SPECS = [
    "gaussian:width=1.7",
    "gaussian:width_x=3,width_y=1,angle=30",
    "laplace:width=2",
    "moffat:width=2,shape=3",
    "disk:radius=4.2",
    "motion:length=12.3,angle=110",
    "box:size=6.4",
    "airy:radius=3",
]


@pytest.mark.parametrize("spec", SPECS)
def test_kernels_are_normalised_and_centred(spec):
    kernel = parse_blur(spec).kernel()
    assert kernel.sum() == pytest.approx(1)
    assert kernel.min() >= 0
    np.testing.assert_allclose(kernel, kernel[::-1, ::-1], atol=1e-12)


@pytest.mark.parametrize(
    ("spec", "deviation"),
    [
        ("gaussian:width_x=1,width_y=3,angle=30", 3),
        ("disk:radius=20", 10),
        ("motion:length=60,angle=33", 60 / 12**0.5),
        ("box:size=9", (80 / 12) ** 0.5),
    ],
)
def test_deviation_matches_the_closed_form(spec, deviation):
    assert parse_blur(spec).deviation() == pytest.approx(deviation, rel=0.01)


def test_angles_run_counter_clockwise_as_the_picture_is_seen():
    kernel = parse_blur("motion:length=9,angle=45").kernel()
    middle = len(kernel) // 2
    assert kernel[middle - 2, middle + 2] > 0 == kernel[middle + 2, middle + 2]


@pytest.mark.parametrize("radius", np.geomspace(0.5, 30, 40))
def test_a_disk_covers_its_exact_area(radius):
    offsets = np.arange(-31.0, 32)
    area = parse_blur(f"disk:radius={radius}").profile(offsets[None], -offsets[:, None]).sum()
    assert area == pytest.approx(np.pi * radius**2)


@pytest.mark.parametrize("spec", SPECS)
def test_magnifying_scales_the_kernel(spec):
    blur = parse_blur(spec)
    assert blur.magnified(3).deviation() == pytest.approx(3 * blur.deviation(), rel=0.03)


@pytest.mark.parametrize("family", BLURS)
def test_every_family_has_starts_for_all_its_keys(family):
    blur = parse_blur(family)
    starts = list(blur.starts(40, SimpleNamespace(streaks=[(5.0, 10.0)])))
    assert starts
    for start in starts:
        assert blur.guess(**start).values.keys() == blur.bounds.keys()
        assert blur.guess(**start).kernel().max() > 0


def test_canonical_angles_keep_the_kernel_and_respect_the_user():
    found = parse_blur("motion").settle("spectrum", length=9, angle=-200)
    assert found.canonical()["angle"] == 160
    np.testing.assert_allclose(found.canonical().kernel(), found.kernel(), atol=1e-12)
    assert parse_blur("motion:length=9,angle=-20").canonical()["angle"] == -20
    assert parse_blur("motion:angle=-30..30").guess(length=9, angle=-20).canonical()["angle"] == -20


def test_summaries_are_plain_words():
    assert parse_blur("disk:radius=4.23").summary() == "defocus, radius 4.2 px"
    assert parse_blur("motion:length=12,angle=30").summary() == "motion, length 12.0 px, angle 30°"
    assert Measured(weights=np.ones((3, 5)) / 15).summary() == "measured PSF, 5×3 px"
