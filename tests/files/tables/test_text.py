"""Tables, PSFs, cubes, model files, reports and traces, however they were saved."""

import json

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from picture_files import noise

from ebdeblur import InputError, UsageError, files
from ebdeblur.files.tables.table import parse_table
from ebdeblur.trace import Trace

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]


def read_table(path):
    with open(path, "rb") as file:
        return parse_table(file)


def saved(folder, text, encoding="utf-8"):
    path = folder / "file.txt"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_model_file_in_any_encoding(tmp_path, encoding, newline):
    path = saved(tmp_path, newline.join(["# défocus", 'blur = "disk"', "seed = 3"]), encoding)
    assert files.read_model_file(path) == {"blur": "disk", "seed": 3}


@pytest.mark.parametrize(("text", "cause"), [("blur = disk", "line 1"), ("blur = “disk”", "straight quotes")])
def test_a_bad_model_file_names_the_cause(tmp_path, text, cause):
    with pytest.raises(UsageError, match=cause):
        files.read_model_file(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5,-2\n1234.5,4", None),
        ("0,5;-2\n1234,5;4\n", None),
        ("0,5\t−2\n1.234,5\t4\n", None),
        ("  5e-1   -2\n\n 1234.5\t 4\n", None),
        ("0,5 -2\n1234,5 4\n", None),
        ('"0,5",-2\n"1 234,5",4\n', None),
        ('0.5, -2,\n"1,234.5", 4,\n,,\n', None),
        ("sep=|\n0.5|-2\n1234.5|4\n", None),
        ("# measured\nBead 3, green\n\nleft;right\n0,5;-2\n1234,5;4\n", ("left", "right")),
        ("A title,\n0.5,-2\n1234.5,4\n", None),
        (",0,1\n0,0.5,-2\n1,1234.5,4\n", ("0", "1")),
        ("0,1\n0.5,-2.0\n1234.5,4.0\n", ("0", "1")),
        ("a,b\nnm,\n0.5,-2\n1234.5,4\n", ("a", "b")),
        ("a,b,remark\n0.5,-2,checked\n1234.5,4,\n", ("a", "b")),
        (",a,b\n,0.5,-2\n,1234.5,4\n", ("a", "b")),
        ('"","a","b"\n"x",0.5,-2\n"y",1234.5,4\n', ("a", "b")),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, names):
    table = read_table(saved(tmp_path, text))
    assert (table.values.tolist(), table.column_names) == ([[0.5, -2], [1234.5, 4]], names)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([",.", ";,", "\t,", " .", ";."]),
)
def test_any_table_reads_back(tmp_path_factory, values, marks):
    text = "\n".join(marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in values)
    assert_array_equal(read_table(saved(tmp_path_factory.mktemp("table"), text)).values, values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 values"),
        ("1,2,3\n4,,6\n", "line 2 has an empty cell"),
        ("1,x,3\n4,5,6\n", "line 1 .* 'x'"),
        ("1,234;5\n6;7\n", "decimals or thousands"),
        ("0.5;1\n0,5;1\n", "line 2 mixes"),
        ("#DIV/0!,2,3\n4,5,6\n", "#DIV/0!"),
        ("a,b,c\n1,2,\n3,4,\n", "empty cell"),
        ("only words\n", "no table"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(tmp_path, text))


def test_a_kernel_that_counts_from_zero_keeps_its_first_row(tmp_path):
    assert files.read_psf(saved(tmp_path, "0,1,2\n3,4,5\n", "utf-16")).pixels.tolist() == [
        [0, 1, 2],
        [3, 4, 5],
    ]


def test_a_library_drops_its_wavelengths(tmp_path):
    library = files.read_library(saved(tmp_path, "Wavelength (µm);Calcite;Talc\n0,4;0,9;0,7\n", "cp1252"))
    assert (library.values.tolist(), library.column_names) == ([[0.9, 0.7]], ("Calcite", "Talc"))
    assert files.read_library(saved(tmp_path, "Banded iron,Talc\n0.9,0.7\n")).values.shape == (1, 2)


def test_a_bead_stack_gives_its_best_focused_plane(tmp_path):
    squared = ((np.mgrid[:31, :31] - 15) ** 2).sum(axis=0)
    stack = np.array([100 + 4000 * np.exp(-squared / (2 * width**2)) / width**2 for width in (4, 3, 2, 3)])
    stack[0, 3, 3] = 60000
    tifffile.imwrite(tmp_path / "beads.tif", stack, photometric="minisblack")
    psf = files.read_psf(tmp_path / "beads.tif")
    assert_array_equal(psf.pixels, stack[2])
    assert "plane 3 of 4" in psf.notes[-1]


@pytest.mark.parametrize("bands", [3, 4, 7])
def test_cubes_come_with_bands_last(tmp_path, bands):
    cube = noise((5, 6, bands), "float32")
    np.save(tmp_path / "a.npy", cube)
    tifffile.imwrite(
        tmp_path / "pages.tif", np.moveaxis(cube, -1, 0), photometric="minisblack", metadata=None
    )
    tifffile.imwrite(tmp_path / "samples.tif", cube, photometric="minisblack", planarconfig="contig")
    for path in tmp_path.iterdir():
        assert_array_equal(files.read_cube(path), cube)


@pytest.mark.parametrize(
    ("interleave", "order"), [("BSQ", (2, 0, 1)), ("bil", (0, 2, 1)), ("bip", (0, 1, 2))]
)
def test_envi(tmp_path, interleave, order):
    cube = noise((4, 5, 6), "int16")
    (tmp_path / "a.img").write_bytes(bytes(8) + cube.transpose(order).astype(">i2").tobytes())
    (tmp_path / "a.hdr").write_text(
        "ENVI\nsamples = 5\nLines   = 4\nbands=6\ndescription = {cut from\nlines = 99}\nheader offset = 8\n"
        f"data type = 2\ninterleave = {interleave}\nbyte order = 1\nreflectance scale factor = 10000\n"
    )
    for name in ("a.img", "a.hdr"):
        assert_allclose(files.read_cube(tmp_path / name), cube / 10000, rtol=1e-6)
    (tmp_path / "a.img").write_bytes(bytes(100))
    with pytest.raises(InputError, match="100 bytes"):
        files.read_cube(tmp_path / "a.hdr")


def test_a_report_is_strict_and_readable(tmp_path):
    report = {
        "format": 1,
        "input": "é\n\udcff.png",
        "gain": np.float32("nan"),
        "kernel": np.eye(30),
        "notes": [],
    }
    files.write_report(tmp_path / "a.json", report)
    text = (tmp_path / "a.json").read_text("utf-8")
    expected = {**report, "gain": None, "kernel": np.eye(30).tolist()}
    assert json.loads(text) == json.loads(files.report_line(report)) == expected
    assert files.read_report(tmp_path / "a.json") == expected
    assert "é" in text
    assert len(text.splitlines()) < 40


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format": 2}', "upgrade"), ("[1]", "not an ebdeblur report"), ('{"format"', "JSON")],
)
def test_a_report_that_cannot_be_used(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        files.read_report(saved(tmp_path, text))


def test_a_trace_reads_back_and_holds_no_formula(tmp_path):
    rows = [
        {"stage": "sapg", "channel": 0, "iteration": 1, "prior.theta": 1 / 3, "g": -1e-300},
        {"stage": "=1+1\nx", "channel": "Cb", "iteration": 2, "objective": 1234.567},
    ]
    files.write_trace(tmp_path / "a.csv", Trace(rows))
    assert "'=1+1" in (tmp_path / "a.csv").read_text()
    assert files.read_trace(tmp_path / "a.csv").rows == rows
    files.write_trace(tmp_path / "a.csv", Trace())
    assert files.read_trace(tmp_path / "a.csv").rows == []


def test_a_trace_saved_again_by_a_spreadsheet(tmp_path):
    trace = files.read_trace(saved(tmp_path, "Stage;Channel;Iteration;g\r\nsapg;0;1;0,25\r\n", "utf-8-sig"))
    assert trace.rows == [{"stage": "sapg", "channel": 0, "iteration": 1, "g": 0.25}]


def test_envi_bad_bands_and_ignored_values_are_nan(tmp_path):
    cube = np.arange(1, 25, dtype="<i2").reshape(2, 3, 4)
    cube[0, 1, 0] = -9999
    cube.tofile(tmp_path / "a.img")
    layout = "samples = 3\nlines = 2\nbands = 4\ndata type = 2\ninterleave = bip\nbyte order = 0"
    (tmp_path / "a.hdr").write_text(f"ENVI\n{layout}\ndata ignore value = -9999\nbbl = {{1, 1,\n0.0, 1}}\n")
    notes = []
    found = files.read_cube(tmp_path / "a.hdr", notes=notes)
    assert_array_equal(np.isnan(found), (cube < 0) | (np.arange(4) == 2))
    assert "-9999" in notes[0] and "1 bad band" in notes[1]


def test_a_library_may_lack_a_band_but_not_a_material(tmp_path):
    values = files.read_library(saved(tmp_path, "a,b\n0.5,nan\n-1.23e34,0.25\n")).values
    assert_array_equal(values, [[0.5, np.nan], [np.nan, 0.25]])
    gaps = files.read_library(saved(tmp_path, "nm,Na,b\n400,NA,NA\n410,,0.25\n420,0.5,#N/A\n"))
    assert (gaps.column_names, np.isnan(gaps.values).tolist()) == (("Na", "b"), [[1, 1], [1, 0], [0, 1]])
    with pytest.raises(InputError, match="material 2"):
        files.read_library(saved(tmp_path, "a,b\n0.5,nan\n0.25,nan\n"))
