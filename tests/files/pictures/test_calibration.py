"""The voxel and the optics that a microscope's TIFF states."""

import numpy as np
import pytest
import tifffile

from ebdeblur.files import read_picture, read_psf

STACK = np.arange(2 * 3 * 8 * 9, dtype=np.uint16).reshape(2, 3, 8, 9)
XML = """<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0">
<Objective ID="Objective:0" LensNA="0.3" Immersion="Air" NominalMagnification="10"/>
<Objective ID="Objective:1" LensNA="1.4" Immersion="Oil" NominalMagnification="100"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1" {settings}/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" SizeZ="3" SizeC="2" SizeT="1"
 PhysicalSizeX="65" PhysicalSizeXUnit="nm" PhysicalSizeY="0.07" PhysicalSizeZ="0.0002" PhysicalSizeZUnit="mm">
<Channel ID="Channel:0:0" AcquisitionMode="WideField" EmissionWavelength="0.52" EmissionWavelengthUnit="um"/>
<Channel ID="Channel:0:1" AcquisitionMode="LaserScanningConfocalMicroscopy" EmissionWavelength="700"
 ExcitationWavelength="640" PinholeSize="0.122" PinholeSizeUnit="mm"/>
<TiffData IFD="0" PlaneCount="6"/></Pixels></Image></OME>"""


@pytest.mark.parametrize(("settings", "index"), [("", 1.515), ('RefractiveIndex="1.518"', 1.518)])
def test_ome_gives_each_channels_optics_in_our_units(tmp_path, settings, index):
    path = tmp_path / "in.ome.tif"
    xml = XML.format(settings=settings)
    tifffile.imwrite(path, STACK, description=xml, metadata=None, photometric="minisblack")
    picture = read_picture(path)
    assert picture.voxel == pytest.approx((0.2, 0.07, 0.065))
    assert picture.optics[0] == ("widefield", 1.4, index, None, 520, None, None)
    assert picture.optics[1][:6] == ("confocal", 1.4, index, None, 700, 640)
    assert picture.optics[1].pinhole == pytest.approx(2)  # the Airy disc is 61 µm across there


def test_imagej_has_a_unit_for_each_axis(tmp_path):
    units = {"axes": "ZYX", "unit": "um", "yunit": "nm", "zunit": "mm", "spacing": 0.003}
    tifffile.imwrite(tmp_path / "in.tif", STACK[0], imagej=True, resolution=(10, 0.005), metadata=units)
    assert read_picture(tmp_path / "in.tif").voxel == pytest.approx((3, 0.2, 0.1))
    assert read_psf(tmp_path / "in.tif").voxel == pytest.approx((3, 0.2, 0.1))


def test_a_stack_that_states_nothing_has_no_voxel_and_no_optics(tmp_path):
    tifffile.imwrite(tmp_path / "in.ome.tif", STACK, photometric="minisblack", metadata={"axes": "CZYX"})
    picture = read_picture(tmp_path / "in.ome.tif")
    assert (picture.voxel, picture.optics) == (None, ())
