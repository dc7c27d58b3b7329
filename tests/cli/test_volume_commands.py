import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import in_empty_folder, refused, report, run  # noqa: F401
from scenes import error
from stacks import CAMERA, CONFOCAL, LENS, VOXEL, cells, kernel

from ebdeblur.files import Picture, read_picture
from ebdeblur.jobs import volumes
from ebdeblur.jobs.instructions import Instructions

STACK, TRUTH = cells((10, 24, 24))
KNOWN = f"--noise {CAMERA} --prior hessian:theta=0.004 --threads 1"
SIZES = ",".join(map(str, VOXEL))


def imagej(name, stack, voxel=VOXEL, axes="ZYX"):
    metadata = {"axes": axes, "spacing": voxel[0], "unit": "um"}
    tifffile.imwrite(name, stack, imagej=True, resolution=(1 / voxel[2], 1 / voxel[1]), metadata=metadata)


def test_a_psf_on_finer_voxels_is_made_resampled_used_and_drawn():
    imagej("cells.tif", STACK)
    run(f"psf --blur confocal:{LENS},excitation=488,pinhole=1 --voxel 0.1,0.05,0.05 -o psf.tif")
    assert "resampled the PSF" in run(f"restore cells.tif --psf psf.tif --plot {KNOWN}").err
    assert error(tifffile.imread("cells.restored.tif"), TRUTH) < error(STACK, TRUTH) - 6
    assert report("cells.restored.json")["warnings"] == [] and os.path.getsize("cells.restored.trace.png")


def test_an_ome_file_needs_no_flag_and_each_channel_gets_its_own_light():
    size = dict(zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), VOXEL, strict=True))
    channels = {"EmissionWavelength": [520, 600], "AcquisitionMode": ["LaserScanningConfocalMicroscopy"] * 2}
    tifffile.imwrite(
        "a.ome.tif", np.stack([STACK] * 2), metadata={"axes": "CZYX", "Channel": channels, **size}
    )
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.3" Immersion="Oil"/></Instrument>'
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace("<Image ", lens + "<Image ").encode()
    )
    run(f"estimate a.ome.tif -o a.json {KNOWN}")
    found = report("a.json")
    assert (found["blur"]["family"], found["blur"]["wavelength"]) == ("confocal", [520, 600])
    assert found["source"]["blur.na"] == "file" and found["volume"]["voxel"] == list(VOXEL)
    run("restore a.ome.tif --params a.json -o b.tif --threads 1")
    assert report("b.json")["blur"] == found["blur"]


def test_a_stack_that_names_no_axes_is_a_volume_only_when_it_is_said_to_be():
    np.save("cells.npy", STACK)
    np.save("psf.npy", kernel())
    planes = "--noise gaussian:sigma=5 --prior tv:theta=0.1"
    assert "--volume takes it for a z-stack" in run(f"estimate cells.npy --psf psf.npy {planes}").err
    assert '"volume"' in run(f"estimate cells.npy --psf psf.npy --volume {KNOWN}").out
    assert "give a PSF stack (--psf) or the optics" in run(f"estimate cells.npy {planes}").err


def test_a_stack_on_disk_is_the_same_whoever_solves_its_blocks():
    distributed = pytest.importorskip("distributed")
    imagej("cells.tif", np.stack([cells((10, 24, 80))[0]] * 2), axes="TZYX")
    line = f"restore cells.tif --blur {CONFOCAL},spherical=0 {KNOWN} --solver-iterations 8 --tile 64"
    run(f"{line} -o held.tif")
    run(f"{line} -o jobs.tif --memory 1800K --jobs 2")
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run(f"{line} -o dask.tif --memory 1800K --scheduler {cluster.scheduler_address}")
    held, jobs, dask = map(tifffile.imread, ("held.tif", "jobs.tif", "dask.tif"))
    np.testing.assert_array_equal(jobs, dask)
    assert report("jobs.json")["volume"]["blocks"] > 1 and np.abs(held - jobs.astype(float)).mean() < 0.5
    assert not [name for name in os.listdir() if name.startswith((".", "frame", "tmp"))]


