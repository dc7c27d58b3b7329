"""FITS, checked with Astropy."""

import gzip
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from picture_files import copy_through, noise

from ebdeblur import InputError
from ebdeblur.files import check_writable_as, default_suffix, read_picture

fits = pytest.importorskip("astropy.io.fits")

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 250.4, "CDELT1": -1 / 3600, "CDELT2": 2 / 3600}


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.fits"


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint16", "uint32", "float32", "float64"])
def test_level_type_and_header_are_kept(source, dtype):
    stored = noise((9, 12), dtype)
    fits.writeto(source, stored, fits.Header({**SKY, "SATURATE": 50000}), checksum=True)
    picture = read_picture(source)
    assert_array_equal(picture.pixels, stored, strict=True)
    assert (picture.saturation, picture.pixel_size[:2]) == (50000, pytest.approx((2, 1)))
    output, _ = copy_through(source, "out.fits", history="ebdeblur restore =né\nx.fits")
    data, header = fits.getdata(output, header=True)
    assert_array_equal(data, stored)
    assert data.dtype.name == dtype
    assert {key: header[key] for key in SKY} == pytest.approx(SKY)
    assert list(header["HISTORY"]) == ["ebdeblur restore =n\\xe9\\nx.fits"]
    assert "CHECKSUM" not in header


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_scaled_integers_and_blanks(source, dtype):
    codes = np.array([[-32768, -100], [0, 32767]], np.int16)
    unit = fits.PrimaryHDU(codes)
    unit.header.update(BSCALE=0.25, BZERO=1500, BLANK=-32768)
    unit.writeto(source)
    levels = [[np.nan, 1475], [1500, 9691.75]]
    picture = read_picture(source)
    assert_allclose(picture.pixels, levels)
    assert np.isnan(picture.pixels).tolist() == [[True, False], [False, False]]
    output, warnings = copy_through(source, "out.fits", dtype=dtype)
    assert_allclose(fits.getdata(output), levels)
    assert (fits.getheader(output)["BITPIX"], warnings) == (-32 if dtype else 16, [])


def test_unsigned_input_written_as_float_has_no_offset_left(source):
    fits.writeto(source, noise((5, 6), "uint16"))
    assert_array_equal(
        fits.getdata(copy_through(source, "out.fits", dtype="float32")[0]), noise((5, 6), "uint16")
    )


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize("dtype", ["int16", "uint16"])
def test_an_image_in_an_extension_keeps_its_neighbours(source, kind, dtype):
    stored = noise((9, 12), dtype)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])], name="STARS")
    image = getattr(fits, kind)(stored.copy(), fits.Header(SKY), name="SCI")
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M13"}))
    fits.HDUList([primary, table, image, fits.ImageHDU(np.ones((2, 2)), name="ERR")]).writeto(source)
    assert "first of the file's 2" in read_picture(source).notes[0]
    with fits.open(copy_through(source, "out.fits")[0]) as units:
        units.verify("exception")
        assert [unit.name for unit in units] == ["PRIMARY", "STARS", "SCI", "ERR"]
        assert_array_equal(units["SCI"].data, stored)
        assert (units[0].header["OBJECT"], units["SCI"].header["CRVAL1"]) == ("M13", 250.4)
        assert (units["STARS"].data["flux"][0], units["ERR"].data.sum()) == (1.5, 4)


def test_a_gzipped_cube_of_three_planes_is_not_colour(source):
    fits.writeto(source, noise((3, 10, 11), "float32"))
    zipped = source.with_name("in.fits.gz")
    zipped.write_bytes(gzip.compress(source.read_bytes()))
    assert (read_picture(zipped).axes, default_suffix(zipped)) == ("ZYX", ".fits")
    assert_array_equal(fits.getdata(copy_through(zipped, "out.fits")[0]), noise((3, 10, 11), "float32"))


def test_cards_that_break_the_standard_do_not_stop_the_output(source):
    fits.writeto(source, noise((5, 6)), fits.Header({"AAAAAAAA": 1, "BBBBBBBB": 2, "OBSERVER": "xx"}))
    broken = source.read_bytes().replace(b"AAAAAAAA=  ", b"a key!  = '").replace(b"'xx", b"'\xe9\t")
    source.write_bytes(broken.replace(b"BBBBBBBB=    ", b"CTYPE1  = RA "))
    assert_array_equal(read_picture(copy_through(source, "out.fits")[0]).pixels, noise((5, 6)))


def test_unusable_files(source):
    fits.writeto(source, noise((100, 100), "float32"))
    whole = source.read_bytes()
    for content, cause in [
        (whole[:10000], "truncated"),
        (whole[:1000], "truncated"),
        (whole.replace(b"     100", b"  100000"), "--max-pixels"),
        (fits.PrimaryHDU().header.tostring().encode(), "no image"),
    ]:
        source.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_picture(source)


def test_the_missing_extra_is_named(source, monkeypatch):
    fits.writeto(source, noise((5, 6)))
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    for action in (read_picture, check_writable_as):
        with pytest.raises(InputError, match="`fits` extra"):
            action(source)
