"""Metadata is carried over or named, text stays intact, and a derived picture inherits only geometry."""

import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from picture_files import copy_through, noise
from PIL import Image, IptcImagePlugin, PngImagePlugin

from ebdeblur.files import derived, read_picture, write_picture

TEXT = "© Zoë 山田"
IPTC = b"\x1c\x02\x78\x00\x0f" + TEXT.encode().ljust(15)
GDAL = '<GDALMetadata><Item name="SCALE" role="scale">0.25</Item><Item name="STATISTICS_MEAN">7</Item></GDALMetadata>'


def remarks(source, name, derive=False):
    picture, notes = read_picture(source), []
    like, dtype = (derived(picture), "float32") if derive else (picture, None)
    return write_picture(source.with_name(name), picture.pixels, like, dtype, notes=notes), notes


@pytest.mark.parametrize("options", [{"byteorder": ">"}, {"bigtiff": True}])
def test_any_tag_is_kept_or_named(tmp_path, options):
    kept = [(50844, "d", 92, tuple(range(92))), (65000, "s", 0, TEXT.encode()), (65001, "2i", 1, (-1, 3))]
    tags = [*kept, (42112, "s", 0, GDAL), (37724, "B", 5, b"layer")]
    tifffile.imwrite(tmp_path / "in.tif", noise((5, 6)), extratags=tags, metadata={"試料": TEXT}, **options)
    assert remarks(tmp_path / "in.tif", "out.tif") == (
        [],
        ["the TIFF output does not keep the input's Photoshop layers"],
    )
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(tmp_path / "out.tif") as new:
        for code, *_ in kept:
            assert_array_equal(new.pages[0].tags[code].value, old.pages[0].tags[code].value)
        assert "0.25" in new.pages[0].tags[42112].value and "STATISTICS" not in new.pages[0].tags[42112].value
        assert new.shaped_metadata[0]["試料"] == TEXT
    (warning,), _ = remarks(tmp_path / "in.tif", "out.png")
    assert all(name in warning for name in ("description", "GDAL", "RPC", "65000"))


def test_iptc_and_exif_text_survive_a_chain_of_formats(tmp_path):
    path = tmp_path / "0.tif"
    tags = [(33723, "I", 5, struct.unpack(">5I", IPTC)), (33432, "s", 0, TEXT.encode()), (274, "H", 1, 6)]
    tifffile.imwrite(path, noise((16, 24)), byteorder=">", extratags=tags, metadata=None)
    for name in ("1.jpg", "2.png", "3.tif", "4.jpg"):
        path, warnings = copy_through(path, name)
        assert TEXT.encode() in read_picture(path).exif and not warnings
    assert IptcImagePlugin.getiptcinfo(Image.open(path))[2, 120].decode().strip() == TEXT


def test_exif_3_text_and_a_caption_reach_a_tiff(tmp_path):
    exif = Image.Exif()
    exif[274], exif[270], exif[34665] = 6, TEXT.encode(), {42036: "#" * len(TEXT.encode())}
    block = (
        exif.tobytes()
        .replace(b"\xa4\x34\0\2", b"\xa4\x34\0\x81")
        .replace(b"#" * len(TEXT.encode()), TEXT.encode())
    )
    Image.fromarray(noise((8, 9))).save(tmp_path / "in.jpg", exif=block)
    assert copy_through(tmp_path / "in.jpg", "out.tif")[0].read_bytes().count(TEXT.encode()) == 2


def test_imagej_lines_come_out_as_they_went_in(tmp_path):
    lines = f"unit=µm\nvunit=°C\nÉtiquette={TEXT}\nSample=007\n".encode()
    tifffile.imwrite(tmp_path / "in.tif", noise((5, 6)), description=b"ImageJ=1.54\n" + lines, metadata=None)
    assert lines in copy_through(tmp_path / "in.tif", "out.tif")[0].read_bytes()
    with tifffile.TiffFile(copy_through(tmp_path / "in.tif", "out.ome.tif")[0]) as new:
        assert lines.decode().strip() in new.ome_metadata


def test_a_time_axis_keeps_its_unit(tmp_path):
    metadata = {"axes": "TYX", "finterval": 50, "tunit": "ms"}
    tifffile.imwrite(tmp_path / "in.tif", noise((2, 5, 6)), imagej=True, metadata=metadata)
    assert read_picture(copy_through(tmp_path / "in.tif", "out.ome.tif")[0]).time_step == pytest.approx(0.05)