def test_a_volume_that_must_be_held_whole_beyond_the_memory_says_so():
    np.save("cells.npy", np.asfortranarray(STACK))
    line = f"estimate cells.npy --blur {CONFOCAL},spherical=0 --voxel {SIZES} {KNOWN}"
    assert "cannot be read in parts" in run(f"{line} --memory 200K").err
    assert "cannot be read in parts" not in run(line).err


def test_coarse_voxels_get_nyquists():
    imagej("cells.tif", STACK, (0.5, 0.2, 0.2))
    assert (
        "Nyquist voxel is 0.353,0.1,0.1 µm"
        in run(f"estimate cells.tif --blur widefield:{LENS},spherical=0,support=9 {KNOWN}").err
    )


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (f"--blur widefield:{LENS}", 1, "give --voxel Z,Y,X"),
        ("--blur widefield:na=1.4,index=1.33,wavelength=520", 2, "na=1.4 must be below"),
        ("--blur confocal:na=1.4,wavelength=0.52", 2, "write wavelength=520"),
        (f"--blur widefield:na=1.4 --voxel {SIZES}", 1, "lack wavelength"),
        (f"--blur widefield:{LENS} --voxel 200,65,65", 1, "--voxel is in µm"),
        (f"--blur widefield:{LENS} --voxel 0.2,0.1", 2, "--voxel takes three sizes"),
        (f"--blur widefield:{LENS}/600 --voxel {SIZES}", 1, "--blur has 2 channels, and this stack has 1"),
        (f"--blur widefield:{LENS} --no-volume", 2, "--no-volume"),
        ("--psf two.npy --volume", 1, "--psf has 2 channels, and this stack has 1"),
        ("--psf flat.npy --volume", 1, "a PSF that is a stack"),
        ("--volume", 1, "give a PSF stack (--psf) or the optics"),
        ("--volume --psf two.npy --prior tgv", 2, "--prior tgv cannot serve"),
        ("--memory lots", 2, "--memory takes a size"),
        ("--solver scaled-gradient", 2, "needs a volume"),
    ],
)
def test_a_mistake_gets_one_line_with_its_cause(options, code, words):
    for name, array in {"cells": STACK, "two": [kernel()] * 2, "flat": kernel()[4]}.items():
        np.save(f"{name}.npy", array)
    assert words in refused(f"restore cells.npy {options}", code=code)


@pytest.mark.parametrize("command", ["select a.npy --blur none", "degrade a.npy -o b.npy"])
def test_commands_for_planes_refuse_a_microscope(command):
    np.save("a.npy", STACK[0])
    assert "is for volumes" in refused(f"{command} --blur widefield:{LENS}")


def test_a_saved_psf_keeps_its_voxel():
    imagej("cells.tif", STACK)
    run(f"estimate cells.tif --blur {CONFOCAL} --save-psf k.tif {KNOWN}")
    saved = read_picture("k.tif")
    assert saved.voxel == pytest.approx(VOXEL)
    np.testing.assert_allclose(saved.pixels, kernel(), atol=1e-7)


def test_one_plane_without_stars_gives_no_psf():
    tifffile.imwrite("plane.tif", STACK[0])
    assert "stars" in refused("psf plane.tif -o k.tif", code=1)


def test_the_channel_that_keeps_a_stack_from_being_a_volume_is_named(monkeypatch):
    optics = ({"modality": "confocal", "na": 1.3, "wavelength": 520}, {"na": 1.3})
    picture = Picture(np.stack([STACK] * 2), "CZYX", voxel=VOXEL, optics=optics)
    monkeypatch.setattr(Instructions, "read", lambda *_: picture)
    imagej("cells.tif", STACK)
    (warning,) = volumes.read(Instructions.load(10**6), Path("cells.tif")).warnings
    assert "channel 1" in warning and "--blur confocal:wavelength" in warning
