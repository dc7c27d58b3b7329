"""OME-Zarr: read lazily, written in blocks, and treated as one picture though it is a folder."""

import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from command_line import KNOWN, blurred, in_empty_folder, refused, run  # noqa: F401
from numpy.testing import assert_allclose, assert_array_equal
from picture_files import noise

from ebdeblur import InputError
from ebdeblur.files import Picture, derived, read_picture, series_count, write_picture
from ebdeblur.files.pictures.microscopy import ome_zarr

ngff = pytest.importorskip("ngff_zarr")


def write_store(path, values, dims="czyx", version="0.4"):
    steps = {"z": 300, "y": 0.2, "x": 0.1}
    units = {"z": "nanometer", "y": "micrometer", "x": "micrometer"}
    scale, units = ({dim: table[dim] for dim in dims if dim in table} for table in (steps, units))
    image = ngff.to_ngff_image(values, dims, scale, dict.fromkeys(scale, 7.0), axes_units=units)
    pyramid = ngff.to_multiscales(image, [], ngff.Methods.DASK_BIN_SHRINK, chunks=32, cache=False)
    pyramid.metadata.omero = ngff.Omero([ngff.OmeroChannel("00FF00", ngff.OmeroWindow(0, 9, 1, 8), "α")])
    pyramid.root_attributes = {"実験": "七"}
    ngff.to_ome_zarr(path, pyramid, version=version)
    return Path(path)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_pixels_and_placement_come_through(version):
    stored = noise((1, 3, 40, 50), "uint16")
    picture = read_picture(write_store("in.zarr", stored, version=version))
    assert (picture.axes, picture.channel_names) == ("CZYX", ("α",))
    assert picture.voxel == pytest.approx((0.3, 0.2, 0.1))
    assert_array_equal(
        pickle.loads(pickle.dumps(picture.pixels))[0, ::-2, 30:, [1, 40]], stored[0, ::-2, 30:][..., [1, 40]]
    )
    assert write_picture("out.zarr", picture.pixels, picture) == []
    old, new = (ngff.from_ome_zarr(name) for name in ("in.zarr", "out.zarr"))
    assert_array_equal(new.images[0].data, stored)
    for fact in ("scale", "translation", "axes_units"):
        assert getattr(new.images[0], fact) == getattr(old.images[0], fact)
    assert (new.metadata.omero, new.root_attributes) == (old.metadata.omero, {"実験": "七"})
    assert Path("out.zarr/zarr.json").exists() == (version == "0.5")
    write_picture("sd.zarr", stored, derived(picture), "float32")
    assert ngff.from_ome_zarr("sd.zarr").metadata.omero.channels[0].window.end != 8


def test_only_the_chunks_that_are_asked_for_are_read():
    stored = noise((40, 64), "uint16")
    store = write_store("in.zarr", stored, "yx")
    (store / "scale0/image/1/1").write_bytes(b"damaged")
    pixels = read_picture(store).pixels
    assert_array_equal(pixels[:32], stored[:32])
    with pytest.raises(InputError, match=r"in\.zarr: is truncated or damaged"):
        np.asarray(pixels)
    with pytest.raises(InputError, match="--max-pixels"):
        read_picture(store, max_pixels=1000)


def test_writing_asks_for_each_block_once_and_builds_smaller_copies(monkeypatch):
    class Counted:
        shape, dtype = (3, 41, 50), np.dtype(np.float32)

        def __getitem__(self, index):
            asked[index] += 1
            assert values[index].size <= 2 * 16 * 16
            return values[index]

    values, asked = noise(Counted.shape, "float32"), np.zeros(Counted.shape, int)
    for name, sides in (("_CHUNK", (2, 8, 8)), ("_BLOCK", (2, 16, 16))):
        monkeypatch.setattr(ome_zarr, name, dict(zip("zyx", sides, strict=True)))
    monkeypatch.setattr(ome_zarr, "_COARSEST_SIDE", 16)
    notes = []
    write_picture("out.zarr", Counted(), Picture(np.zeros(Counted.shape, np.uint16), "ZYX"), notes=notes)
    levels = [np.asarray(image.data) for image in ngff.from_ome_zarr("out.zarr").images]
    assert (asked == 1).all()
    assert_array_equal(levels[0], np.rint(values).clip(0))
    assert_allclose(levels[2], levels[0][:, :40, :48].reshape(3, 10, 4, 12, 4).mean(axis=(2, 4)), atol=1)
    assert notes[0].startswith(f"{np.sum(values < -0.5)} values")


def test_the_fields_of_a_plate_are_its_images():
    for field in range(2):
        write_store(f"plate.zarr/A/1/{field}", np.full((8, 8), field, np.uint8), "yx")
    groups = {
        "": {"plate": {"wells": [{"path": "A/1"}]}},
        "A/1": {"well": {"images": [{"path": "0"}, {"path": "1"}]}},
    }
    for name, attributes in groups.items():
        Path("plate.zarr", name, ".zgroup").write_text('{"zarr_format": 2}')
        Path("plate.zarr", name, ".zattrs").write_text(json.dumps(attributes))
    assert series_count("plate.zarr") == 2
    assert read_picture("plate.zarr", series=1).pixels[0, 0] == 1


def test_a_store_is_one_input_and_one_output():
    write_store("d/a.ome.zarr", blurred().astype(np.uint16), "yx")
    run(f"restore d/a.ome.zarr {KNOWN} --plot")
    assert np.asarray(read_picture("d/a.restored.ome.zarr").pixels).mean() == pytest.approx(
        blurred().mean(), abs=1
    )
    assert "1 skipped" in run(f"restore d {KNOWN} --skip-existing").out
    Path("d/a.restored.ome.zarr/stale").touch()
    run(f"restore d/a.ome.zarr {KNOWN} --overwrite")
    assert not Path("d/a.restored.ome.zarr/stale").exists()
    assert not [name for name in os.listdir("d") if name.startswith(".")]
    assert "inside the input" in refused("restore d/a.ome.zarr -o d/a.ome.zarr/b.zarr --overwrite")
    shutil.copytree("d/a.ome.zarr", "d/a.restored.ome.zarr/inner.zarr")
    assert "holds the input" in refused(
        "restore d/a.restored.ome.zarr/inner.zarr -o d/a.restored.ome.zarr --overwrite"
    )
    Path("mine.zarr").mkdir()
    assert "a folder" in refused("restore d/a.ome.zarr -o mine.zarr --overwrite")


def test_a_store_larger_than_the_limit_opens_but_is_never_read_whole():
    store = write_store("in.zarr", np.ones((32, 32, 32), np.uint8), "zyx")
    header = store / "scale0/image/.zarray"
    (store / ".zmetadata").unlink(missing_ok=True)
    header.write_text(json.dumps(json.loads(header.read_text()) | {"shape": [512, 2048, 2048]}))
    pixels = read_picture(store).pixels
    assert pixels[0, :32, :32].all()
    with pytest.raises(InputError, match="--max-pixels"):
        np.asarray(pixels)
