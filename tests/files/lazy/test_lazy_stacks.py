import numpy as np
import pytest
import tifffile
from astropy.io import fits
from picture_files import assert_lazy_as_whole

from ebdeblur import files
from ebdeblur.files.lazy.arrays import RawArray
from ebdeblur.files.lazy.reading import read_lazily
from ebdeblur.files.lazy.writing import write_stack

VALUES = np.random.default_rng(0).integers(0, 60000, (3, 2, 9, 11)).astype(np.uint16)
IMAGEJ = {"axes": "ZCYX", "spacing": 0.2, "unit": "um"}
OME = {"axes": "ZCYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.2}


def scaled_fits(path):
    unit = fits.PrimaryHDU((VALUES // 2).astype(np.int16))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=int(VALUES.flat[5] // 2), OBJECT="cells")
    unit.writeto(path)


WRITERS = {
    "a.npy": lambda path: np.save(path, VALUES.astype(">f4")),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, VALUES, imagej=True, resolution=(10, 10), metadata=IMAGEJ
    ),
    "a.ome.tif": lambda path: tifffile.imwrite(path, VALUES, compression="zlib", metadata=OME),
    "swapped.tif": lambda path: tifffile.imwrite(path, VALUES, byteorder=">", photometric="minisblack"),
    "unsigned.fits": lambda path: fits.writeto(path, VALUES),
    "scaled.fits": scaled_fits,
}
KEYS = [
    (),
    1,
    (2, 1),
    np.s_[1:, 0, 2:7, 3:],
    np.s_[:, -1, 4, 5],
    np.s_[::-1, :, 7:1:-2, ::3],
    np.s_[0, 0, 3:3],
]


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_reads_and_writes_in_parts_as_it_does_whole(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    lazy, whole = read_lazily(path, 0), files.read_picture(path)
    assert not isinstance(lazy.pixels, np.ndarray) and read_lazily(path, VALUES.size) is None
    assert (lazy.axes, lazy.voxel, lazy.notes, lazy.pixels.dtype) == (
        whole.axes,
        whole.voxel,
        whole.notes,
        whole.pixels.dtype,
    )
    for key in KEYS:
        np.testing.assert_array_equal(lazy.pixels[key], whole.pixels[key])

    result, scratch = (
        1.5 * VALUES.astype(np.float32) - 40,
        RawArray.scratch(tmp_path, VALUES.shape, np.float32),
    )
    scratch[:, :, :4], scratch[:, :, 4:, :5], scratch[:, :, 4:, 5:] = (
        result[..., :4, :],
        result[..., 4:, :5],
        result[..., 4:, 5:],
    )
    for dtype in (None, "float32"):
        poured = write_stack(tmp_path / f"poured.{name}", scratch, lazy, dtype, "")
        usual = files.write_picture(tmp_path / f"usual.{name}", result, whole, dtype, "")
        first, second = (files.read_picture(tmp_path / f"{kind}.{name}") for kind in ("poured", "usual"))
        np.testing.assert_array_equal(first.pixels, second.pixels, strict=True)
        assert (first.axes, first.voxel) == (second.axes, second.voxel)
        assert [line.split()[0] for line in poured] == [line.split()[0] for line in usual]
    assert len(list(tmp_path.iterdir())) == 3


def test_a_file_that_needs_more_than_fetching_is_left_to_the_ordinary_reader(tmp_path):
    tifffile.imwrite(tmp_path / "white.tif", VALUES, photometric="miniswhite")
    np.save(tmp_path / "cut.npy", VALUES)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-9])
    assert read_lazily(tmp_path / "white.tif", 0) is None and read_lazily(tmp_path / "cut.npy", 0) is None


@pytest.mark.parametrize("name", ["plain.tif", "packed.ome.tif", "a.npy"])
def test_an_rgb_stack_is_read_and_written_in_parts(name, tmp_path):
    colours = np.random.default_rng(0).integers(0, 256, (4, 9, 11, 3), np.uint8)
    if name == "a.npy":
        np.save(tmp_path / name, colours)
    else:
        tifffile.imwrite(tmp_path / name, colours, compression="zlib" * ("packed" in name) or None)
    lazy = assert_lazy_as_whole(tmp_path / name)
    scratch = RawArray.scratch(tmp_path, colours.shape, np.float32, colour=True)
    for channel in range(3):
        scratch[:, :, :, channel] = colours[..., 2 - channel]
    write_stack(tmp_path / f"out.{name}", scratch, lazy, None, "")
    np.testing.assert_array_equal(files.read_picture(tmp_path / f"out.{name}").pixels, colours[..., ::-1])


def test_an_ome_tiff_in_several_files_is_read_in_parts(tmp_path):
    places = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="2"><UUID FileName="{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(3)
    )
    for t, volume in enumerate(VALUES):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{t}"><Image ID="Image:0">'
            '<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="11" SizeY="9" SizeZ="2" SizeC="1" '
            f'SizeT="3"><Channel ID="Channel:0:0"/>{places}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{t}.ome.tif", volume, description=xml, metadata=None)
    np.testing.assert_array_equal(assert_lazy_as_whole(tmp_path / "1.ome.tif").pixels, VALUES)