def test_png_chunks_are_kept_or_named(tmp_path):
    info = PngImagePlugin.PngInfo()
    for kind, body in ((b"gAMA", struct.pack(">I", 100000)), (b"myOwn"[:4], b"safe"), (b"myOW", b"unsafe")):
        info.add(kind, body)
    Image.fromarray(noise((4, 6))).save(tmp_path / "in.png", pnginfo=info)
    assert remarks(tmp_path / "in.png", "out.png") == (
        [],
        ["the PNG output does not keep the input's myOW chunk"],
    )
    assert b"myOwsafe" in (tmp_path / "out.png").read_bytes()
    assert "colour description" in remarks(tmp_path / "in.png", "out.tif")[0][0]


def test_what_the_default_output_of_a_jpeg_lacks_is_only_a_note(tmp_path):
    Image.fromarray(noise((8, 9))).save(tmp_path / "in.jpg", comment="c", extra=b"\xff\xeb\0\x06JUMB")
    assert remarks(tmp_path / "in.jpg", "out.png") == (
        [],
        ["the PNG output does not keep the input's comment, APP11 segment"],
    )


@pytest.mark.parametrize(("extras", "planar"), [((0,), "contig"), ((0, 2), "contig"), ((2, 0), "separate")])
def test_infrared_is_a_band_and_alpha_stays_alpha(tmp_path, extras, planar):
    stored = noise((3 + len(extras), 6, 7), "uint16")
    stored = stored if planar == "separate" else np.moveaxis(stored, 0, -1)
    options = {"photometric": "rgb", "planarconfig": planar, "extrasamples": extras, "metadata": None}
    tifffile.imwrite(tmp_path / "in.tif", stored, **options)
    picture = read_picture(tmp_path / "in.tif")
    assert (picture.axes, len(picture.pixels), picture.alpha is not None) == ("CYX", 4, 2 in extras)
    with tifffile.TiffFile(copy_through(tmp_path / "in.tif", "out.tif")[0]) as new:
        assert (new.pages[0].photometric, new.pages[0].extrasamples) == (2, extras)
        assert_array_equal(new.asarray(), stored)
    remarks(tmp_path / "in.tif", "sd.tif", derive=True)
    assert read_picture(tmp_path / "sd.tif").pixels.shape == (4, 6, 7)


def test_gdals_mask_is_used_and_kept(tmp_path):
    mask = noise((6, 7)) > 50
    with tifffile.TiffWriter(tmp_path / "in.tif") as writer:
        writer.write(noise((6, 7, 3)), metadata=None)
        writer.write(mask, photometric=4, subfiletype=4, metadata=None)
    assert_array_equal(read_picture(copy_through(tmp_path / "in.tif", "out.tif")[0]).weight[..., 1], mask)


@pytest.mark.parametrize(
    "options",
    [
        {
            "imagej": True,
            "metadata": {"axes": "ZYX", "unit": "um", "spacing": 3, "c0": 12345, "Ranges": (1, 12345)},
        },
        {
            "ome": True,
            "metadata": {
                "axes": "ZYX",
                "PhysicalSizeX": 1,
                "PhysicalSizeY": 1,
                "PhysicalSizeZ": 3,
                "Description": "12345",
            },
        },
    ],
)
def test_a_derived_tiff_has_the_geometry_alone(tmp_path, options):
    tags = [
        (33550, "d", 3, (30, 30, 0)),
        (42112, "s", 0, GDAL),
        (42113, "s", 0, "12345"),
        (34675, 7, 5, b"12345"),
    ]
    tifffile.imwrite(
        tmp_path / "in.tif",
        noise((2, 5, 6)),
        extratags=tags,
        resolution=(1, 1),
        **options,
    )
    assert remarks(tmp_path / "in.tif", "sd.tif", derive=True) == ([], [])
    assert read_picture(tmp_path / "sd.tif").voxel == (3, 1, 1)
    with tifffile.TiffFile(tmp_path / "sd.tif") as new:
        assert [code in new.pages[0].tags for code in (33550, 42112, 42113, 34675, 50839)] == [1, 0, 0, 0, 0]
        assert "12345" not in new.pages[0].description


def test_a_derived_fits_has_the_geometry_alone(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    header = fits.Header({"CRVAL1": 250.4, "A_2_0": 1e-6, "SATURATE": 6e4, "MAGZERO": 25, "BAYERPAT": "RGGB"})
    fits.HDUList(
        [fits.PrimaryHDU(noise((6, 6)), header), fits.ImageHDU(np.ones((6, 6)), name="ERR")]
    ).writeto(tmp_path / "in.fits")
    remarks(tmp_path / "in.fits", "sd.fits", derive=True)
    with fits.open(tmp_path / "sd.fits") as (unit,):
        assert [key for key in header if key in unit.header] == ["CRVAL1", "A_2_0"]
