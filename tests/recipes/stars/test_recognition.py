"""What is taken for a star field, and how its noise is read."""

import subprocess
import sys

import numpy as np
import pytest
from scenes import camera
from scipy import ndimage

import ebdeblur
from benchmarks.skies import nebula_field
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.noises import parse_noise
from ebdeblur.recipes.stars.noise import SkyNoise
from ebdeblur.recipes.stars.recognition import may_be_sky


def test_a_nebula_is_sky_despite_a_stacking_edge_and_holes_and_a_photograph_is_not():
    frame = nebula_field(0, 4, 192).frame.astype(np.float32)
    frame[:, :14] *= 0.5
    frame[100:110, 50:60] = np.nan
    assert may_be_sky(frame)
    assert not may_be_sky(camera(256))
    assert not may_be_sky(np.full((64, 64), np.nan))


def test_street_lights_are_not_stars():
    random, street = np.random.default_rng(0), 0.15 * camera(200)
    street[20:190:30, 20:190:30] += random.uniform(1000, 3000, (6, 6))
    photograph = (ndimage.gaussian_filter(street, 1.6) + random.normal(0, 1, street.shape)).clip(0, 255)
    report = ebdeblur.estimate_parameters(photograph.round().astype(np.uint8), iterations=5).report
    assert report["prior"]["family"] == "tv"
    assert not [note for note in report["notes"] if "star" in note]


def test_a_photograph_loads_none_of_the_star_fitting():
    code = (
        "import sys, numpy; from ebdeblur.recipes.stars.choice import *;"
        "source = Source.of(numpy.random.default_rng(0).uniform(size=(64, 64)));"
        "for_star_field(source, check(Settings()), RunLog());"
        "sys.exit(bool({'ebdeblur.recipes.stars.psf', 'ebdeblur.recipes.stars.points'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("zoom", [1, 2])
def test_resampled_noise_is_read_where_the_psf_passes_it(zoom):
    noise = ndimage.zoom(np.random.default_rng(0).normal(0, 3, (128, 128)), zoom).astype(np.float32)
    found = SkyNoise.of([Patch(noise)], parse_noise("gaussian"), 2.5 * zoom, 0)
    assert found.sigma == pytest.approx(3 * zoom, rel=0.1 if zoom == 1 else 0.3)
