"""CZI, on files that pylibCZIrw writes; ND2 and LIF, for which there is no writer, on their metadata.

EBDEBLUR_SAMPLES may name a folder of real files, which are then read whole.
"""

import os
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from command_line import KNOWN, blurred, in_empty_folder, report, run  # noqa: F401
from numpy.testing import assert_array_equal
from picture_files import assert_lazy_as_whole, noise
from stacks import CAMERA, CONFOCAL, VOXEL, cells

from ebdeblur import InputError
from ebdeblur.files import read_picture, series_count, write_picture
from ebdeblur.files.pictures.microscopy import czi, lif, nd2
from ebdeblur.files.pictures.picture import Optics, Picture

SAMPLES = os.environ.get("EBDEBLUR_SAMPLES")


def write_czi(path, tiles, **metadata):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path)) as document:
        for values, options in tiles:
            document.write(values, **options)
        document.write_metadata(**metadata)
    return path


def test_a_czi_stack_keeps_its_planes_voxel_and_names(tmp_path):
    stored = noise((2, 3, 10, 12), "uint16")
    tiles = [(stored[c, z], {"plane": {"C": c, "Z": z + 5}}) for c, z in np.ndindex(2, 3)]
    steps = {"scale_x": 1e-7, "scale_y": 2e-7, "scale_z": 5e-7}
    picture = read_picture(
        write_czi(tmp_path / "a.czi", tiles, channel_names={0: "DAPI", 1: "α-tubulin"}, **steps)
    )
    assert_array_equal(picture.pixels, stored, strict=True)
    notes = []
    assert write_picture(tmp_path / "out.tif", picture.pixels, picture, notes=notes) == []
    again = read_picture(tmp_path / "out.tif")
    assert (again.axes, again.channel_names) == ("CZYX", ("DAPI", "α-tubulin"))
    assert again.voxel == pytest.approx((0.5, 0.2, 0.1))
    assert "acquisition settings" in notes[0]
    with pytest.raises(InputError, match="--max-pixels"):
        read_picture(tmp_path / "a.czi", max_pixels=719)


def test_czi_tiles_are_joined_as_rgb_and_their_gaps_are_no_data(tmp_path):
    tile = noise((4, 5, 3))
    picture = read_picture(
        write_czi(tmp_path / "a.czi", [(tile, {"location": at}) for at in ((-5, 0), (0, 4))])
    )
    assert_array_equal(picture.pixels[4:, 5:], tile[..., ::-1])
    assert_array_equal(picture.weight[..., 0], np.kron(np.eye(2), np.ones((4, 5))))


@pytest.mark.parametrize("colours", [(), (3,)])
def test_a_czi_stack_with_gaps_is_read_in_parts(tmp_path, colours):
    stored = noise((3, 8, 9, *colours))
    tiles = [(stored[z], {"plane": {"Z": z}, "location": (9 * (z % 2), 0)}) for z in range(3)]
    assert np.asarray(assert_lazy_as_whole(write_czi(tmp_path / "a.czi", tiles)).weight).mean() == 0.5


def test_a_czi_volume_beyond_the_memory_gives_the_same_voxels():
    stack = cells((10, 24, 24))[0].astype(np.uint16)
    tiles = [(plane[: 24 - 8 * (z == 3)].copy(), {"plane": {"Z": z}}) for z, plane in enumerate(stack)]
    write_czi("a.czi", tiles, scale_z=VOXEL[0] / 1e6, scale_y=VOXEL[1] / 1e6, scale_x=VOXEL[2] / 1e6)
    line = f"restore a.czi --blur {CONFOCAL},spherical=0 --noise {CAMERA} --prior hessian:theta=0.004"
    run(f"{line} --solver-iterations 8 -o held.ome.tif")
    assert (
        "cannot be read in parts"
        not in run(f"{line} --solver-iterations 8 -o lazy.ome.tif --memory 200K").err
    )
    held, lazy = (read_picture(f"{name}.ome.tif") for name in ("held", "lazy"))
    assert np.abs(held.pixels - lazy.pixels.astype(float)).mean() < 0.5 and not lazy.pixels[3, 16:].any()
    assert (lazy.axes, lazy.voxel) == (held.axes, held.voxel)


