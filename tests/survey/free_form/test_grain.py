"""A kernel without zeros may be the scene's own grain."""

from types import SimpleNamespace

import pytest

from ebdeblur.survey.blur.free_rules import only_grain


@pytest.mark.parametrize(
    ("slope", "misfit", "gain", "refused"),
    [
        pytest.param(3.6, 0.35, 0.01, True, id="softly blurred water"),
        pytest.param(4.0, 0.015, 0.01, False, id="slight shake"),
        pytest.param(3.2, 0.35, 0.8, False, id="plain shake with filled zeros"),
        pytest.param(2.5, 0.35, 0.8, True, id="crisp stripes"),
    ],
)
def test_a_kernel_needs_zeros_or_a_plain_win(slope, misfit, gain, refused):
    facts = SimpleNamespace(
        visible_slope=slope, best=SimpleNamespace(left=0.5 + gain), unexplained=lambda fit: fit.left
    )
    assert only_grain(facts, SimpleNamespace(misfit=misfit, left=0.5)) == refused
