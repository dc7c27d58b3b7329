"""A progress callback can stop a run anywhere, even in the middle of a tile."""

import threading

import numpy as np
import pytest
from scenes import camera

import ebdeblur
from ebdeblur import cancellation

PICTURE = ebdeblur.degrade(camera(), "disk:radius=2", snr=30).image
KNOWN = {"blur": "disk:radius=2", "noise": "gaussian:sigma=2"}
ENDLESS_SOLVE = {"prior": "tv:theta=0.05", "solver_tolerance": 0, "solver_iterations": 10**8}


@pytest.fixture(autouse=True)
def quick_pulse(monkeypatch):
    monkeypatch.setattr(cancellation, "_INTERVAL", 0.002)


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 0, "iterations": 10**6},
        ENDLESS_SOLVE | {"threads": 1},
        ENDLESS_SOLVE | {"threads": 2},
        ENDLESS_SOLVE | {"threads": 2, "tile": 64},
    ],
    ids=["estimate", "one tile", "one tile and a helper", "four tiles"],
)
def test_a_run_that_would_never_end_is_cancelled_and_leaves_no_thread(options):
    callers, threads = [], threading.active_count()

    def progress(stage, done, total):
        callers.append(threading.current_thread())
        if len(callers) == 6:
            raise ebdeblur.Cancelled

    with pytest.raises(ebdeblur.Cancelled):
        ebdeblur.restore(PICTURE, **KNOWN, **options, progress=progress)
    assert callers == [threading.current_thread()] * 6
    assert threading.active_count() == threads


def test_a_callback_changes_no_pixel_and_is_not_called_after_its_run():
    calls = []
    watched = ebdeblur.restore(PICTURE, **KNOWN, tile=64, progress=lambda *news: calls.append(news) or False)
    count = len(calls)
    np.testing.assert_array_equal(watched.image, ebdeblur.restore(PICTURE, **KNOWN, tile=64).image)
    assert len(calls) == count and calls[-1] == ("solve", 4, 4)
