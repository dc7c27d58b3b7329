"""The index of a batch."""

import html
import re
from pathlib import Path

import numpy as np
from command_line import KNOWN, in_empty_folder, refused, run, write  # noqa: F401

from ebdeblur.plots.page.index_page import Entry, write_index


def cards(name, section):
    found = re.search(f'<section id="{section}">(.*?)</section>', Path(name).read_text("utf-8"))
    return html.unescape(found[1]).split("<li")[1:] if found else []


def test_three_odd_files_among_500_stand_out_even_when_most_have_a_warning():
    reports = [
        {
            "input": f"{number}.png",
            "blur": {"family": "motion", "length": 9 * scatter[0], "angle": 179 * (number % 9 > 0) + 0.5},
            "noise": {"family": "gaussian", "sigma": [2 * scatter[1], 1.0]},
            "warnings": [f"{number * 7:,} values ({number / 100} %) were clipped"] * (number % 3 > 0),
        }
        for number, scatter in enumerate(np.random.default_rng(0).lognormal(0, 0.15, (500, 2)).tolist())
    ]
    reports[40]["warnings"].append("the solver stopped before it converged")
    reports[200]["noise"]["sigma"][0] = 12.0
    reports[333]["blur"] = {"family": "none"}
    assert write_index(Path("i.html"), [Entry(report, None, None) for report in reports], []) == 3
    reasons = ("40.png.*solver stopped", "200.png.*noise.sigma is 12,", "333.png.*its blur is none")
    assert all(re.search(*pair) for pair in zip(reasons, cards("i.html", "odd"), strict=True))
    assert len(cards("i.html", "usual")) == 497
    assert ["333 files" in card for card in cards("i.html", "common")] == [True]


def test_a_batch_lists_what_was_restored_skipped_and_failed():
    write("raw/a #1.png", "raw/b.png")
    run(f"restore raw {KNOWN} --out-dir done")
    write("raw/c.png")
    Path("raw/d.png").write_text("no picture")
    line = f"restore raw {KNOWN} --out-dir done --html --skip-existing"
    assert "done/index.html: 1 to look at" in run(line, code=1).out
    assert ["d.png" in card for card in cards("done/index.html", "odd")] == [True]
    usual = cards("done/index.html", "usual")
    links = [re.search('href="(.*?)"', card)[1] for card in usual]
    assert links == ["a%20%231.restored.png", "b.restored.png", "c.restored.html"]
    assert all("data:image/jpeg" in card and "noise" in card for card in usual)

    run(line, code=1)
    assert sorted(path.name for path in Path("done").glob("index*")) == ["index.html"]
    assert "--overwrite" in refused("plot done")
    run("plot done --overwrite")
    assert cards("done/index.html", "usual") == usual
    assert "no report" in refused("plot raw", code=1)


def test_an_index_of_the_users_is_never_replaced():
    write("a.png", "b.png")
    Path("index.html").write_text("mine")
    assert "index-2.html" in run(f"restore a.png b.png {KNOWN} --html --overwrite").out
    assert Path("index.html").read_text() == "mine" and len(cards("index-2.html", "usual")) == 2
