"""The page as a file: what it holds, how large it is, and the commands that make it."""

import base64
import html
import json
import re
import shlex
import shutil
import subprocess
import zlib
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from command_line import KNOWN, in_empty_folder, refused, report, run, write  # noqa: F401
from hypothesis import given, settings
from hypothesis import strategies as st

from ebdeblur.files import Picture
from ebdeblur.plots.page import viewer
from ebdeblur.plots.page.commands import commands
from ebdeblur.plots.page.findings import symptoms
from ebdeblur.plots.page.run_page import write_page
from ebdeblur.plots.page.views import Side, overview_and_crops, reduced


def text_of(name):
    return Path(name).read_text("utf-8")


def data_in(name):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text_of(name))[1])


def commands_in(name):
    return [shlex.split(html.unescape(line))[1:] for line in re.findall("<pre>(.*?)</pre>", text_of(name))]


def values_in(data, view, side):
    """Those of a picture with one channel, decoded afresh."""
    view, coding = data["views"][view], data["channels"]["0"]["coding"]
    shape = (*(axis["count"] for axis in view["planes"]), data["shape"][-1], view["height"], view["width"])
    stream = np.frombuffer(zlib.decompress(base64.b64decode(view["sides"][side])), np.uint8).astype(int)
    if stream.size == np.prod(shape):
        codes = np.cumsum(stream) % 256
    else:
        codes = np.cumsum([1, 256] @ stream.reshape(2, -1) - 128) % 65536
    codes = np.moveaxis(codes.reshape(shape), -3, -1)
    if not coding["softness"]:
        return coding["centre"] + codes
    values = coding["centre"] + coding["softness"] * np.sinh(coding["first"] + coding["step"] * codes)
    return np.where(codes == 65535, np.nan, values)


def test_the_page_holds_the_files_pixels_and_plot_makes_the_same_one_later():
    write("a.png")
    run(f"restore a.png {KNOWN} --html --strength 2")
    data = data_in("a.restored.html")
    for side, name in enumerate(("a.png", "a.restored.png")):
        np.testing.assert_array_equal(values_in(data, 0, side)[..., 0], iio.imread(name))
    assert not re.search(r"https?:|(src|href)=\"(?!data:|#)", text_of("a.restored.html"))
    assert "2: more detail" in text_of("a.restored.html")

    assert run("plot a.restored.json -o later.html").err == ""
    assert text_of("later.html") == text_of("a.restored.html")
    assert "--overwrite" in refused("plot a.restored.json -o a.restored.html")
    run("plot a.restored.json -o a.restored.html --overwrite")
    assert ".html" in refused("plot a.restored.json -o page.doc")


def test_a_page_of_the_users_is_not_replaced():
    write("a.png")
    Path("a.restored.html").write_text("mine")
    assert "a.restored.html exists" in refused(f"restore a.png {KNOWN} --html")


def test_its_commands_repeat_the_run_and_strengthen_it():
    write("-it's raw/a b.png")
    iio.imwrite("dead.png", 255 * np.eye(64, 72, dtype=np.uint8))
    Path("m.toml").write_text('blur = "gaussian:width=1..2"\nmask = "dead.png"\nrefine = false\n')
    run("restore --model m.toml --seed 3 --dtype float32 -o x.tif --html --", "-it's raw/a b.png")
    first, (again, stronger) = iio.imread("x.tif"), commands_in("x.html")
    Path("m.toml").unlink()
    Path("x.tif").write_text("stale")
    run("", *again)
    np.testing.assert_array_equal(iio.imread("x.tif"), first)
    run("", *stronger)
    later = report("x.strength-2.json")
    assert later["prior"] == report("x.json")["prior"] and later["settings"]["strength"] == 2
    assert set(later["source"].values()) == {"params"}


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_shell_reads_any_name_back_as_it_was():
    name = "a\n'$(b)\\ \udcff é.png"
    stored = {"input": name, "output": "o.png", "files": {"report": "o.json"}, "prior": {"family": "tv"}}
    _, line = next(commands(stored))
    printed = subprocess.run(["bash", "-c", f'ebdeblur() {{ printf %s "$2"; }}; {line}'], capture_output=True)
    assert printed.stdout == name.encode(errors="surrogateescape")


def test_a_released_report_gets_a_page_whose_command_runs_and_so_does_what_is_left_of_a_run():
    shutil.copytree(Path(__file__).parents[2] / "released" / "format-1", ".", dirs_exist_ok=True)
    assert run("plot out.json -o page.html").err == ""
    assert "What to try: --dtype float32" in text_of("page.html")
    run("", *commands_in("page.html")[0])
    assert report("out.again.json")["prior"] == report("out.json")["prior"]
    for gone, sides in (("out.png", 1), ("in.png", 0)):
        Path(gone).unlink()
        assert gone in run("plot out.json -o page.html --overwrite").err
        assert "noise.sigma" in text_of("page.html")
        assert (
            len(data_in("page.html")["views"][0]["sides"]) == 1
            if sides
            else "<canvas" not in text_of("page.html")
        )


