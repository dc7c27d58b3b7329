"""AVIF, HEIC, JPEG XL, JPEG 2000, WebP and PNM: depth, colour, orientation, lossiness and limits."""

import io
import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from picture_files import copy_through, noise
from PIL import Image, ImageOps
from scipy.ndimage import gaussian_filter

from ebdeblur import InputError
from ebdeblur.files import default_suffix, read_picture, write_picture

# No permissively licensed library writes HEIC, so RAMP is stored: in 8 bits with orientation 6, and in 10 as PQ.
HEIC = Path(__file__).parent / "heic"
_Y, _X = np.mgrid[:32, :48]
RAMP = np.dstack([_X / 47, _Y / 31, 1 - _X / 47])
PHOTO = (gaussian_filter(noise((64, 64, 3)) * 1.0, (2, 2, 0)) * 2 - 128 + noise((64, 64, 3)) % 5).astype(
    np.uint8
)
ENCODERS = {
    "avif": lambda values, bits: imagecodecs.avif_encode(
        values, 100, bitspersample=bits, speed=10, numthreads=1
    ),
    "jxl": lambda values, bits: imagecodecs.jpegxl_encode(
        values, lossless=True, bitspersample=bits, effort=1
    ),
}


def saved(tmp_path, data, name="in.bin"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


def by_pillow(values, format, mode=None, **options):
    file = io.BytesIO()
    image = Image.frombytes(mode, values.shape[1::-1], values.tobytes()) if mode else Image.fromarray(values)
    image.save(file, format, **options)
    return file.getvalue()


@pytest.mark.parametrize("format", ENCODERS)
@pytest.mark.parametrize(("bits", "samples"), [(10, ()), (10, (3,)), (12, (4,))])
def test_deep_values_stay_in_an_array_and_fill_a_picture(tmp_path, format, bits, samples):
    stored = noise((18, 25, *samples), "uint16") >> (16 - bits)
    source = saved(tmp_path, ENCODERS[format](stored, bits))
    picture, notes = read_picture(source), []
    assert (default_suffix(source), picture.saturation, picture.lossy) == (".png", 2**bits - 1, False)
    assert_array_equal(np.load(copy_through(source, "out.npy")[0]), stored[..., :3] if samples else stored)
    assert write_picture(tmp_path / "out.png", picture.pixels, picture, notes=notes) == []
    assert_allclose(imagecodecs.imread(tmp_path / "out.png"), stored * (65535 / (2**bits - 1)), atol=0.51)
    assert f"{bits}-bit values were scaled to 0..65535" in notes[0]


def test_heic_is_turned_once_and_keeps_its_exif(tmp_path):
    pytest.importorskip("pi_heif")
    source = saved(tmp_path, (HEIC / "turned.heic").read_bytes())
    assert read_picture(source).lossy
    with Image.open(copy_through(source, "out.png")[0]) as output:
        assert output.getexif()[315] == "A. Test"
        assert_allclose(ImageOps.exif_transpose(output), np.rot90(255 * RAMP, -1), atol=20)
    with pytest.raises(InputError, match="--max-pixels"):
        read_picture(source, max_pixels=1000)


def test_deep_heic_keeps_its_depth_and_its_colour_description(tmp_path):
    pytest.importorskip("pi_heif")
    source = saved(tmp_path, (HEIC / "deep.heic").read_bytes())
    assert_allclose(read_picture(source).pixels, 1023 * RAMP, atol=12)
    assert b"cICP\x09\x10\0\1" in copy_through(source, "out.png")[0].read_bytes()
    assert "colour description" in copy_through(source, "out.tif")[1][0]


@pytest.mark.parametrize(
    ("head", "module", "words"),
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "pi_heif", "HEIC.*photo"),
        (b"FUJIFILMCCD-RAW ", "rawpy", "raw.*photo"),
        (b"\0\0\0\x18ftypcrx \0\0\0\1crx isom", "rawpy", "raw.*photo"),
        (b"ZISRAWFILE", "pylibCZIrw.czi", "CZI.*microscopy"),
        (b"\xda\xce\xbe\x0a", "nd2", "ND2.*microscopy"),
        (b"\x70\0\0\0\1\1\0\0\x2a", "liffile", "LIF.*microscopy"),
    ],
)
def test_a_missing_extra_is_named_with_its_format(tmp_path, monkeypatch, head, module, words):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{words}.*pip install 'ebdeblur\["):
        read_picture(saved(tmp_path, head + bytes(500)))


