"""XISF, on files built to its specification."""

import hashlib
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from picture_files import copy_through, noise

from ebdeblur import InputError
from ebdeblur.files import default_suffix, read_picture

fits = pytest.importorskip("astropy.io.fits")

CODECS = {"zlib+sh": zlib.compress, "lz4": imagecodecs.lz4_encode, "zstd+sh": imagecodecs.zstd_encode}


def xisf(planes, codec=None, children=""):
    data = planes.tobytes()
    attributes = f'colorSpace="{"RGB" if len(planes) == 3 else "Gray"}"'
    if codec:
        attributes += f' compression="{codec}:{len(data)}:2"'
        data = CODECS[codec](data[::2] + data[1::2] if "+" in codec else data)
    geometry = ":".join(map(str, planes.shape[::-1]))
    xml = f"""<xisf xmlns="http://www.pixinsight.com/xisf" version="1.0"><Image geometry="{geometry}" {attributes}
    sampleFormat="UInt16" location="attachment:1024:{len(data)}" checksum="sha-1:{hashlib.sha1(data).hexdigest()}"
    >{children}</Image></xisf>""".encode()
    return (b"XISF0100" + len(xml).to_bytes(8, "little") + xml).ljust(1024, b"\0") + data


@pytest.mark.parametrize("codec", [None, *CODECS])
@pytest.mark.parametrize("channels", [1, 3])
def test_it_comes_out_as_fits_with_its_keywords(tmp_path, codec, channels):
    planes, source = noise((channels, 6, 7), "uint16"), tmp_path / "a.xisf"
    cards = [("OBJECT", "'M 13'"), ("EXPTIME", "30."), ("BITPIX", "8"), ("HISTORY", "")]
    source.write_bytes(
        xisf(planes, codec, "".join(f'<FITSKeyword name="{n}" value="{v}" comment="c"/>' for n, v in cards))
    )
    output, warnings = copy_through(source, f"out{default_suffix(source)}")
    data, header = fits.getdata(output, header=True)
    assert_array_equal(data, np.squeeze(planes))
    assert (header["OBJECT"], header["EXPTIME"], header["HISTORY"][0], warnings) == ("M 13", 30, "c", [])


def test_its_mosaic_and_its_checksum(tmp_path):
    source = tmp_path / "a.xisf"
    source.write_bytes(
        xisf(noise((1, 6, 8), "uint16"), children='<ColorFilterArray pattern="GRBG" width="2" height="2"/>')
    )
    assert read_picture(source).mosaic == "GRBG"
    source.write_bytes(source.read_bytes()[:-2] + b"xx")
    with pytest.raises(InputError, match="checksum"):
        read_picture(source)
