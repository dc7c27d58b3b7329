from dataclasses import replace

import numpy as np
import pytest
import skimage.data
from scenes import camera, error
from scipy import signal
from stacks import CAMERA, LENS, kernel, recorded, restored

import ebdeblur
from benchmarks.defects import Case
from ebdeblur.driver.guard import REASONS, guarded
from ebdeblur.problem.blurs import parse_blur
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.problem import Problem
from ebdeblur.solve.admm import ADMM

BLUR = "gaussian:width=2"
TRUTH = np.hstack([camera(120), np.full((120, 96), 90.0)])
CASE = Case.of(TRUTH, BLUR, 2)
MODEL = Model(parse_blur(BLUR), parse_noise("gaussian:sigma=2"), parse_prior("tv:theta=0.06"))
SEEN = Measurement.of(Patch(CASE.seen.astype(np.float32)), CASE.kernel.shape)
SOUND = ADMM.solve(Problem.of(SEEN, MODEL))
CHEQUER = np.indices((12, 12)).sum(axis=0) % 2 * 2 - 1  # which the blur erases


def test_a_sound_result_is_untouched():
    field, trips = guarded(SOUND)
    assert trips == [] and field is SOUND


@pytest.mark.parametrize(
    ("reason", "left", "fault"), [(0, 48, 900 * CHEQUER), (1, 168, 20 * CHEQUER), (2, 168, 60)]
)
def test_each_fault_falls_back_to_the_data_there_and_only_there(reason, left, fault):
    field, place = SOUND.field.copy(), np.s_[48:60, left : left + 12]
    field[place] += fault
    safe, trips = guarded(replace(SOUND, field=field))
    assert {trip.reason: trip.blocks for trip in trips}[REASONS[reason]][0, 4, left // 12]
    np.testing.assert_allclose(safe.field[place], SEEN.data[place], atol=1e-2)
    np.testing.assert_array_equal(safe.field[:10], SOUND.field[:10])


def test_a_bright_point_is_no_fault():
    scene = np.full((96, 96), 100.0)
    scene[40, 50] = 1e5
    report = ebdeblur.restore(Case.of(scene, BLUR, 2).seen, BLUR, prior="tv").report
    assert "fallbacks" not in report


def test_a_run_says_where_and_why_unless_the_guard_is_off():
    options = {"blur": BLUR, "noise": "gaussian:sigma=0.4"}  # a fifth of the truth
    safe, raw = (ebdeblur.restore(CASE.seen, guard=guard, **options) for guard in (True, False))
    assert error(safe.image, TRUTH) < error(CASE.seen, TRUTH) + 0.1 < error(raw.image, TRUTH) - 3
    assert any(
        "undone in places within rows 0 to" in line and REASONS[1] in line for line in safe.report["warnings"]
    )
    assert REASONS[1] in [entry["reason"] for entry in safe.report["fallbacks"]]
    assert "fallbacks" not in raw.report


@pytest.mark.parametrize("blur", ["motion:length=11,angle=30", "shake:length=15,path=2"])
def test_noise_that_is_the_price_of_far_more_detail_is_no_fault(blur):
    scene = skimage.data.gravel()[:192, :288].astype(float)
    scene[:, -96:] = 120
    seen = ebdeblur.degrade(scene, blur, noise="gaussian:sigma=0.7").image
    result = ebdeblur.restore(seen, blur)
    assert result.image[:, -60:].var() > 2 * seen[:, -60:].var()
    assert "fallbacks" not in result.report
    assert error(result.image, scene) < error(seen, scene) - 8


def test_the_misfit_of_a_bright_volume_under_a_psf_from_elsewhere_is_no_fault():
    spec = f"widefield:{LENS},planes=21,support=33"
    scene = np.zeros((24, 48, 48))
    scene[10:14, 22:27, 22:27] = 3e5
    stack = recorded(signal.fftconvolve(scene, kernel(f"{spec},spherical=2"), "same"))
    assert "fallbacks" not in restored(stack, psf=kernel(spec), noise=CAMERA).report