@pytest.mark.parametrize("format", ["AVIF", "JXL"])
def test_orientation_and_text_come_through(tmp_path, format):
    exif = Image.Exif()
    exif[274], exif[315] = 6, "山田".encode()
    data = by_pillow(PHOTO[:32], format.replace("JXL", "JPEG"), exif=exif, quality=98, subsampling="4:4:4")
    source = saved(tmp_path, imagecodecs.jpegxl_encode_jpeg(data) if format == "JXL" else data)
    assert (read_picture(source).jpeg_tables is None) == (format == "AVIF")
    with Image.open(copy_through(source, "out.png")[0]) as output:
        assert_allclose(ImageOps.exif_transpose(output), np.rot90(PHOTO[:32], -1), atol=10)


@pytest.mark.parametrize(
    ("encode", "lossy"),
    [
        (lambda: by_pillow(PHOTO, "WEBP"), True),
        (lambda: by_pillow(np.dstack([PHOTO, PHOTO[..., 0]]), "WEBP"), True),
        (lambda: by_pillow(PHOTO, "WEBP", lossless=True), False),
        (lambda: by_pillow(PHOTO, "AVIF", speed=10), True),
        (lambda: by_pillow(PHOTO[..., 0].copy(), "AVIF", speed=10), True),
        (lambda: imagecodecs.jpegxl_encode(PHOTO, distance=1, effort=3), True),
        (lambda: imagecodecs.jpegxl_encode(PHOTO, lossless=True), False),
        (lambda: by_pillow(PHOTO, "JPEG2000", quality_layers=[10]), True),
        (lambda: by_pillow(PHOTO, "JPEG2000"), False),
    ],
)
def test_lossy_coding_is_known_and_the_limit_comes_first(tmp_path, encode, lossy):
    source = saved(tmp_path, encode())
    assert read_picture(source, max_pixels=64 * 64).lossy == lossy
    with pytest.raises(InputError, match="--max-pixels"):
        read_picture(source, max_pixels=64 * 64 - 1)


@pytest.mark.parametrize("shape", [(8, 8), (40, 48), (300, 7), (90, 160), (600, 3)])
def test_jpeg_xls_header_gives_the_size_in_each_of_its_forms(tmp_path, shape):
    source = saved(
        tmp_path, imagecodecs.jpegxl_encode(np.zeros(shape, np.float32), effort=1, usecontainer=True)
    )
    assert (read_picture(source).pixels.shape, default_suffix(source)) == (shape, ".tif")
    with pytest.raises(InputError, match=f"has {shape[0] * shape[1]:,} pixels"):
        read_picture(source, max_pixels=1)


def test_the_limit_holds_for_what_a_container_hides(tmp_path):
    jp2 = imagecodecs.jpeg2k_encode(PHOTO).replace(b"ihdr\0\0\0\x40\0\0\0\x40", b"ihdr\0\0\0\4\0\0\0\4")
    png = by_pillow(PHOTO, "PNG")[:100]  # cut short, so decoding it would give another error
    icon = struct.pack("<3H4B2H2I", 0, 1, 1, 4, 4, 0, 0, 1, 32, len(png), 22) + png
    np.savez_compressed(tmp_path / "a.npz", PHOTO)
    for data in (jp2, icon, (tmp_path / "a.npz").read_bytes()):
        with pytest.raises(InputError, match="4,096 pixels"):
            read_picture(saved(tmp_path, data), max_pixels=100)


def test_jpeg_2000s_fourth_component_is_what_the_file_says(tmp_path):
    inks = noise((16, 16, 4))
    cmyk = saved(tmp_path, by_pillow(inks, "JPEG2000", "CMYK"))
    assert_array_equal(read_picture(cmyk).pixels, Image.open(cmyk).convert("RGB"))
    assert_array_equal(read_picture(saved(tmp_path, by_pillow(inks, "JPEG2000"))).alpha, inks[..., 3])
    bands = saved(tmp_path, by_pillow(inks, "JPEG2000", no_jp2=True))
    assert (read_picture(bands).axes, read_picture(bands).alpha, default_suffix(bands)) == (
        "CYX",
        None,
        ".tif",
    )


@pytest.mark.parametrize(("kind", "shape"), [(2, (3, 4)), (3, (3, 4, 3))])
def test_plain_pnm_is_not_rescaled(tmp_path, kind, shape):
    stored = noise(shape, "uint16") >> 6
    text = f"P{kind}\r\n# by hand\r\n4 3 1023\r\n" + " \r\n".join(map(str, stored.flat))
    assert_array_equal(read_picture(saved(tmp_path, text.encode())).pixels, stored, strict=True)
    for fault, cause in (
        (text[:-12], "truncated"),
        (text + ".5", "whole number"),
        (text + "0000", "maximum"),
    ):
        with pytest.raises(InputError, match=cause):
            read_picture(saved(tmp_path, fault.encode()))


def test_depth_that_pillow_cuts_is_noted(tmp_path):
    assert "cut to 8 bits" in read_picture(saved(tmp_path, by_pillow(PHOTO, "SGI", bpc=2))).notes[0]