def test_each_scene_gets_an_output_of_its_own():
    planes = [(blurred(scene) + 500 * scene).astype(np.uint16) for scene in range(2)]
    write_czi("a.czi", [(plane, {"scene": n, "location": (100 * n, 0)}) for n, plane in enumerate(planes)])
    assert "first of the file's 2" in read_picture("a.czi").notes[0]
    run(f"restore a.czi {KNOWN}")
    for number, plane in enumerate(planes, 1):
        assert tifffile.imread(f"a.s{number}.restored.ome.tif").mean() == pytest.approx(plane.mean(), abs=1)
        assert report(f"a.s{number}.restored.json")["series"] == number
    assert "0 restored, 2 skipped, 0 failed" in run(f"restore {KNOWN} --skip-existing", "a*").out


def test_czi_optics():
    xml = """<ImageDocument><Metadata><Information><Image>
    <ObjectiveSettings><RefractiveIndex>1.518</RefractiveIndex><ObjectiveRef Id="b"/></ObjectiveSettings>
    <Dimensions><Channels>
    <Channel Name="GFP"><AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>
    <EmissionWavelength>509</EmissionWavelength><ExcitationWavelength>488</ExcitationWavelength>
    <PinholeSizeAiry>1.2</PinholeSizeAiry></Channel>
    <Channel><AcquisitionMode>WideField</AcquisitionMode><ContrastMethod>DIC</ContrastMethod></Channel>
    </Channels></Dimensions></Image><Instrument><Objectives>
    <Objective Id="a"><LensNA>0.3</LensNA></Objective><Objective Id="b"><LensNA>1.4</LensNA></Objective>
    </Objectives></Instrument></Information></Metadata></ImageDocument>"""
    assert czi.described(xml, range(2))["optics"] == [
        Optics("confocal", 1.4, 1.518, None, 509, 488, 1.2),
        Optics(None, 1.4, 1.518),
    ]


@pytest.mark.parametrize(
    ("flags", "modality", "pinhole"),
    [
        (["fluorescence", "camera"], "widefield", None),
        (["fluorescence", "laserScanConfocal"], "confocal", 1),
        (["fluorescence", "spinningDiskConfocal"], "confocal", 1),
        (["brightfield"], None, None),
    ],
)
def test_nd2_optics_and_an_axis_that_is_not_calibrated(flags, modality, pinhole):
    stand = SimpleNamespace(
        modalityFlags=flags,
        objectiveNumericalAperture=1.22,
        objectiveMagnification=60,
        immersionRefractiveIndex=1.333,
        pinholeDiameterUm=30,
    )
    channel = SimpleNamespace(
        microscope=stand,
        channel=SimpleNamespace(name="GFP", emissionLambdaNm=500, excitationLambdaNm=None),
        volume=SimpleNamespace(axesCalibration=(0.1, 0.2, 1.0), axesCalibrated=(True, True, False)),
    )
    depth = SimpleNamespace(bitsPerComponentSignificant=12)
    facts = nd2.described(
        SimpleNamespace(metadata=SimpleNamespace(channels=[channel]), experiment=[], attributes=depth)
    )
    assert facts["optics"] == [
        Optics(modality, 1.22, 1.333, None, 500, None, pinhole and pytest.approx(pinhole))
    ]
    assert (facts["pixel_size"], facts["voxel"]) == ((0.2, 0.1, "µm"), None)


