"""The report names the rule that chose the blur."""

from pathlib import Path

import numpy as np
import pytest
from scenes import astronaut, camera

import ebdeblur
from ebdeblur.survey.blur.rules import RULES


def rule(picture, **options):
    return ebdeblur.estimate_parameters(picture, **options).report.get("blur_rule")


@pytest.mark.parametrize("scene", [camera(), astronaut(128)], ids=["grey", "colour"])
def test_a_plain_defocus_is_chosen_by_its_evidence(scene):
    picture = ebdeblur.degrade(scene, "disk:radius=3", snr=35).image
    assert rule(picture) == "best evidence"
    assert rule(picture, blur="disk") is None


def test_each_independent_channel_has_its_rule():
    y, x = np.mgrid[:128, :128]
    drawing = 200.0 * (np.hypot(y % 32 - 16, x % 40 - 20) < 9) + np.random.default_rng(0).normal(
        0, 1, x.shape
    )
    soft = ebdeblur.degrade(camera(), "disk:radius=3", snr=35).image
    assert rule(np.stack([drawing, soft]), axes="CYX") == ["crisp edges", "best evidence"]


def test_a_tiny_picture_says_that_it_was_not_read():
    assert rule(camera(10)) == "too little to read"


def test_the_manual_lists_the_rules_in_their_order():
    page = (Path(__file__).parents[3] / "docs" / "blur-and-noise.md").read_text("utf-8")
    places = [page.index(f"| `{each.name}` |") for each in RULES]
    assert places == sorted(places)
