"""What the plug-in computes. None of it needs napari."""

import numpy as np
import pytest
from scenes import camera
from test_layout import LAYERS, PACKAGE, imported

import ebdeblur
from ebdeblur.napari import session
from ebdeblur.napari.layers import parsed_sides
from ebdeblur.napari.session import Session
from ebdeblur.napari.sketch import sketched

PICTURE = ebdeblur.degrade(camera(), "disk:radius=2", snr=30).image
KNOWN = {"blur": "disk:radius=2", "threads": 1}


def unheard(*news):
    pass


@pytest.fixture(autouse=True)
def small_previews(monkeypatch):
    monkeypatch.setattr(session, "_PREVIEW_SIDE", 32)


def test_it_uses_the_public_api_alone():
    assert imported(PACKAGE / "napari") & set(LAYERS) == {"napari"}


def test_a_preview_is_a_part_of_the_full_run_which_is_that_of_restore():
    work, stages = Session(PICTURE, "YX", KNOWN), set()
    work.preview((0, 0), 1, unheard)
    preview = work.preview((60.2, 500), 2, lambda stage, *_: stages.add(stage))
    whole = work.restore(2, lambda stage, *_: stages.add(stage))
    assert stages == {"solve"} and preview.corner == (44, 96)
    assert np.abs(preview.image - whole.image[44:76, 96:]).mean() < 0.3

    direct = ebdeblur.restore(PICTURE, **KNOWN, strength=2)
    np.testing.assert_allclose(whole.image, direct.image, atol=1e-3)
    assert {**whole.report, "seconds": 0} == {**direct.report, "seconds": 0}


def test_of_a_lazy_series_only_the_time_point_in_view_is_read():
    class Lazy:
        shape = (1000, 2, 48, 48)

        def __getitem__(self, box):
            assert box[0] == slice(7, 8)
            return np.stack([PICTURE[:48, :48], PICTURE[48:96, :48]])[box[1:]][None]

    preview = Session(Lazy(), "TCYX", KNOWN).preview((7, 1, 24, 24), 1, unheard)
    assert preview.image.shape == (1, 2, 32, 32) and preview.corner == (7, 0, 8, 8)


def test_a_volumes_sketch_keeps_the_middle_of_its_psf_and_what_the_spec_names():
    assert (
        sketched({"blur": "Widefield: na=1.4, planes=5"})["blur"]
        == "widefield:na=1.4,planes=5,support=49,spherical=0"
    )
    assert sketched({"blur": "confocal:na=1.4,depth"})["blur"] == "confocal:na=1.4,depth"
    psf = np.zeros((2, 40, 100, 100))
    psf[:, 25, 40, 60] = 1
    middle = sketched({"psf": psf})["psf"]
    assert middle.shape == (2, 17, 49, 49) and middle[:, 8, 24, 24].all()


def test_a_blur_that_varies_is_previewed_as_it_is_there():
    nodes = np.zeros((1, 2, 3, 3))
    nodes[0, 0, 1, :] = nodes[0, 1, :, 1] = 1 / 3
    blur = {"family": "psf", "kernel": nodes.mean(axis=(0, 1)).tolist(), "field": {"kernels": nodes.tolist()}}
    work = Session(PICTURE, "YX", {"params": {"blur": blur}})
    for column, kernel in ((0, nodes[0, 0]), (64, nodes.mean(axis=(0, 1))), (128, nodes[0, 1])):
        used = work.preview((64, column), 1, unheard).report["blur"]
        assert "field" not in used and np.allclose(used["kernel"], kernel)


@pytest.mark.parametrize(
    "text", ["0.3, 0.1, 0.1", "0.3,0.1,0.1", "0,3 0,1 0,1", "0,3; 0,1; 0,1", " .3×.1×.1", "0.3,0.1, 0.1"]
)
def test_a_voxel_may_be_typed_in_any_usual_way(text):
    assert parsed_sides(text) == (0.3, 0.1, 0.1)
