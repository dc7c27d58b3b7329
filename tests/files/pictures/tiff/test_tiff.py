"""Plain, ImageJ and OME TIFF, checked with tifffile."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from picture_files import copy_through, noise

from ebdeblur import InputError
from ebdeblur.files import pixel_size_warnings, read_picture, write_picture
from ebdeblur.files.pictures.picture import Blank


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "axes"),
    [
        ((20, 30), "uint16", {"compression": "lzw", "byteorder": ">"}, "YX"),
        ((20, 30), "float64", {"compression": "zlib", "tile": (16, 16), "bigtiff": True}, "YX"),
        ((1, 1), "int8", {}, "YX"),
        ((20, 3), "uint8", {}, "YX"),
        ((20, 30, 3), "uint16", {"photometric": "rgb"}, "YXS"),
        ((20, 30, 3), "float16", {"photometric": "rgb"}, "YXS"),
        ((20, 30, 4), "uint8", {"photometric": "rgb"}, "YXS"),
        ((20, 30, 2), "uint8", {"photometric": "minisblack", "extrasamples": ["unassalpha"]}, "YX"),
        ((3, 20, 30), "uint8", {"photometric": "rgb", "planarconfig": "separate"}, "YXS"),
        ((5, 20, 30, 3), "uint8", {"photometric": "rgb", "metadata": None}, "IYXS"),
        ((3, 10, 11), "uint8", {"photometric": "minisblack", "metadata": None}, "IYX"),
        ((10, 11, 3), "uint8", {"photometric": "minisblack", "metadata": None}, "IYX"),
        ((1, 10, 11), "uint8", {}, "QYX"),
        ((2, 5, 10, 11), "float32", {}, "AQYX"),
        ((10, 11, 5), "uint16", {"photometric": "minisblack", "planarconfig": "contig"}, "CYX"),
        ((10, 11, 2), "uint16", {"metadata": {"axes": "YXC"}}, "CYX"),
        ((2, 10, 11), "uint16", {"metadata": {"axes": "CYX"}}, "CYX"),
    ],
)
def test_pixels_come_back_as_stored(source, shape, dtype, options, axes):
    stored = noise(shape, dtype)
    tifffile.imwrite(source, stored, **options)
    picture = read_picture(source)
    assert picture.axes == axes
    assert picture.pixels.dtype.isnative
    output, warnings = copy_through(source, "out.tif")
    assert_array_equal(tifffile.imread(output), stored, strict=True)
    assert (read_picture(output).axes, warnings) == (axes, [])


def imagej(path, stored, axes, per_micron=10, **options):
    metadata = {"axes": axes, "spacing": 0.3, "unit": "um", "finterval": 2.5, "Info": "Objective 63×"}
    tifffile.imwrite(path, stored, imagej=True, resolution=(per_micron, 5), metadata=metadata, **options)


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize(
    ("shape", "axes"), [((3, 10, 11), "ZYX"), ((2, 4, 3, 10, 11), "TZCYX"), ((10, 11), "YX")]
)
def test_imagej_axes_and_spacing_are_kept(source, shape, axes, dtype):
    imagej(source, noise(shape, "uint16"), axes)
    assert read_picture(source).pixel_size == (0.2, 0.1, "µm")
    with (
        tifffile.TiffFile(source) as old,
        tifffile.TiffFile(copy_through(source, "o.tif", dtype=dtype)[0]) as new,
    ):
        assert_array_equal(new.asarray(), old.asarray())
        assert new.series[0].axes == axes
        assert new.imagej_metadata == old.imagej_metadata
        assert new.pages[0].resolution == (10, 5)


def test_a_type_that_imagej_lacks_is_reported(source):
    imagej(source, noise((2, 10, 11)), "ZYX")
    output, warnings = copy_through(source, "out.tif", dtype="float64")
    assert read_picture(output).axes == "ZYX"
    assert "ImageJ" in warnings[0]


def test_an_imagej_lookup_table_is_only_for_display(source):
    table = np.zeros((3, 256), np.uint16)
    table[1] = 257 * np.arange(256)
    imagej(source, noise((2, 10, 11)), "ZYX", colormap=table)
    assert_array_equal(read_picture(source).pixels, noise((2, 10, 11)))
    with tifffile.TiffFile(copy_through(source, "out.tif")[0]) as new:
        assert_array_equal(new.pages[0].colormap, table)


def test_a_psf_with_another_pixel_size_is_a_warning(source, tmp_path):
    imagej(source, noise((10, 11)), "YX")
    imagej(tmp_path / "psf.tif", noise((5, 5)), "YX", per_micron=20)
    picture, psf = read_picture(source), read_picture(tmp_path / "psf.tif")
    assert "0.05×0.2 µm" in pixel_size_warnings(picture, psf)[0]
    assert pixel_size_warnings(picture, picture) == []


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize("axes", ["ZCYX", "CZYX", "TCYX"])
def test_ome_metadata_is_kept_and_describes_the_new_file(source, axes, dtype):
    stored = noise((2, 2, 10, 11), "uint16")
    sizes = {
        "PhysicalSizeX": 65,
        "PhysicalSizeXUnit": "nm",
        "PhysicalSizeY": 0.065,
        "PhysicalSizeYUnit": "µm",
    }
    metadata = {"axes": axes, "Channel": {"Name": ["DAPI", "α-tubulin"]}, **sizes}
    tifffile.imwrite(source, stored, ome=True, metadata=metadata)
    assert read_picture(source).pixel_size[:2] == pytest.approx((0.065, 0.065))
    output, _ = copy_through(source, "out.tif", dtype=dtype)
    source.unlink()
    with tifffile.TiffFile(output) as new:
        assert (new.series[0].kind, new.series[0].axes) == ("ome", axes)
        assert_array_equal(new.asarray(), stored)
        pixels = tifffile.xml2dict(new.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "α-tubulin"]
    assert pixels.items() >= {**sizes, "Type": "float" if dtype else "uint16"}.items()


@pytest.mark.parametrize(("flavour", "dtype"), [("ome", "uint16"), ("imagej", "uint8")])
def test_a_stack_of_colour_planes(source, flavour, dtype):
    stored = noise((2, 10, 11, 3), dtype)
    tifffile.imwrite(source, stored, photometric="rgb", metadata={"axes": "ZYXS"}, **{flavour: True})
    with tifffile.TiffFile(copy_through(source, "out.tif")[0]) as new:
        assert (new.series[0].kind, new.series[0].axes) == (flavour, "ZYXS")
        assert_array_equal(new.asarray(), stored)


def test_an_output_named_ome_is_ome(source):
    imagej(source, noise((2, 3, 10, 11)), "ZCYX")
    output, _ = copy_through(source, "out.ome.tif")
    with tifffile.TiffFile(output) as new:
        assert (new.series[0].kind, new.series[0].axes) == ("ome", "ZCYX")
    assert read_picture(output).pixel_size == (0.2, 0.1, "µm")
    assert output.read_bytes() == copy_through(source, "again.ome.tif")[0].read_bytes()


def test_further_images_are_noted(source):
    with tifffile.TiffWriter(source, ome=True) as writer:
        writer.write(noise((10, 11)))
        writer.write(noise((20, 21)))
    assert "first of the file's 2" in read_picture(source).notes[0]
    assert read_picture(copy_through(source, "out.tif")[0]).notes == ()


def test_planes_saved_one_at_a_time_are_one_stack(source):
    for plane in noise((4, 10, 11)):
        tifffile.imwrite(source, plane, append=True)
    assert_array_equal(read_picture(source).pixels, noise((4, 10, 11)))


def test_white_is_zero_is_read_as_seen(source):
    tifffile.imwrite(source, np.array([[0, 55]], np.uint8), photometric="miniswhite")
    assert read_picture(source).pixels.tolist() == [[255, 200]]


def test_premultiplied_colours_are_straightened(source):
    tifffile.imwrite(
        source, np.array([[[10, 20, 40, 51]]], np.uint8), photometric="rgb", extrasamples=["assocalpha"]
    )
    assert read_picture(source).pixels.tolist() == [[[50, 100, 200]]]


def test_descriptions_and_georeferencing_are_kept(source):
    tags = [
        (33550, "d", 3, (30.0, 30.0, 0.0), True),
        (315, "s", 0, "Observatory", True),
        (318, "2I", 2, (1, 3, 1, 4)),
    ]
    tifffile.imwrite(
        source, noise((9, 9)), description="Field 7", metadata=None, byteorder=">", extratags=tags
    )
    with tifffile.TiffFile(copy_through(source, "out.tif")[0]) as new:
        values = [new.pages[0].tags.valueof(code) for code in (270, 315, 318, 33550)]
    assert values == ["Field 7", "Observatory", (1, 3, 1, 4), (30, 30, 0)]


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"metadata": None, "compression": "zlib"}]
)
def test_a_stack_cut_short_is_an_error_and_not_a_smaller_stack(source, options):
    tifffile.imwrite(source, noise((6, 40, 50)), **options)
    whole = source.read_bytes()
    for share in (0.2, 0.5, 0.8):
        source.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="truncated"):
            read_picture(source)


def test_an_imagej_unit_outside_ascii(source):
    description = "ImageJ=1.54\nunit=µm\n".encode("latin-1")
    tifffile.imwrite(source, noise((9, 9)), description=description, metadata=None, resolution=(4, 4))
    assert read_picture(copy_through(source, "out.tif")[0]).pixel_size == (0.25, 0.25, "µm")


def test_the_preview_in_a_raw_file_is_not_taken_for_the_picture(source):
    with tifffile.TiffWriter(source) as writer:
        writer.write(noise((8, 8, 3)), subfiletype=1, subifds=1, metadata=None)
        writer.write(noise((64, 64), "uint16"), metadata=None)
    with pytest.raises(InputError, match="develop it"):
        read_picture(source)


def test_blank_pixels_only_get_their_room(source):
    imagej(source, noise((2, 10, 11)), "ZYX")
    picture = read_picture(source)
    write_picture(source, picture.pixels.view(Blank), picture)
    again = read_picture(source)
    assert (again.pixels.shape, again.voxel, again.pixels.any()) == ((2, 10, 11), picture.voxel, False)
