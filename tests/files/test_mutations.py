"""Seeded damage to files of every format that ebdeblur parses itself: each ends in a result or a named error.

EBDEBLUR_MUTATIONS sets how many are tried of each.
"""

import io
import json
import os
import re
import struct
import zlib
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
from picture_files import noise
from PIL import Image, PngImagePlugin

from ebdeblur import InputError, UsageError, files
from ebdeblur.problem.blurs import Measured, parse_blur
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.run.request import kernel_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

COUNT = int(os.environ.get("EBDEBLUR_MUTATIONS", 40))
LIMIT = 10**5
NUMBERS = (b"0", b"-1", b"1e999", b"nan", b"99999999", b"9" * 40, b"", b"1,5", b'""', b"[]", b"null", b"{}")


def mutations(data):
    random = np.random.default_rng(zlib.crc32(data[:8]))
    numbers = list(re.finditer(rb"\d+(\.\d+)?", data))
    for _ in range(COUNT):
        at, kind = int(random.integers(len(data))), random.integers(5)
        if kind == 0:
            yield data[:at] + data[at + int(random.integers(1, 40)) :]
        elif kind == 1:
            yield (
                data[:at]
                + random.choice([b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\1\0\1\0"]).ljust(4, b"\0")
                + data[at + 4 :]
            )
        elif kind == 2 and numbers:
            found = numbers[random.integers(len(numbers))]
            new = NUMBERS[random.integers(len(NUMBERS))]
            yield (
                data[: found.start()]
                + new
                + data[found.start() + max(len(found[0]), len(new) * (b"\0" in data)) :]
            )
        else:
            yield data[:at] + random.bytes(1) + data[at + 1 :]


def with_sound_sums(png):
    """Or the damage would never get past the chunks' checksums."""
    png, at = bytearray(png), 8
    while at + 12 <= len(png) and (end := at + 8 + int.from_bytes(png[at : at + 4], "big")) + 4 <= len(png):
        png[end : end + 4], at = struct.pack(">I", zlib.crc32(png[at + 4 : end])), end + 4
    return bytes(png)


def by_pillow(format, **options):
    exif, file = Image.Exif(), io.BytesIO()
    exif.update({274: 6, 315: "me", 282: 72.0, 283: 72.0, 34665: {40962: 4, 40963: 3}, 34853: {1: "N"}})
    Image.fromarray(noise((3, 4, 3))).save(
        file, format, exif=exif.tobytes(), dpi=(72, 96), icc_profile=b"profile", **options
    )
    return file.getvalue()


def png():
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", '<x tiff:Orientation="6"/>', zip=True)
    info.add_text("Raw profile type iptc", "\niptc\n2\n1c02\n", zip=True)
    info.add(b"cICP", b"\x09\x10\0\1")
    return by_pillow("PNG", pnginfo=info)


def tiff(shape=(2, 3, 5), **options):
    file = io.BytesIO()
    tifffile.imwrite(file, noise(shape), resolution=(4, 5), **options)
    return file.getvalue()


TAGS = [(42113, "s", 0, "7"), (33550, "d", 3, (1, 2, 3)), (315, "s", 0, "me"), (318, "2I", 2, (1, 3, 1, 4))]
OME = {
    "axes": "CYX",
    "UUID": "urn:uuid:1",
    "PhysicalSizeX": 0.1,
    "Channel": {"EmissionWavelength": [500, 600]},
}
PICTURES = {
    "png": png,
    "jpg": lambda: by_pillow("JPEG", optimize=True),
    "exif.tif": lambda: by_pillow("TIFF"),
    "tif": lambda: tiff((3, 4, 4), photometric="rgb", extrasamples=[0], extratags=TAGS, byteorder=">"),
    "imagej.tif": lambda: tiff(
        imagej=True, metadata={"axes": "ZYX", "unit": "um", "spacing": 2, "Info": "i"}
    ),
    "ome.tif": lambda: tiff(ome=True, metadata=OME),
    "pgm": lambda: b"P2\n# c\n3 2\n1023\n1 2 3\n400 500 600\n",
    "jxl": lambda: bytes(imagecodecs.jpegxl_encode(noise((3, 4, 4)), lossless=True, usecontainer=True)),
    "jp2": lambda: bytes(imagecodecs.jpeg2k_encode(noise((3, 4, 4)))),
}


@pytest.mark.parametrize("kind", PICTURES)
def test_a_picture_that_is_read_can_be_written(tmp_path, kind):
    source, results = tmp_path / f"in.{kind}", 0
    for data in mutations(PICTURES[kind]()):
        source.write_bytes(with_sound_sums(data) if kind == "png" else data)
        files.files_behind(source)
        try:
            picture, results = files.read_picture(source, LIMIT), results + 1
        except InputError:
            continue
        files.write_picture(tmp_path / "sd.tif", picture.pixels, files.derived(picture), "float32")
        for ending in (files.default_suffix(source), ".ome.tif"):
            output = tmp_path / f"out{ending}"
            warnings = files.write_picture(output, picture.pixels, picture)
            assert not [w for w in warnings if "cannot be written" in w], data
            assert files.read_picture(output).pixels.size == picture.pixels.size, data
    assert results, "no mutation got past the first check"


HEADER = b"""ENVI\nsamples = 3\nlines = 2\nbands = 4\ndata type = 2\ninterleave = bil\nbyte order = 0
data ignore value = -9999\nreflectance scale factor = 10000\nbbl = {1, 0,\n 1, 1}\n"""
REPORT = {
    "format": 1,
    "blur": {"family": "moffat", "width": [1.5, 2], "shape": 3},
    "noise": {"family": "gaussian", "sigma": 2},
}
MEASURED = {"format": 1, "blur": {"family": Measured.family, "kernel": [[0.25, 0.25], [0.5, 0]]}}
TEXTS = [
    (HEADER, lambda path: files.read_cube(path, LIMIT)),
    (b'title\nwavelength;"a b";c\n400;0,5;1.234,5\n410;nan;2e-3\n', files.read_library),
    (b"0.1, 0.2, 0.1\n0.2, 1, 0.2\n0.1, 0.2, 0.1\n", files.read_psf),
    (b"stage,channel,iteration,g\nsapg,0,1,2.5\nsolve,0,2,\n", files.read_trace),
    (b'blur = "disk:radius=4"\nseed = 3\ntolerance = 0.001\n', files.read_model_file),
    *(
        (json.dumps(report).encode(), lambda path: kernel_of(files.read_report(path)))
        for report in (REPORT, MEASURED)
    ),
]


@pytest.mark.parametrize(("text", "read"), TEXTS, ids=range(len(TEXTS)))
def test_text_files(tmp_path, text, read):
    (tmp_path / "in.img").write_bytes(noise(24, "int16").tobytes())
    path = tmp_path / ("in.hdr" if text is HEADER else "text")
    path.write_bytes(text)
    assert read(path) is not None
    for data in mutations(text):
        path.write_bytes(data)
        with suppress(InputError, UsageError):
            read(path)


@pytest.mark.parametrize(
    ("spec", "parse"),
    [
        (b"motion:length=5..30,angle=12.5,support=31", parse_blur),
        (b"poisson:gain=2,offset=-3..4,sigma=0", parse_noise),
        (b"wavelet:levels=3,theta=0.1", parse_prior),
    ],
)
def test_specs(spec, parse):
    assert parse(spec.decode()).values
    for data in mutations(spec):
        with suppress(UsageError):
            assert np.isfinite(list(parse(data.decode("latin-1")).values.values())).all()


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (files.read_model_file, "x = 1\n" * 2**22, "limit of 16 MiB"),
        (files.read_model_file, "tolerance = 0,01\n", "decimal point"),
        (files.read_psf, "1," * 17_000_000, "too many for text"),
        (files.read_psf, "1\n" * 17_000_000, "too many for text"),
        (lambda path: files.read_psf(path, 8), "1 2 3\n" * 3, "--max-pixels"),
        (lambda path: files.read_library(path, 8), "1 2 3\n" * 10**4, "--max-pixels"),
        (files.read_report, '{"a":' * 10**5, "damaged"),
        (files.read_report, '{"format": 1, "blur": 3}', "blur"),
    ],
    ids=range(8),
)
def test_absurd_text_is_refused_by_name(tmp_path, read, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises((InputError, UsageError), match=cause):
        read(tmp_path / "a.txt")
