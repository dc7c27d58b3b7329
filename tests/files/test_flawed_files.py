"""Files that are odd or a little damaged, and that the first release read: none of them is refused."""

import io
import json
import struct
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from picture_files import copy_through, noise
from PIL import Image

from ebdeblur import InputError, files
from ebdeblur.files.psf_stack import stack_behind

GREY, RGB, FOUR = noise((16, 20)), noise((16, 20, 3)), noise((16, 20, 4))
JP2 = bytes(imagecodecs.jpeg2k_encode(RGB, codecformat="jp2"))
TEXT = " ".join(map(str, GREY.flat)).encode()


def saved(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name


def by_pillow(pixels, format, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def tiff(pixels, *tags, **options):
    tifffile.imwrite(file := io.BytesIO(), pixels, extratags=tags, metadata=None, **options)
    return file.getvalue()


def jp2_in(space):
    at = JP2.index(b"colr") + 7
    return JP2[:at] + struct.pack(">I", space) + JP2[at + 4 :]


def png_with_its_header_second():
    png = by_pillow(GREY, "PNG", dpi=(72, 72))
    return png[:8] + png[33:54] + png[8:33] + png[54:]


def tiff_marked_as_a_mask():
    entry = struct.pack("<HHI", 254, 4, 1)
    return tiff(GREY, subfiletype=2, byteorder="<").replace(entry + b"\2", entry + b"\4")


def fits_with_errors():
    units = fits.HDUList([fits.PrimaryHDU(GREY), fits.ImageHDU(np.ones(GREY.shape), name="ERR")])
    units.writeto(file := io.BytesIO())
    return file.getvalue()


PICTURES = {
    "late-header.png": (png_with_its_header_second, GREY, None),
    "maximum.pgm": (lambda: b"P5 20 16 0\n" + GREY.tobytes(), GREY, "maximum value is 0"),
    "comment.pgm": (lambda: b"P5 #" + b"x" * 10**5 + b"\n20 16 255\n" + GREY.tobytes(), GREY, None),
    "signed.pgm": (lambda: b"P2 20 16 255\n+" + TEXT + b"\nthe end\n", GREY, None),
    "lab.jp2": (lambda: jp2_in(14), RGB, "colour space 14"),
    "three-inks.jp2": (lambda: jp2_in(12), RGB, "not four inks"),
    "tail.jp2": (lambda: JP2 + b"trailing bytes", RGB, None),
    "plain.nd2": (lambda: JP2, RGB, None),
    "frames.nd2": (lambda: JP2 + JP2[JP2.index(b"jp2c") - 4 :], RGB, "first of its 2 images"),
    "developed.nef": (lambda: tiff(RGB, (271, "s", 0, "Maker")), RGB, "read as a plain TIFF"),
    "x-trans.tif": (
        lambda: tiff(GREY, (33421, "H", 2, (6, 6)), (33422, "B", 36, b"\1\0\2" * 12)),
        GREY,
        "mosaic",
    ),
    "one-colour.tif": (lambda: tiff(GREY, (33422, "H", 1, 1)), GREY, "mosaic"),
    "no-data.tif": (lambda: tiff(GREY, (42113, "s", 0, "none")), GREY, "'none', is not a number"),
    "tile.tif": (lambda: tiff(GREY, tile=(4112, 4096), compression="zlib"), GREY, None),
    "mask.tif": (tiff_marked_as_a_mask, GREY, None),
    "cut-errors.fits": (lambda: fits_with_errors()[:-2000], GREY, "ERR: is truncated"),
    "unquoted.fits": (lambda: fits_with_errors().replace(b"'ERR     '", b"'ERR      "), GREY, None),
}


@pytest.mark.parametrize("name", PICTURES)
def test_the_pixels_are_read_and_a_doubt_is_a_warning(tmp_path, name):
    content, pixels, doubt = PICTURES[name]
    picture = files.read_picture(saved(tmp_path, name, content()))
    assert_array_equal(picture.pixels, pixels)
    assert [doubt in warning for warning in picture.warnings] == [True] * bool(doubt)


def test_a_tiff_named_as_a_raw_file_needs_no_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    (warning,) = files.read_picture(saved(tmp_path, "a.nef", PICTURES["developed.nef"][0]())).warnings
    assert "`photo` extra" in warning


@pytest.mark.parametrize(
    "encode",
    [lambda: JP2, lambda: by_pillow(RGB, "AVIF"), lambda: imagecodecs.jpegxl_encode(RGB, usecontainer=True)],
)
def test_a_container_may_have_a_tail_but_not_be_cut(tmp_path, encode):
    data = bytes(encode())
    whole = files.read_picture(saved(tmp_path, "a", data))
    assert_array_equal(
        files.read_picture(saved(tmp_path, "a", data + b"trailing bytes")).pixels, whole.pixels
    )
    with pytest.raises(InputError, match="truncated"):
        files.read_picture(saved(tmp_path, "a", data[:-60]))


def test_a_damaged_weight_file_does_not_cost_the_image(tmp_path):
    fits.writeto(tmp_path / "a.fits", GREY)
    saved(tmp_path, "a.weight.fits", b"")
    (warning,) = files.read_picture(tmp_path / "a.fits").warnings
    assert "a.weight.fits" in warning


def test_max_pixels_raises_the_limits_on_tiles_and_planes(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="--max-pixels"):
        files.read_picture(saved(tmp_path, "a.tif", PICTURES["tile.tif"][0]()), 1000)
    monkeypatch.setattr("ebdeblur.files.pictures.tiff.reader.MOST_PLANES", 4)
    tifffile.imwrite(tmp_path / "a.ome.tif", noise((6, 8, 9)))
    with pytest.raises(InputError, match=r"6 planes.*--max-pixels"):
        files.read_picture(tmp_path / "a.ome.tif")
    assert len(files.read_picture(tmp_path / "a.ome.tif", 2 * 10**9).pixels) == 6


@pytest.mark.parametrize(
    ("content", "pixels"),
    [
        (lambda pixels: tiff(pixels, photometric="rgb", extrasamples=[0]), FOUR),
        (lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k"), FOUR),
        (lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k"), FOUR[..., :2].copy()),
    ],
)
def test_an_undeclared_last_band_becomes_a_pngs_alpha(tmp_path, content, pixels):
    source = saved(tmp_path, "a", content(pixels))
    output, warnings = copy_through(source, "out.png")
    assert_array_equal(imagecodecs.png_decode(output.read_bytes()), pixels)
    assert "taken as alpha" in warnings[0]
    assert files.read_picture(copy_through(source, "out.jpg")[0]).axes.startswith("YX")


def test_a_deep_ppm_is_scaled_into_a_jpeg(tmp_path):
    source = saved(tmp_path, "a.ppm", b"P3 8 8 1023\n" + b"1023 512 100\n" * 64)
    assert_allclose(
        files.read_picture(copy_through(source, "out.jpg")[0]).pixels[0, 0], [255, 128, 25], atol=2
    )


def test_a_psf_may_be_huge_in_value_or_have_many_axes(tmp_path):
    np.save(tmp_path / "a.npy", GREY * 1e200)
    assert_allclose(files.read_psf(tmp_path / "a.npy").pixels, GREY / GREY.max())
    tifffile.imwrite(tmp_path / "a.tif", noise((2, 2, 5, 8, 9)), photometric="minisblack")
    assert stack_behind(tmp_path / "a.tif", files.read_psf(tmp_path / "a.tif"), 10**6) is None


@pytest.mark.parametrize(
    ("text", "shape"),
    [("1," * 40_000 + "1\n", (1, 40_001)), ("a remark\n" * 1500 + "1,2\n3,4\n", (2, 2))],
    ids=["wide", "long preamble"],
)
def test_a_large_table(tmp_path, text, shape):
    assert files.read_psf(saved(tmp_path, "a.csv", text.encode())).pixels.shape == shape


def test_max_pixels_raises_the_limit_on_cells(tmp_path, monkeypatch):
    monkeypatch.setattr("ebdeblur.files.tables.delimited._MOST_CELLS", 1000)
    path = saved(tmp_path, "a.csv", b"1,2\n" * 10_000)
    with pytest.raises(InputError, match="--max-pixels"):
        files.read_psf(path)
    assert files.read_psf(path, 10**10).pixels.size == 20_000


def test_a_long_model_file_and_a_long_report(tmp_path):
    assert files.read_model_file(saved(tmp_path, "a.toml", b"#" * 2**21 + b"\nseed = 1")) == {"seed": 1}
    report = {"format": 1, "noise": {"sigma": [1.5] * 20_000}}
    assert files.read_report(saved(tmp_path, "a.json", json.dumps(report).encode() + b" " * 2**26)) == report


def test_a_reports_damaged_entry_is_left_out_with_a_warning(tmp_path):
    report = files.read_report(saved(tmp_path, "a.json", b'{"format": 1, "notes": "mine", "warnings": 3}'))
    assert "notes" not in report
    assert ['"notes"' in warning for warning in report["warnings"]] == [False, True]


@pytest.mark.parametrize("line", ["bbl = {1, 0}", "bbl = {yes, no, yes}", "reflectance scale factor = -1"])
def test_an_envi_field_that_cannot_be_applied_is_named(tmp_path, line):
    header = f"ENVI\nsamples = 20\nlines = 16\nbands = 3\ndata type = 1\ninterleave = bip\n{line}\n"
    saved(tmp_path, "a.img", RGB.tobytes())
    assert_array_equal(files.read_cube(saved(tmp_path, "a.hdr", header.encode()), notes=(notes := [])), RGB)
    assert line.partition(" =")[0] in notes[0]
