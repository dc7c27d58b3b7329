"""Every option on every recipe: it acts, or is refused or noted by name, and the picture keeps its model."""

import pickle
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
import pytest
from scenes import astronaut, camera, error
from scipy import signal
from stacks import VOXEL, cells, kernel

import ebdeblur
from benchmarks.skies import SKY, exposed, lattice, moffat, starlight
from ebdeblur.driver import tile_job
from ebdeblur.scene.colour import from_linear, to_linear
from ebdeblur.settings import Settings, flag

SHAKE = ebdeblur.blur_kernel("shake:length=15,path=2")


@dataclass(frozen=True)
class Kind:
    picture: np.ndarray
    options: dict
    sign: str  # the report's key that only this kind has


@cache
def kind(name):
    random = np.random.default_rng(0)
    if name == "plain":
        return Kind(
            ebdeblur.degrade(np.maximum(camera(128) - 40, 0), "disk:radius=2", snr=30).image,
            {"blur": "disk:radius=2"},
            "",
        )
    if name == "photograph":
        light = np.pad(to_linear(astronaut(200), 255), [(len(SHAKE) // 2,) * 2] * 2 + [(0, 0)], "symmetric")
        shaken = from_linear(signal.fftconvolve(light, SHAKE[..., None], "valid", (0, 1)), 255)
        return Kind(np.uint8(random.normal(shaken).round().clip(0, 255)), {"psf": SHAKE}, name)
    if name == "stars":
        stars = lattice(176, 30, random, (3e4, 5e5))
        return Kind(exposed(SKY + starlight(176, stars, lambda *_: moffat(4)), random) - SKY, {}, name)
    return Kind(cells((10, 72, 72))[0], {"psf": kernel(), "volume": True, "voxel": VOXEL}, name)


KINDS = ("plain", "photograph", "stars", "volume")


def restored(name, picture=None, **options):
    own = kind(name)
    return ebdeblur.restore(
        own.picture if picture is None else picture, **{**own.options, "threads": 1, **options}
    )


@cache
def usual(name):
    return restored(name)


def kind_of(result):
    return next((name for name in KINDS if name in result.report), "plain")


def again(name, **options):
    """With the usual estimates, which saves finding them again."""
    given = {key: value for key, value in kind(name).options.items() if key not in ("blur", "psf")}
    return ebdeblur.restore(
        kind(name).picture, **{**given, "threads": 1, "params": usual(name).report, **options}
    )


every_kind = pytest.mark.parametrize("name", KINDS)


@every_kind
def test_the_trace_and_converged_come_from_the_solver(name):
    whole, cut_short = usual(name), again(name, solver_iterations=2)
    assert kind_of(whole) == kind_of(cut_short) == name
    assert whole.report["converged"] and not cut_short.report["converged"]
    assert "--solver-iterations" in cut_short.report["warnings"][-1]
    solving = whole.trace["stage"] == "solve"
    assert np.isfinite(whole.trace["objective"][solving]).all() and solving.sum() > 4
    assert whole.trace["residual"][solving][-1] < whole.trace["residual"][solving][0] / 3


@every_kind
@pytest.mark.parametrize(
    "option", [{"refine": True}, {"strength": 1.5}, {"tile": 64}, {"memory": "4M"}], ids=str
)
def test_an_option_edits_the_problem_and_keeps_the_model(name, option):
    plain = again(name, refine=False) if "refine" in option else usual(name)
    result = again(name, **option)
    assert kind_of(result) == name and not np.array_equal(result.image, plain.image)
    assert error(result.image, plain.image) < error(kind(name).picture, plain.image) - 3


@every_kind
def test_nonnegative_holds_and_keeps_the_model(name):
    result = restored(name, nonnegative=True)
    assert kind_of(result) == name and result.image.min() >= 0
    lit = usual(name).image > 0
    assert (
        error(result.image[lit], usual(name).image[lit])
        < error(kind(name).picture[lit], usual(name).image[lit]) - 3
    )


@every_kind
def test_error_bars_change_no_pixel(name):
    result = again(name, uncertainty=True)
    np.testing.assert_array_equal(result.image, again(name).image)
    assert kind_of(result) == name and np.median(result.uncertainty) > 0
    assert np.median(result.uncertainty) < np.std(result.image) and result.report["uncertainty"]["method"]


@every_kind
def test_what_a_mask_hides_does_not_matter(name):
    picture = kind(name).picture
    mask = np.zeros(picture.shape[:2] if name == "photograph" else picture.shape[-2:], bool)
    mask[20:26, 40:47] = True
    spoilt = picture.copy()
    spoilt[(mask,) if name == "photograph" else (..., mask)] //= 2
    one, other = (restored(name, each, mask=mask) for each in (picture, spoilt))
    assert kind_of(one) == kind_of(other) == name
    assert np.abs(one.image - other.image).max() <= 0.02 * np.ptp(one.image)


@every_kind
def test_tiles_travel_to_other_processes_and_give_the_same_pixels(name):
    sent = []

    def spread(work, jobs):
        for job in jobs:
            sent.append(pickle.dumps((work, job)))
            work, job = pickle.loads(sent[-1])
            yield pickle.loads(pickle.dumps(work(job, 2)))

    here, threaded, away = (again(name, tile=64, **more) for more in ({}, {"threads": 2}, {"spread": spread}))
    assert len(sent) >= 4
    np.testing.assert_array_equal(here.image, away.image)
    np.testing.assert_array_equal(here.image, threaded.image)


@every_kind
def test_the_guard_sees_the_result(name, monkeypatch):
    def spoilt(solution, *_):
        solution.picture[..., 36:48, 36:48] += 30 * np.ptp(solution.picture)
        return replace(solution)

    monkeypatch.setattr(tile_job, "refined", spoilt)
    safe, raw = (again(name, refine=True, guard=guard) for guard in (True, False))
    assert any(entry["rows"][0] <= 36 < entry["rows"][1] for entry in safe.report["fallbacks"])
    assert error(safe.image, usual(name).image) < error(kind(name).picture, usual(name).image) + 0.1
    assert error(safe.image, usual(name).image) < error(raw.image, usual(name).image) - 10


def test_with_a_given_theta_the_guard_only_warns():
    picture = ebdeblur.degrade(np.pad(camera(96), (0, 96), "edge"), "gaussian:width=2", snr=30).image
    given = {"blur": "gaussian:width=2", "noise": "gaussian:sigma=0.1", "prior": "tv:theta=0.05"}
    warned, raw = (ebdeblur.restore(picture, guard=guard, **given) for guard in (True, False))
    np.testing.assert_array_equal(warned.image, raw.image)
    assert any("looks unsound" in line for line in warned.report["warnings"])


CHOSEN_ELSEWHERE = {"blur", "psf", "params", "volume", "threads", "guard", "mosaic_check"}
SHOWN_ABOVE = {"refine", "strength", "tile", "memory", "nonnegative", "uncertainty", "solver_iterations"}
OTHERS = {
    "prior": "huber:theta=0.05,delta=1",
    "noise": "laplace:scale=2",
    "boundary": "periodic",
    "method": "discrepancy",
    "sampler": "myula",
    "solver": "primal-dual",
    "update": "exact",
    "risk": "projection",
    "linear": True,
    "voxel": (0.4, 0.08, 0.08),
    "seed": 1,
    "warm_up": 9,
    "burn_in": 30,
    "iterations": 2,
    "tolerance": 0,
    "thinning": 2,
    "window": 48,
    "solver_tolerance": 0.5,
    **dict.fromkeys(("myula_lambda", "myula_gamma", "theta_step", "noise_step", "blur_step"), 0.1),
}
BRIEF = {"iterations": 40, "solver_iterations": 30}


@cache
def brief(name):
    return restored(name, **BRIEF)


def test_no_option_is_left_out():
    assert {field.name for field in fields(Settings)} == CHOSEN_ELSEWHERE | SHOWN_ABOVE | set(OTHERS)


@every_kind
@pytest.mark.parametrize("option", OTHERS)
def test_any_other_option_acts_or_is_named(name, option):
    short_chain = {"warm_up": 2} if option == "sampler" else {}
    try:
        result = restored(name, **{**BRIEF, **short_chain, option: OTHERS[option]})
    except ebdeblur.EbdeblurError as refusal:
        assert flag(option) in str(refusal)
        return
    acted = (
        not np.array_equal(result.image, brief(name).image)
        or result.report["converged"] != brief(name).report["converged"]
    )
    assert acted or any(flag(option) in note for note in result.report["notes"])
