"""The flags, errors, weights, sums and colour pattern that come with a FITS image."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from picture_files import noise

from ebdeblur.files import read_picture

fits = pytest.importorskip("astropy.io.fits")

SKY = noise((16, 16), "float32")
BITS = np.zeros((16, 16), "i4")
BITS[0] = 1 << np.arange(16)


def read(tmp_path, *units, name="in.fits", **primary):
    extensions = [fits.ImageHDU(data, fits.Header(header)) for data, header in units]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), *extensions]).writeto(tmp_path / name)
    return read_picture(tmp_path / name)


@pytest.mark.parametrize(
    ("primary", "header", "sound"),
    [
        ({}, {"EXTNAME": "DQ"}, []),
        ({"TELESCOP": "HST"}, {"EXTNAME": "DQ"}, [6]),
        ({"TELESCOP": "HST", "DETECTOR": "IR"}, {"EXTNAME": "DQ"}, [6, 13]),
        ({"TELESCOP": "JWST"}, {"EXTNAME": "DQ"}, [*range(1, 9), *range(10, 16)]),
        ({}, {"EXTTYPE": "MASK", "MP_BAD": 0, "MP_CR": 3, "HIERARCH MP_DETECTED": 5}, [1, 2, *range(4, 16)]),
        ({}, {"EXTNAME": "MSK", "DES_EXT": "MASK"}, [5, 11, 12, 13, 14]),
    ],
)
def test_only_flags_that_spoil_a_pixel_count(tmp_path, primary, header, sound):
    picture = read(tmp_path, (SKY, {"EXTNAME": "SCI"}), (BITS, header), **primary)
    assert np.flatnonzero(picture.weight[0]).tolist() == sound
    assert picture.weight[1:].all()
    assert "weighted by the file's" in picture.notes[0]


@pytest.mark.parametrize(
    ("header", "power"),
    [
        ({"EXTNAME": "ERR"}, 1),
        ({"EXTNAME": "VARIANCE"}, 2),
        ({"EXTNAME": "WHT"}, -2),
        ({"EXTNAME": "UNCERT", "UTYPE": "InverseVariance"}, -2),
        ({"EXTNAME": "UNCERT", "UTYPE": "VarianceUncertainty"}, 2),
    ],
)
def test_every_form_of_error_gives_one_weight(tmp_path, header, power):
    error = np.full(SKY.shape, 3.0)
    error[0, :4] = 1, 6, 30, np.nan
    picture = read(tmp_path, (error**power, header), (SKY, {"EXTNAME": "SCI"}))
    assert_array_equal(picture.pixels, SKY)
    assert_allclose(picture.weight[0, :5], [1, 0.25, 0.01, 0, 1], rtol=1e-6)


def test_another_chips_flags_and_an_unfilled_error_plane_are_not_used(tmp_path):
    units = [(SKY, "SCI", 1), (0 * SKY, "ERR", 1), (BITS, "DQ", 2), (BITS, "CHIP2.DQ", 1)]
    assert read(tmp_path, *((data, {"EXTNAME": n, "EXTVER": v}) for data, n, v in units)).weight is None


def test_a_mask_that_marks_the_good_pixels(tmp_path):
    good = BITS == 0
    picture = read(tmp_path, (SKY * good, {}), (good.astype("u1"), {"EXTNAME": "MASK"}))
    assert_array_equal(picture.weight, good)
    picture = read(tmp_path, (SKY, {}), (np.ones_like(BITS), {"EXTNAME": "MASK"}), name="all.fits")
    assert picture.weight is None and "not used" in picture.notes[0]


def test_decams_flags_lie_in_a_file_beside_the_image(tmp_path):
    read(tmp_path, (BITS, {"EXTNAME": "N6"}), name="c4d_130901_012345_ood_g_v1.fits")
    picture = read(tmp_path, (SKY, {"EXTNAME": "N6"}), name="c4d_130901_012345_ooi_g_v1.fits")
    assert_array_equal(picture.weight, BITS == 0)


@pytest.mark.parametrize(
    ("cards", "mosaic"),
    [({}, "RGGB"), ({"XBAYROFF": 1}, "GRBG"), ({"YBAYROFF": 1}, "GBRG"), ({"ROWORDER": "BOTTOM-UP"}, "GBRG")],
)
def test_the_bayer_pattern_is_that_of_the_first_stored_pixels(tmp_path, cards, mosaic):
    assert read(tmp_path, (SKY, {"BAYERPAT": "RGGB", **cards})).mosaic == mosaic


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
def test_a_failed_checksum_is_a_warning(tmp_path, kind):
    path = tmp_path / "in.fits"
    unit = getattr(fits, kind)(noise((16, 16), "int16"), fits.Header({"OBJECT": "M13"}))
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(path, checksum=True)
    whole = path.read_bytes()
    assert (read_picture(path).warnings, read_picture(path).notes) == ((), ())
    path.write_bytes(whole.replace(b"M13", b"M14"))
    assert not read_picture(path).warnings and "CHECKSUM" in read_picture(path).notes[0]
    path.write_bytes(whole[:-1] + b"\1")
    assert "checksum" in read_picture(path).warnings[0]
