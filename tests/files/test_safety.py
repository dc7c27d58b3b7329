"""Bad inputs, lossy outputs and interrupted writes."""

import errno
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from picture_files import copy_through, noise
from PIL import Image

from ebdeblur import InputError, UsageError
from ebdeblur.files import Picture, atomic, check_writable_as, read_picture, write_picture


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_picture(path)
    message = str(caught.value)
    assert path.name in message
    assert "\n" not in message
    return message


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".npy"])
@pytest.mark.parametrize("length", [12, 30, 1500])
def test_a_truncated_file(tmp_path, suffix, length):
    path = tmp_path / f"cut{suffix}"
    write_picture(path, noise((64, 64)))
    path.write_bytes(path.read_bytes()[:length])
    assert "truncated" in refusal(path).removeprefix(str(path))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"hello\n", "a text file"), (bytes(range(255, 0, -1)), "not a picture")],
)
def test_what_is_no_picture(tmp_path, content, cause):
    (tmp_path / "a.png").write_bytes(content)
    assert cause in refusal(tmp_path / "a.png")


def test_a_folder_and_a_missing_file(tmp_path):
    assert "is a folder" in refusal(tmp_path)
    assert "no such file" in refusal(tmp_path / "absent.png")
    with pytest.raises(InputError, match=r"two\\nlines"):
        read_picture(tmp_path / "two\nlines.png")


def test_a_name_like_a_url_is_a_local_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(noise((4, 5))).save(tmp_path / "imageio:camera.bmp")
    assert read_picture("imageio:camera.bmp").pixels.shape == (4, 5)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.save(tmp_path / "a.npy", np.array([Marker()]))
    np.savez(tmp_path / "a.npz", np.array([Marker()]))
    assert "pickled Python objects" in refusal(tmp_path / "a.npy")
    refusal(tmp_path / "a.npz")
    assert not (tmp_path / "unpickled").exists()


def test_a_header_that_claims_too_much(tmp_path):
    side = 100_000
    (tmp_path / "a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II5B", side, side, 8, 0, 0, 0, 0)
    )
    (tmp_path / "a.pgm").write_bytes(b"P5 100000 100000 255 ")
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
        )
    tifffile.imwrite(tmp_path / "a.tif", noise((8, 8)), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(side)
    for path in tmp_path.iterdir():
        assert "limit of 1 gigapixel; --max-pixels" in refusal(path)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".npy"])
def test_the_limit_counts_pixels_not_samples(tmp_path, suffix):
    write_picture(tmp_path / f"a{suffix}", noise((10, 10, 3)))
    assert read_picture(tmp_path / f"a{suffix}", max_pixels=100).axes == "YXS"
    with pytest.raises(InputError, match="limit"):
        read_picture(tmp_path / f"a{suffix}", max_pixels=99)


@pytest.mark.parametrize(
    ("shape", "dtype", "axes"),
    [
        ((5, 3), ">f8", "YX"),
        ((3, 10, 11), "u1", "ZYX"),
        ((10, 11, 3), "f4", "YXS"),
        ((10, 11, 4), "u1", "YXS"),
        ((10, 11, 2), "u2", "CYX"),
        ((10, 11, 1), "f2", "CYX"),
        ((2, 10, 11, 3), "i4", "ZYXS"),
    ],
)
def test_npy_axes_follow_from_the_shape(tmp_path, shape, dtype, axes):
    stored = noise(shape, dtype)
    np.save(tmp_path / "in.npy", stored)
    assert read_picture(tmp_path / "in.npy").axes == axes
    assert_array_equal(np.load(copy_through(tmp_path / "in.npy", "out.npy")[0]), stored)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "uint32", "int64", "uint64"])
def test_clipping_never_wraps_and_is_reported(tmp_path, dtype):
    warnings = write_picture(tmp_path / "a.npy", np.array([[-1e30, 2.6, 1e30]], np.float32), dtype=dtype)
    low, middle, high = np.load(tmp_path / "a.npy")[0].tolist()
    assert (low, middle) == (np.iinfo(dtype).min, 3)
    assert high == pytest.approx(np.iinfo(dtype).max, rel=1e-12)
    assert "2 values" in warnings[0]
    assert "--dtype float32" in warnings[0]


def test_other_losses_are_reported(tmp_path):
    assert "NaN" in write_picture(tmp_path / "a.png", np.array([[np.nan, 99]]), dtype="uint8")[0]
    assert "black" in write_picture(tmp_path / "a.png", np.array([[0.2, 0.9]]), dtype="uint8")[0]
    assert "clipped" in write_picture(tmp_path / "a.npy", np.array([[np.nan, 1e6]]), dtype="float16")[0]
    assert_array_equal(np.load(tmp_path / "a.npy"), [[np.nan, 65504]])


@pytest.mark.parametrize(
    ("name", "picture", "dtype", "error", "cause"),
    [
        ("a.xyz", None, None, UsageError, "must end in"),
        ("a.png", None, "float32", UsageError, "cannot hold float32"),
        ("a.tif", None, "real", UsageError, "choose from"),
        ("a.png", Picture(noise((2, 4, 5)), "ZYX"), None, InputError, "stack"),
        ("a.png", Picture(noise((4, 5), "float32"), "YX"), None, InputError, "--dtype uint16"),
        ("a.jpg", Picture(noise((4, 5), "uint16"), "YX"), None, InputError, "cannot hold uint16"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(name, picture, dtype, error, cause):
    with pytest.raises(error, match=cause):
        check_writable_as(name, picture, dtype)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Full"), InputError)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    final = tmp_path / "a.png"
    final.write_text("old")
    with pytest.raises(raised), atomic(final) as temporary:
        temporary.write_text("half")
        raise failure
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_writing_makes_no_copy_of_the_floats(tmp_path):
    pixels = np.full((1500, 2000, 3), 7.3, np.float32)
    tracemalloc.start()
    write_picture(tmp_path / "a.tif", pixels, dtype="uint8")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * pixels.nbytes
