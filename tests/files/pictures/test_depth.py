"""What is said of clipping, and the value that stands for no data."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from ebdeblur.files import Picture, read_picture, write_picture


def remarks(tmp_path, pixels, like, dtype=None):
    notes = []
    return write_picture(tmp_path / "a.tif", pixels, like, dtype, notes=notes), notes


def test_overshoot_in_a_photograph_is_only_a_note(tmp_path):
    like = Picture(np.zeros((10, 10), np.uint8), "YX", "png")
    warnings, notes = remarks(tmp_path, np.linspace(-90, 400, 100).reshape(10, 10), like)
    assert not warnings and "clipped to 0..255" in notes[0]


def test_a_type_too_narrow_for_the_input_is_a_warning(tmp_path):
    like = Picture(np.full((10, 10), 9000, np.uint16), "YX", "png")
    assert "100 values (100 %)" in remarks(tmp_path, like.pixels * 1.0, like, "uint8")[0][0]


@pytest.mark.parametrize(("peak", "warned"), [(65600, False), (131070, True)])
def test_a_measurement_warns_when_much_of_its_light_is_cut(tmp_path, peak, warned):
    star = np.full((10, 10), 1000.0)
    star[5, 5] = peak
    warnings, notes = remarks(tmp_path, star, Picture(np.zeros((10, 10), np.uint16), "YX", "tiff"))
    assert (len(warnings), len(notes)) == (warned, not warned)
    assert all("50 % of the light" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("dtype", "text", "output"),
    [
        ("uint16", "0", None),
        ("uint8", "255", None),
        ("int16", "-9999", None),
        ("int32", "-2147483647", None),
        ("uint64", str(2**64 - 1), None),
        ("float32", "-3.40282e+38", None),
        ("float32", "-9999", None),
        ("float32", "0", None),
        ("float64", "-1.7976931348623157e+308", "float32"),
        ("int16", "-9999", "uint8"),
    ],
)
def test_holes_stay_holes_and_nothing_else_becomes_one(tmp_path, dtype, text, output):
    stored = np.full((4, 5), 100, dtype)
    stored[0] = float(text) if "float" in dtype else int(text)
    tifffile.imwrite(tmp_path / "in.tif", stored, extratags=[(42113, "s", 0, text)])
    picture = read_picture(tmp_path / "in.tif")
    assert_array_equal(picture.weight, stored == 100)
    result = np.full(stored.shape, 100.0)
    result[0], result[1] = 7, float(text)  # the solver filled the holes, and other pixels hit the value
    write_picture(tmp_path / "out.tif", result, picture, output)
    again = read_picture(tmp_path / "out.tif")
    assert_array_equal(again.weight, picture.weight)
    assert output or np.array_equal(again.pixels[0], stored[0])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiffs_mosaic_turns_with_it_and_is_written_back(tmp_path, orientation):
    colours = np.tile(np.array([[1, 0], [2, 1]], np.uint8), (3, 3))[:5]
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 0, 2, 1)), (274, "H", 1, orientation)]
    tifffile.imwrite(tmp_path / "in.tif", colours, photometric="cfa", extratags=tags)
    picture = read_picture(tmp_path / "in.tif")
    assert picture.mosaic == "".join("RGB"[code] for code in picture.pixels[:2, :2].flat)
    write_picture(tmp_path / "out.tif", picture.pixels, picture)
    assert read_picture(tmp_path / "out.tif").mosaic == picture.mosaic
