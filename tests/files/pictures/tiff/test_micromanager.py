"""Micro-Manager's stacks, built to its description of its format."""

import json
import struct

import numpy as np
import pytest
from command_line import in_empty_folder, refused  # noqa: F401
from numpy.testing import assert_array_equal
from picture_files import assert_lazy_as_whole, copy_through, noise

from ebdeblur import InputError
from ebdeblur.files import read_picture, series_count
from ebdeblur.jobs.plan import Destination, make_plan

PLANES = noise((2, 3, 2, 8, 8), "uint16")  # position, time, channel
XML = "".join(
    f'<Image ID="Image:{p}" Name="Pos{p}"><Pixels ID="Pixels:{p}" DimensionOrder="XYCZT" Type="uint16" SizeX="8" '
    f'SizeY="8" SizeC="2" SizeZ="1" SizeT="10" PhysicalSizeX="0.5" PhysicalSizeY="0.5"><Channel ID="Channel:{p}:0" '
    f'Name="DAPI {p}"/><Channel ID="Channel:{p}:1" Name="FITC"/><TiffData/></Pixels></Image>'
    for p in range(2)
)


def write_stack(path, indices):
    """Ten time points were planned, and there are no display settings."""
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{XML}</OME>\0\0'.encode()
    summary = (
        json.dumps({"MicroManagerVersion": "2", "Frames": 10, "Channels": 2, "Positions": 2})
        .encode()
        .ljust(88)
    )
    body, index, start = xml, b"", 128
    for number, (position, time, channel) in enumerate(indices):
        at = start + len(body)
        pixels = at + 162 + 12 * (number == 0)
        tags = [(256, 4, 1, 8), (257, 4, 1, 8), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(270, 2, len(xml), start)] * (number == 0)
        tags += [
            (273, 4, 1, pixels),
            (277, 3, 1, 1),
            (278, 3, 1, 8),
            (279, 4, 1, 128),
            (282, 5, 1, pixels + 128),
        ]
        tags += [(283, 5, 1, pixels + 128), (296, 3, 1, 3), (51123, 2, 8, pixels + 136)]
        body += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        body += struct.pack("<I", (pixels + 144) * (number + 1 < len(indices)))
        body += PLANES[position, time, channel].tobytes() + struct.pack("<II", 20000, 1) + b'{"a":1}\0'
        index += struct.pack("<5I", channel, 0, time, position, at)
    head = struct.pack(
        "<2sH9I",
        b"II",
        42,
        start + len(xml),
        54773648,
        start + len(body),
        483765892,
        0,
        99384722,
        0,
        2355492,
        88,
    )
    path.write_bytes(head + summary + body + struct.pack("<II", 3453623, len(indices)) + index)
    return path


EVERY = list(np.ndindex(2, 3, 2))


@pytest.mark.parametrize("company", [False, True])
def test_a_file_for_each_position_gives_its_own_planes_and_metadata(tmp_path, company):
    if company:
        write_stack(tmp_path / "a_MMStack_Pos0.ome.tif", EVERY[:6])
    source = write_stack(tmp_path / "a_MMStack_Pos1.ome.tif", EVERY[6:])
    for picture in map(read_picture, (source, copy_through(source, "out.ome.tif")[0])):
        assert_array_equal(picture.pixels, PLANES[1])
        assert (picture.axes, picture.channel_names, picture.pixel_size.x) == (
            "TCYX",
            ("DAPI 1", "FITC"),
            0.5,
        )


def test_positions_in_one_file_are_its_images_and_a_plane_never_taken_is_no_data(tmp_path):
    source = write_stack(tmp_path / "a_MMStack.ome.tif", EVERY[:-1])
    assert series_count(source) == 2
    assert_array_equal(read_picture(source, series=0).pixels, PLANES[0])
    assert read_picture(source, series=1).weight[..., 0, 0].tolist() == [[1, 1], [1, 1], [1, 0]]


def test_a_stack_that_spans_files_is_restored_once_and_none_of_them_is_replaced(tmp_path):
    first = write_stack(tmp_path / "a_MMStack_Pos0.ome.tif", EVERY[:4])
    second = write_stack(tmp_path / "a_MMStack_Pos0_1.ome.tif", EVERY[4:6])
    assert_array_equal(read_picture(first).pixels, PLANES[0])
    plan = make_plan([tmp_path], Destination())
    assert [job.source for job in plan.jobs] == [first] and second.name in plan.notes[0]
    assert "part of the input" in refused(f"restore {first.name} -o {second.name} --overwrite")


def test_a_stack_cut_short_is_still_an_error(tmp_path):
    source = write_stack(tmp_path / "a_MMStack.ome.tif", EVERY[:6])
    source.write_bytes(source.read_bytes()[:-700])
    with pytest.raises(InputError, match="truncated"):
        read_picture(source)


def test_a_position_that_spans_files_and_lacks_a_plane_is_read_in_parts(tmp_path):
    source = write_stack(tmp_path / "a_MMStack.ome.tif", EVERY[:8])
    write_stack(tmp_path / "a_MMStack_1.ome.tif", EVERY[8:-1])
    assert not assert_lazy_as_whole(source, 1).weight[2, 1].any()
