"""Every option takes effect, gets a note or is refused."""

import numpy as np
import pytest
from scenes import camera

import ebdeblur

BLUR = "disk:radius=2"
PICTURE = ebdeblur.degrade(camera(48), BLUR, snr=30).image
MYULA = {"sampler": "myula", "warm_up": 2, "iterations": 5}
ALL_GIVEN = {"prior": "tv:theta=0.05", "noise": "gaussian:sigma=2"}


def idle(report):
    return {note.split()[0] for note in report.get("notes", ()) if " has no effect here: " in note}


@pytest.mark.parametrize(
    ("context", "option"),
    [
        (MYULA, {"blur_step": 3.0}),
        (MYULA, {"theta_step": 3.0}),
        (MYULA | {"update": "exact"}, {"theta_step": 3.0}),
        (MYULA | {"noise": "gaussian:sigma=2"}, {"noise_step": 3.0}),
        (MYULA | {"blur": "gaussian:width,support=5"}, {"blur_step": 3.0}),
        *((context, option) for context in ({}, ALL_GIVEN, {"method": "hierarchical"})
          for option in ({"seed": 1}, {"iterations": 2}, {"window": 32}, {"solver": "primal-dual"})),
        (ALL_GIVEN, {"warm_up": 1}),
        (ALL_GIVEN, {"method": "sugar"}),
        (ALL_GIVEN | {"uncertainty": True}, {"seed": 1}),
    ],
    ids=str,
)  # fmt: skip
@pytest.mark.parametrize("function", [ebdeblur.restore, ebdeblur.estimate_parameters])
def test_an_option_has_a_note_exactly_when_it_changes_nothing(function, context, option):
    without, given = (function(PICTURE, **{"blur": BLUR, **context, **more}) for more in ({}, option))
    same = all(
        np.array_equal(getattr(without, part), getattr(given, part)) for part in ("image", "uncertainty")
    )
    same &= all(without.report[part] == given.report[part] for part in ("blur", "noise", "prior"))
    (name,) = option
    assert (f"--{name.replace('_', '-')}" in idle(given.report)) == same


def test_select_notes_what_the_evidence_does_not_read():
    options = {"sampler": "myula", "solver": "primal-dual", "seed": 3, "window": 32, "boundary": "periodic"}
    report = ebdeblur.select(PICTURE, ["disk", "none"], **options)
    assert idle(report) == {"--sampler", "--solver", "--seed", "--window"}
    assert not idle(ebdeblur.select(PICTURE, [BLUR, "none"], "residual", seed=3, window=32))


def test_the_other_functions_note_theirs():
    assert idle(ebdeblur.degrade(PICTURE, BLUR, seed=2).report) == {"--seed"}
    assert idle(ebdeblur.estimate_parameters(PICTURE, truth=PICTURE, refine=True).report) == {
        "--truth",
        "--refine",
    }
    cube = np.random.default_rng(0).random((6, 6, 5))
    assert idle(ebdeblur.unmix(cube, np.eye(5, 3), theta_tv=1, theta_l1=1, seed=1).report) == {"--seed"}
    assert not idle(ebdeblur.compare(PICTURE, camera(48), blur=BLUR, solver_iterations=50).report)


@pytest.mark.parametrize("method", ["sapg", "sugar", "discrepancy", "hierarchical"])
def test_error_bars_say_that_they_ignore_a_constraint(method):
    result = ebdeblur.restore(PICTURE, BLUR, method=method, uncertainty=True, nonnegative=True)
    assert result.image.min() >= 0 and result.uncertainty.min() > 0
    assert any("do not know of --nonnegative" in note for note in result.report["notes"])
