"""`--save-psf` writes what `--psf` reads."""

import numpy as np
import pytest
from command_line import KNOWN, blurred, in_empty_folder, refused, report, run, write  # noqa: F401

import ebdeblur
from ebdeblur import files
from ebdeblur.jobs.saved_psf import write_psf
from ebdeblur.problem.blurs.varying import Varying, from_sheet, shares
from ebdeblur.run.request import check
from ebdeblur.settings import Settings

KERNELS = [ebdeblur.blur_kernel(f"shake:length=5,path={path},support=11") for path in range(6)]
FIELD = Varying.of(np.reshape(KERNELS, (2, 3, 11, 11)))


def read_back(path):
    return [model.blur for model in check(Settings(psf=files.read_psf(path).pixels)).models]


def test_a_saved_kernel_restores_to_the_same_picture():
    np.save("in.npy", blurred())
    run("restore in.npy -o first.npy --save-psf k.tif --blur shake:length=5,path=3")
    run("restore in.npy -o second.npy --psf k.tif")
    np.testing.assert_allclose(np.load("second.npy"), np.load("first.npy"), atol=0.05)
    assert report("first.json")["files"]["psf"] == "k.tif"


@pytest.mark.parametrize("suffix", ["tif", "fits", "npy", "csv"])
def test_a_varying_kernel_comes_back_from_every_format(suffix, tmp_path):
    write_psf(tmp_path / f"k.{suffix}", {"blur": FIELD.describe()})
    assert read_back(tmp_path / f"k.{suffix}") == [FIELD]


def test_each_channel_keeps_its_kernel(tmp_path):
    write_psf(tmp_path / "k.tif", {"blur": {"family": "disk", "radius": [2.0, 3.0, 4.0]}})
    for blur, radius in zip(read_back(tmp_path / "k.tif"), (2, 3, 4), strict=True):
        np.testing.assert_allclose(
            blur.kernel(), ebdeblur.blur_kernel(f"disk:radius={radius},support=9"), atol=1e-12
        )


def test_estimate_and_batches_save_it_too(tmp_path):
    write("a.png", "b.png")
    run(f"estimate a.png --save-psf k.csv {KNOWN}")
    run(f"restore a.png b.png --save-psf k.npy {KNOWN}")
    np.testing.assert_allclose(np.loadtxt("k.csv", delimiter=","), np.load("b.restored.k.npy"))


def test_a_format_that_would_round_it_is_refused_before_any_work():
    write("a.png")
    assert "needs floats" in refused("restore a.png --save-psf k.png")


def test_a_psf_with_a_dead_column_is_no_sheet():
    kernel = ebdeblur.blur_kernel("gaussian:width=1")
    kernel[:, 4] = np.nan
    assert from_sheet(kernel) is None


def test_the_shares_of_a_field_blend_to_its_local_kernel():
    blended = sum(node * share[7, 19] for node, share in shares(FIELD, (20, 30)))
    np.testing.assert_allclose(blended, FIELD.local((7.5 / 20, 19.5 / 30)).kernel())
