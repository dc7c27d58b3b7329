"""`unmix`, `select`, `compare` and `plot`."""

import json
import os
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from command_line import KNOWN, in_empty_folder, refused, report, run, sharp, write  # noqa: F401
from matplotlib.figure import Figure

from ebdeblur.plots.run import draw_run
from ebdeblur.trace import Trace


@pytest.fixture
def panels(monkeypatch):
    """The axes of the last figure that was saved, by title."""
    found, save = {}, Figure.savefig

    def spy(figure, *arguments, **keywords):
        found.clear()
        found.update({axes.get_title(): axes for axes in figure.axes})
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", spy)
    return found


def test_plot_finds_a_moved_run_and_draws_what_is_left_of_it(panels, monkeypatch):
    write("old/raw/a$_$.png")
    run(f"restore old/raw/a$_$.png {KNOWN} -o old/x.png --plot")
    assert {"before", "after", "kernel", "prior.theta", "noise.sigma"} <= panels.keys()
    assert "--overwrite" in refused("plot old/x.json")

    shutil.move("old", "new")
    monkeypatch.chdir("new/raw")
    assert run("plot ../x.json --overwrite").err == ""
    np.testing.assert_allclose(panels["after"].images[0].get_array() * 255, iio.imread("../x.png"))
    os.remove("../x.trace.csv")
    assert "x.trace.csv" in run("plot ../x.json -o rest.pdf").err
    assert panels.keys() == {"before", "after", "kernel"}
    assert Path("rest.pdf").read_bytes().startswith(b"%PDF")
    assert "is the input" in refused("plot ../x.json -o ../x.png --overwrite")


def test_any_numeric_column_is_drawn_for_each_channel(panels):
    rows = [
        {"stage": "search", "channel": channel, "iteration": step, "risk": 10 * channel + step, "word": "x"}
        for channel in (0, 1)
        for step in (1, 2, 3)
    ]
    draw_run(Path("run.png"), {}, Trace(rows), np.ones((1, 1)), None, None)
    assert [list(line.get_ydata()) for line in panels["risk"].lines] == [[1, 2, 3], [11, 12, 13]]
    assert "word" not in panels


def test_unmix_writes_the_abundances_in_either_layout():
    rng = np.random.default_rng(0)
    library, truth = rng.random((20, 3)), np.kron(rng.dirichlet(np.ones(3), (3, 4)), np.ones((6, 6, 1)))
    np.save("cube.npy", truth @ library.T + rng.normal(0, 0.01, (18, 24, 20)))
    np.save("truth.npy", truth)
    np.savetxt("library.csv", library, delimiter=",", header="clay,sand,ice", comments="")
    assert "SRE" in run("unmix cube.npy --library library.csv -o a.npy --truth truth.npy").out
    np.testing.assert_allclose(np.load("a.npy"), truth, atol=0.05)
    assert report("a.json")["materials"] == ["clay", "sand", "ice"]
    assert Path("a.maps.png").exists()
    run("unmix cube.npy --library library.csv -o b.tif --theta-tv 5 --theta-l1 0")
    np.testing.assert_allclose(tifffile.imread("b.tif"), truth.transpose(2, 0, 1), atol=0.05)

    np.save("short.npy", library[:-1])
    assert "bands" in refused("unmix cube.npy --library short.npy -o c.npy", code=1)


@pytest.mark.parametrize("criterion", ["evidence", "residual"])
def test_select_ranks_the_candidates_as_typed(criterion):
    write("a.png")
    line = f"select a.png --blur Box:size=9 --blur gaussian:width=1.5 --criterion {criterion}"
    ranking = json.loads(run(line, "--json").out)["ranking"]
    assert [entry["candidate"] for entry in ranking] == ["gaussian:width=1.5", "Box:size=9"]
    assert [row.split()[0] for row in run(line).out.splitlines()[1:]] == ["gaussian:width=1.5", "Box:size=9"]
    assert "disk" in refused("select absent.png --blur disc")


def test_compare_tabulates_and_draws():
    write("a.png")
    np.save("truth.npy", sharp())
    line = f"compare a.png --truth truth.npy {KNOWN}"
    found = json.loads(run(line, "--json").out)
    errors = {entry["method"]: entry["mse_db"] for entry in found["methods"]}
    assert errors.keys() >= {"sapg", "sugar", "discrepancy", "hierarchical", "oracle"}
    assert errors["oracle"] <= min(errors.values()) + 0.02
    assert found["input"] == "a.png"
    assert iio.imread("a.compare.png").std() > 0
    assert "--overwrite" in refused(line)