CHANNEL = 'NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" LUTName="" IsLUTInverted="0"'
PASSES = "".join(
    f"""<ATLConfocalSettingDefinition>
    <AotfList><Aotf><LaserLineSetting LaserLine="{line}" IntensityDev="2"/></Aotf></AotfList>
    <DetectorList><Detector Channel="{n}" IsActive="1" Name="HyD {n}"/></DetectorList>
    </ATLConfocalSettingDefinition>"""
    for n, line in ((2, 552), (1, 405))
)
LIF = f"""<Element Name="cells"><Data><Image><ImageDescription><Channels>
<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" {CHANNEL} BytesInc="0" BitInc="0"/>
<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" {CHANNEL} BytesInc="20" BitInc="0"/>
</Channels><Dimensions>
<DimensionDescription DimID="1" NumberOfElements="5" Origin="0" Length="4e-7" Unit="m" BytesInc="1" BitInc="0"/>
<DimensionDescription DimID="2" NumberOfElements="4" Origin="0" Length="6e-7" Unit="m" BytesInc="5" BitInc="0"/>
<DimensionDescription DimID="3" NumberOfElements="3" Origin="0" Length="-1e-6" Unit="m" BytesInc="40" BitInc="0"/>
<DimensionDescription DimID="10" NumberOfElements="2" Origin="0" Length="1" Unit="" BytesInc="120" BitInc="0"/>
</Dimensions></ImageDescription><Attachment Name="HardwareSetting">
<ATLConfocalSettingDefinition NumericalAperture="1.3" RefractionIndex="1.46" Magnification="63" PinholeAiry="1"
 EmissionWavelengthForPinholeAiryCalculation="580">
<Spectro><MultiBand Channel="1" LeftWorld="410" RightWorld="460"/>
<MultiBand Channel="2" LeftWorld="560" RightWorld="600"/></Spectro>
</ATLConfocalSettingDefinition><LDM_Block_Sequential><LDM_Block_Sequential_List>{PASSES}</LDM_Block_Sequential_List>
</LDM_Block_Sequential></Attachment></Image></Data><Memory Size="240" MemoryBlockID="MemBlock_1"/></Element>"""


def test_lif_optics_follow_the_order_of_a_sequential_scan():
    facts = lif.described(ElementTree.fromstring(LIF), {"Z": 3, "C": 2, "Y": 4, "X": 5}, {})
    assert facts["voxel"] == pytest.approx((0.5, 0.2, 0.1))
    assert facts["optics"] == [
        Optics("confocal", 1.3, 1.46, None, 580, 552, 1),
        Optics("confocal", 1.3, 1.46, None, 435, 405, pytest.approx(4 / 3)),
    ]


def test_each_tile_of_a_lif_is_an_image(tmp_path):
    pytest.importorskip("liffile")
    stored = noise((2, 3, 2, 4, 5))
    project = f'<Element Name="a"><Children>{LIF}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
    number = lambda value, size=4: value.to_bytes(size, "little")  # noqa: E731
    text = lambda words: b"*" + number(len(words)) + words.encode("utf-16-le")  # noqa: E731
    blocks = (text(xml), b"*" + number(stored.size, 8) + text("MemBlock_1"))
    (tmp_path / "a.lif").write_bytes(
        b"".join(number(0x70) + number(len(b)) + b for b in blocks) + stored.tobytes()
    )
    assert series_count(tmp_path / "a.lif") == 2
    picture = read_picture(tmp_path / "a.lif", series=1)
    assert (picture.axes, picture.channel_names) == ("CZYX", ("HyD 2", "HyD 1"))
    assert_array_equal(picture.pixels, stored[1].swapaxes(0, 1))


def test_optics_survive_ome_tiff(tmp_path):
    optics = (Optics("confocal", 1.4, 1.518, None, 520, 488, 1.5), Optics("widefield", 1.4, 1.518, None, 610))
    picture = Picture(noise((2, 4, 5)), "CYX", "nd2", optics=optics, magnification=63, time_step=2.5)
    write_picture(tmp_path / "a.ome.tif", picture.pixels, picture)
    again = read_picture(tmp_path / "a.ome.tif")
    assert (again.optics, again.time_step) == (tuple(map(pytest.approx, optics)), 2.5)


@pytest.mark.skipif(not SAMPLES, reason="EBDEBLUR_SAMPLES names no folder")
def test_real_samples_are_read_and_written_whole(tmp_path):
    paths = [path for path in sorted(Path(SAMPLES).iterdir()) if path.suffix in (".czi", ".nd2", ".lif")]
    assert paths
    for path in paths:
        for series in range(series_count(path)):
            picture = read_picture(path, series=series)
            if picture.axes.index("Y"):
                assert_lazy_as_whole(path, series)
            assert picture.pixel_size and picture.optics[0].na and picture.pixels.std() > 0
            assert write_picture(tmp_path / "a.ome.tif", picture.pixels, picture) == []
            again = read_picture(tmp_path / "a.ome.tif")
            assert_array_equal(again.pixels, picture.pixels)
            assert (again.axes, again.voxel, again.channel_names) == (
                picture.axes,
                picture.voxel,
                picture.channel_names,
            )
            assert again.optics == tuple(map(pytest.approx, picture.optics))