@pytest.mark.parametrize(("sky", "noise"), [(100, 1), (1e6, 1), (0, 1e-18)])
def test_floats_keep_the_skys_noise_beside_a_star_a_million_times_brighter(sky, noise):
    pixels = np.random.default_rng(0).normal(sky, noise, (40, 40))
    pixels[3, 3], pixels[5, 5] = sky + 1e6 * noise, np.nan
    write_page(Path("p.html"), {}, None, None, Picture(pixels, "YX"), pixels)
    np.testing.assert_allclose(
        values_in(data_in("p.html"), 0, 1)[..., 0] - sky, pixels - sky, 1e-3, 1e-3 * noise
    )


@pytest.mark.parametrize(
    "pixels",
    [
        np.zeros((1, 1), np.uint8),
        np.full((5, 5), np.nan),
        np.full((5, 5), 1e30),
        np.array([[-32768, 32767]], np.int16),
    ],
    ids=["one pixel", "all NaN", "flat", "int16"],
)
def test_degenerate_pictures_come_back_whole(pixels):
    write_page(Path("p.html"), {}, None, None, Picture(pixels, "YX"), pixels)
    np.testing.assert_array_equal(values_in(data_in("p.html"), 0, 0)[..., 0], pixels)


def test_noise_that_cannot_be_packed_stays_within_the_room_with_exact_crops(monkeypatch):
    monkeypatch.setattr(viewer, "ROOM", 900_000)
    before, after = np.random.default_rng(0).integers(0, 65536, (2, 700, 901), np.uint16)
    write_page(Path("p.html"), {}, None, None, Picture(before, "YX"), after)
    assert 600_000 < Path("p.html").stat().st_size < 950_000
    data = data_in("p.html")
    assert [view["factor"] > 1 for view in data["views"]] == [True, False, False, False]
    for number, view in list(enumerate(data["views"]))[1:]:
        crop = after[view["top"] :, view["left"] :][: view["height"], : view["width"]]
        np.testing.assert_array_equal(values_in(data, number, 1)[..., 0], crop)


def test_a_crop_finds_the_detail():
    picture = np.zeros((900, 1200, 1), np.uint8)
    picture[700:760, 100:160] = 255 * np.eye(60)[..., None]
    crop = overview_and_crops(side := Side(picture, "YXS"), "", None, 200_000)[1]
    assert crop.cut(side).sum() == picture.sum()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(1, most) for most in (3000, 40, 5, 500, 500)]))
def test_any_stack_is_cut_to_its_room_and_keeps_its_channels(shape):
    views = overview_and_crops(Side(np.broadcast_to(np.uint8(0), shape), "TZCYX"), "TZC", 1, room := 700_000)
    sizes = [
        np.prod([*map(len, v.planes), -(-len(v.rows) // v.factor), -(-len(v.columns) // v.factor)])
        for v in views
    ]
    assert 0 < sum(sizes) <= 1.02 * room
    assert all(len(view.planes[2]) == shape[2] for view in views[1:])
    assert all(view.planes[1].step == 1 for view in views[1:])


def test_a_stack_on_disk_is_read_by_planes_and_shown_as_its_file_holds_it():
    class OnDisk:
        shape, dtype = (3, 8, 9), np.dtype(np.float32)

        def __getitem__(self, key):
            assert isinstance(key[0], int)
            return np.full(self.shape, 200.4 * key[0], np.float32)[key]

    stored = {"volume": {"voxel": [0.4, 0.1, 0.1]}}
    write_page(Path("p.html"), stored, None, None, Picture(OnDisk(), "ZYX"), OnDisk(), "uint8")
    data = data_in("p.html")
    assert data["aspect"] == 4
    np.testing.assert_allclose(values_in(data, 0, 1)[:, 0, 0, 0], [0, 200, 255], atol=0.02)


def test_blocks_average_what_is_known():
    plane = np.array([[1, 3, 5], [np.nan, 2, 7], [np.nan, np.nan, 4]])[..., None]
    np.testing.assert_array_equal(reduced(plane, 2)[..., 0], [[2, 6], [np.nan, 4]])


def test_volumes_and_varying_blurs_show_two_pictures_of_their_kernel():
    field = {"blur": {"family": "psf", "field": {"kernels": np.full((2, 3, 3, 3), 1 / 9).tolist()}}}
    for stored, kernel, caption in (
        ({}, np.ones((5, 3, 3)), "xz through"),
        (field, np.ones((3, 3)), "varies"),
    ):
        write_page(Path("p.html"), stored, None, kernel, None, None)
        assert text_of("p.html").count("<img") == 2 and caption in text_of("p.html")


@pytest.mark.parametrize("report", [{"prior": {"family": "stars"}}, {"volume": {}}])
def test_no_run_is_told_to_try_what_it_refuses_or_has_already(report):
    assert "--refine" in str(symptoms({})) and "--refine" not in str(symptoms(report))
