"""Files that a release wrote open, whole, in every later one."""

import csv
import json
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from command_line import in_empty_folder, run  # noqa: F401

from ebdeblur import files
from ebdeblur.files.reports import NEWEST_FORMAT


@pytest.fixture(autouse=True, params=range(1, NEWEST_FORMAT + 1))
def released(request, tmp_path):
    shutil.copytree(
        Path(__file__).parent / "released" / f"format-{request.param}", tmp_path, dirs_exist_ok=True
    )


def stored(name):
    return json.loads(Path(name).read_text("utf-8"))


def test_a_report_gives_its_model_back():
    run("restore in.png --params out.json -o again.png")
    old, new = stored("out.json"), stored("again.json")
    assert [new[part] for part in ("blur", "noise", "prior")] == [
        old[part] for part in ("blur", "noise", "prior")
    ]


def test_a_report_gives_its_pixels_back_and_so_does_the_report_of_that():
    run("restore in.png --params out.json -o again.png")
    run("restore in.png --params again.json -o third.png")
    first, *later = (iio.imread(f"{name}.png") for name in ("out", "again", "third"))
    np.testing.assert_array_equal(*later)
    assert np.mean(later[0] != first) < 0.002  # another processor may round a few the other way


def test_a_trace_keeps_every_number():
    trace = files.read_trace("out.trace.csv")
    with open("out.trace.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for column in rows[0].keys() - {"stage"}:
        np.testing.assert_array_equal(trace[column], [float(row[column] or "nan") for row in rows])


def test_a_run_is_drawn_with_nothing_left_out():
    assert run("plot out.json").err == ""
    assert Path("out.trace.png").stat().st_size > 10_000


def test_a_model_file_still_applies():
    run("restore in.png --model model.toml -o again.png")
    assert stored("again.json")["blur"] == stored("out.json")["blur"]
    assert stored("again.json")["settings"]["solver_iterations"] == 200
