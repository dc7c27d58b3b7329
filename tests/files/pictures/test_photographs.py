"""PNG, JPEG and the formats that are only read, checked against Pillow and libpng."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from picture_files import copy_through, noise
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from ebdeblur.files import default_suffix, read_picture

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def raw_png(width, height, depth, scanlines, interlaced=False):
    header = struct.pack(">IIBBBBB", width, height, depth, 0, 0, 0, interlaced)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(scanlines), b"IEND")
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_png_keeps_depth_and_alpha(tmp_path, dtype, samples):
    stored = noise((9, 7, *samples), dtype)
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(stored))
    output, warnings = copy_through(tmp_path / "in.png", "out.png")
    assert_array_equal(imagecodecs.png_decode(output.read_bytes()), stored, strict=True)
    assert warnings == []


@pytest.mark.parametrize(("depth", "seen"), [(1, [0, 255]), (2, [85, 170]), (4, [102, 255])])
def test_few_bits_are_read_as_seen(tmp_path, depth, seen):
    (tmp_path / "in.png").write_bytes(raw_png(2, 1, depth, bytes([0, 0b01101111])))
    assert read_picture(tmp_path / "in.png").pixels.tolist() == [seen]


def test_an_interlaced_png_is_read_in_silence(tmp_path, caplog):
    (tmp_path / "in.png").write_bytes(raw_png(2, 2, 8, bytes([0, 1, 0, 2, 0, 3, 4]), interlaced=True))
    assert read_picture(tmp_path / "in.png").pixels.tolist() == [[1, 2], [3, 4]]
    assert not caplog.records


@pytest.mark.parametrize("suffix", [".png", ".gif", ".bmp", ".tif"])
def test_a_palette_is_read_as_seen(tmp_path, suffix):
    source = tmp_path / f"in{suffix}"
    Image.fromarray(noise((8, 9, 3))).quantize(16).save(source)
    assert_array_equal(read_picture(source).pixels, Image.open(source).convert("RGB"))


def test_grey_stored_as_rgb_is_restored_as_grey_and_stored_as_before(tmp_path):
    image = Image.fromarray(noise((8, 9))).convert("RGB")
    image.save(tmp_path / "in.png")
    assert read_picture(tmp_path / "in.png").axes == "YX"
    assert_array_equal(Image.open(copy_through(tmp_path / "in.png", "out.png")[0]), image)


def test_transparent_pixels_are_unobserved(tmp_path):
    stored = noise((4, 5, 4)) | 1
    stored[1, 2, 3] = 0
    Image.fromarray(stored).save(tmp_path / "in.png")
    assert np.argwhere(read_picture(tmp_path / "in.png").transparent).tolist() == [[1, 2]]
    assert "transparency" in copy_through(tmp_path / "in.png", "out.jpg")[1][0]
    deeper = tifffile.imread(copy_through(tmp_path / "in.png", "out.tif", dtype="uint16")[0])
    assert_array_equal(deeper[..., 3], 257 * stored[..., 3].astype(int))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_the_output_displays_as_the_input(tmp_path, orientation, suffix):
    exif = Image.Exif()
    exif[274], exif[271] = orientation, "Maker"
    source = tmp_path / f"in{suffix}"
    image = Image.fromarray(noise((16, 24, 3)))
    image.save(source, exif=exif, dpi=(300, 150), icc_profile=PROFILE)
    seen = ImageOps.exif_transpose(Image.open(source))
    for name in ("out.png", "out.tif"):
        output = Image.open(copy_through(source, name)[0])
        assert output.getexif()[271] == "Maker"
        assert_array_equal(ImageOps.exif_transpose(output), seen)
        assert output.info["icc_profile"] == PROFILE
        dpi = [float(value) for value in output.info["dpi"]]
        assert dpi == pytest.approx((150, 300) if orientation >= 5 else (300, 150), abs=0.1)


def test_camera_tags_survive_a_chain_of_formats(tmp_path):
    exif = Image.Exif()
    exif[274], exif[34665], exif[34853] = 6, {34855: 400, 42036: "50 mm lens"}, {1: "N"}
    path = tmp_path / "0.jpg"
    Image.fromarray(noise((16, 24, 3))).save(path, exif=exif, xmp=b"<rating>5</rating>")
    for name in ("1.tif", "2.png", "3.jpg"):
        path, _ = copy_through(path, name)
        tags = Image.open(path).getexif()
        assert tags.get_ifd(34665) == {34855: 400, 42036: "50 mm lens"}
        assert tags.get_ifd(34853) == {1: "N"}
        assert read_picture(path).xmp == b"<rating>5</rating>"


def test_png_text_and_gamma_are_kept_and_xmp_orientation_is_reset(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 50000))
    info.add_text("Title", "Harbour")
    info.add_itxt("XML:com.adobe.xmp", '<x tiff:Orientation="6"/>')
    Image.fromarray(noise((4, 6))).save(tmp_path / "in.png", pnginfo=info)
    output = Image.open(copy_through(tmp_path / "in.png", "out.png")[0])
    assert (output.info["gamma"], output.info["Title"]) == (0.5, "Harbour")
    assert ImageOps.exif_transpose(output).size == output.size == (4, 6)


def test_damaged_exif_does_not_lose_the_picture(tmp_path):
    Image.fromarray(noise((8, 8))).save(tmp_path / "in.jpg", exif=b"Exif\0\0not a directory")
    assert "EXIF" in read_picture(tmp_path / "in.jpg").notes[0]


@pytest.mark.parametrize("orientation", [1, 6])
def test_jpeg_tables_are_in_natural_order_and_turn_with_the_picture(tmp_path, orientation):
    luma = np.ones((8, 8), int)
    luma[0, 2] = 255  # wipes out the second horizontal cosine
    wave = 128 + 8 * np.cos((2 * np.arange(16) + 1) * 2 * np.pi / 16) * np.ones((16, 1))
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(wave.astype(np.uint8)).save(
        tmp_path / "in.jpg", qtables=[luma.ravel().tolist()], exif=exif
    )
    picture = read_picture(tmp_path / "in.jpg")
    assert np.ptp(picture.pixels) <= 2
    assert_array_equal(picture.jpeg_tables, [luma if orientation == 1 else luma.T])


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_is_converted_with_a_note(tmp_path, suffix):
    Image.new("CMYK", (16, 16), (255, 0, 0, 0)).save(tmp_path / f"in{suffix}")
    picture = read_picture(tmp_path / f"in{suffix}")
    np.testing.assert_allclose(picture.pixels[8, 8], [0, 255, 255], atol=2)
    assert "CMYK" in picture.notes[0]
    assert picture.jpeg_tables is None


@pytest.mark.parametrize(
    ("name", "format", "suffix"),
    [
        ("IMG.PNG", "PNG", ".png"),
        ("really a jpég.png", "JPEG", ".png"),
        ("photo.jpg", "JPEG", ".png"),
        ("scan.tiff", "TIFF", ".tiff"),
        ("no_suffix", "TIFF", ".tif"),
        ("old.bmp", "BMP", ".png"),
        ("web.webp", "WEBP", ".png"),
    ],
)
def test_the_format_is_judged_by_content(tmp_path, name, format, suffix):
    Image.fromarray(noise((8, 9, 3))).save(tmp_path / name, format)
    assert read_picture(tmp_path / name).format == format.lower()
    assert default_suffix(tmp_path / name) == suffix


def test_deep_colour_in_other_formats_is_not_cut_to_8_bits(tmp_path):
    stored = noise((40, 50, 3), "uint16") >> 4
    (tmp_path / "in.ppm").write_bytes(b"P6\n# comment\n50 40\n4095\n" + stored.astype(">u2").tobytes())
    (tmp_path / "in.jp2").write_bytes(imagecodecs.jpeg2k_encode(stored, level=0))
    for name in ("in.ppm", "in.jp2"):
        assert_array_equal(read_picture(tmp_path / name).pixels, stored, strict=True)
    assert read_picture(tmp_path / "in.ppm").saturation == 4095


def test_an_animation_is_a_stack(tmp_path):
    frames = [Image.new("L", (6, 5), level) for level in (10, 90, 200)]
    frames[0].save(tmp_path / "in.gif", save_all=True, append_images=frames[1:])
    picture = read_picture(tmp_path / "in.gif")
    assert (picture.axes, picture.pixels[:, 0, 0].tolist()) == ("TYX", [10, 90, 200])
    assert default_suffix(tmp_path / "in.gif") == ".tif"


def test_a_format_of_imageio_alone(tmp_path):
    np.savez(tmp_path / "in.npz", noise((5, 6), "float32"))
    assert_array_equal(read_picture(tmp_path / "in.npz").pixels, noise((5, 6), "float32"))
