"""The refinement: its kernels against plain linear algebra, and its gain over the MAP."""

from dataclasses import replace

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st

from ebdeblur import degrade, restore
from ebdeblur.numerics import blocks
from ebdeblur.numerics.blocks import REACH, SIDE, filter_groups, similar_blocks
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs import parse_blur
from ebdeblur.problem.measurement import Measurement, Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.problem import Problem
from ebdeblur.solve.admm import ADMM
from ebdeblur.solve.similar_blocks import _WHITE_SHARE, _block_covariance, with_texture

SCENE = skimage.data.astronaut()[60:188, 160:288].mean(axis=2)
DISK = "disk:radius=3"


def block(field, corner):
    row, column = divmod(corner, field.shape[1])
    return field[row : row + SIDE, column : column + SIDE]


def both(data, blur=DISK, **options):
    return [restore(data, blur, refine=asked, threads=1, **options).image for asked in (False, True)]


def gain(truth, plain, refined):
    return 10 * np.log10(np.nanmean((plain - truth) ** 2) / np.nanmean((refined - truth) ** 2))


def test_matches_are_the_closest_blocks_within_reach():
    pilot = np.random.default_rng(0).normal(size=(40, 45)).astype(np.float32)
    rows, columns = np.array([9, 20]), np.array([8, 14, 30])
    span = np.arange(-REACH, REACH + 1)
    corners = (rows[:, None] * 45 + columns).ravel()
    for corner, group in zip(corners, similar_blocks(pilot, rows, columns), strict=True):
        candidates = corner + (span[:, None] * 45 + span).ravel()
        distances = [np.sum((block(pilot, other) - block(pilot, corner)) ** 2) for other in candidates]
        assert set(group) == set(candidates[np.argsort(distances)[: len(group)]])


def test_a_block_leads_its_own_group_when_all_are_alike():
    group = similar_blocks(np.zeros((30, 30), np.float32), np.array([10]), np.array([12]))[0]
    assert group[0] == 10 * 30 + 12
    assert len(set(group)) == len(group)


def test_groups_get_the_wiener_filter_of_their_covariance():
    random = np.random.default_rng(1)
    pilot, noisy = random.normal(size=(2, 30, 33)).astype(np.float32)
    groups = similar_blocks(pilot, np.arange(8, 17), np.arange(8, 17))  # more than one batch
    root = random.normal(size=(SIDE**2, 2 * SIDE**2))
    noise = (root @ root.T / root.shape[1]).astype(np.float32)
    loudness = random.uniform(0.5, 2, len(groups)).astype(np.float32)

    total, weights = np.zeros((2, *pilot.shape))
    for group, level in zip(groups, loudness, strict=True):
        x, z = (np.array([block(field, corner).ravel() for corner in group]) for field in (pilot, noisy))
        covariance = np.cov(x.T, bias=True)
        spread = covariance.trace() / (level * noise.trace())
        mean = x.mean(axis=0) + blocks._FRESH_MEAN * spread / (spread + blocks._FLAT) * (z - x).mean(axis=0)
        estimates = mean + (z - mean) @ np.linalg.solve(covariance + level * noise, covariance)
        weight = (spread + blocks._LEAST_SPREAD) ** -0.5 / level
        for corner, estimate in zip(group, estimates, strict=True):
            block(total, corner)[:] += weight * estimate.reshape(SIDE, SIDE)
            block(weights, corner)[:] += weight
    found = filter_groups(noisy, pilot, groups, noise, loudness)
    np.testing.assert_allclose(found, (total, weights), rtol=2e-3, atol=2e-2)


def test_block_covariance_is_that_of_filtered_white_noise():
    grid = Grid((12, 15))
    transfer = grid.transfer(np.random.default_rng(2).normal(size=(3, 4)))
    impulses = np.eye(grid.size, dtype=np.float32).reshape(-1, *grid.shape)
    responses = grid.filter(impulses, transfer)[:, :SIDE, :SIDE].reshape(grid.size, -1)
    expected = responses.T @ responses
    expected += _WHITE_SHARE * np.diag(expected.diagonal())
    np.testing.assert_allclose(_block_covariance(np.abs(transfer) ** 2, grid), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("blur", "snr", "options"),
    [
        ("box:size=9", 30, {"boundary": "periodic"}),
        ("motion:length=11,angle=30", 30, {}),
        ("none", 15, {}),
        (DISK, 25, {"noise": "laplace"}),
    ],
)
def test_it_beats_the_map(blur, snr, options):
    data = degrade(SCENE, blur, snr=snr, **options).image
    assert gain(SCENE, *both(data, blur, **options)) > 0.5


@pytest.mark.parametrize("prior", ["quadratic", "huber", "wavelet", "tgv"])
def test_it_serves_the_other_priors(prior):
    scene = SCENE[16:112, 16:112]
    assert gain(scene, *both(degrade(scene, DISK, snr=30).image, prior=prior)) > 0.5


def test_photon_noise_is_followed_into_dark_and_bright_parts():
    scene = SCENE * np.where(np.arange(128) < 64, 0.1, 10)
    noise = "poisson:gain=1,offset=0,sigma=0"
    plain, refined = both(degrade(scene, DISK, noise=noise).image, noise=noise)
    for part in (np.s_[:, :52], np.s_[:, 76:]):
        assert gain(scene[part], plain[part], refined[part]) > 0.2


def test_outliers_do_not_come_back():
    data = degrade(SCENE, DISK, snr=30).image
    data[np.random.default_rng(3).random(data.shape) < 0.03] = 1000
    plain, refined = both(data, noise="laplace")
    assert gain(SCENE, plain, refined) > 0
    assert np.abs(refined - plain).max() < 40


def test_dead_and_clipped_pixels_are_not_taken_for_data():
    level = np.percentile(SCENE, 75)
    data = np.minimum(degrade(SCENE, DISK, snr=35).image, level)
    dead = np.random.default_rng(4).random(data.shape) < 0.1
    dead[50:60, 70:80] = True
    plain, refined = both(np.where(dead, 0, data), mask=dead, saturation=level)
    assert gain(SCENE, plain, refined) > 0.3
    before, after = (image[level < SCENE].mean() - level for image in (plain, refined))
    assert after > 0.85 * before  # what the MAP recovered of the highlights


def test_an_inexact_psf_leaves_no_ghosts_on_a_plain_wall():
    radius = np.hypot(*np.mgrid[-48:48, -80:80])
    scene = np.where(radius < 18, 220.0, 100.0)
    data = degrade(scene, "motion:length=21,angle=0", noise="gaussian:sigma=1").image
    plain, refined = both(data, "motion:length=23,angle=3", noise="gaussian:sigma=3")
    assert refined[radius > 45].std() < plain[radius > 45].std() + 0.1


def test_coloured_noise_is_removed_where_it_lies():
    grid = Grid(SCENE.shape)
    colour = NoiseColour((0.05, 0.3), (10.0, 0.1))
    hiss = grid.filter(np.random.default_rng(6).normal(0, 8, SCENE.shape), colour(*grid.frequencies) ** 0.5)
    seen = Measurement.of(Patch((SCENE + hiss).astype(np.float32)), (1, 1))
    white = Model(parse_blur("none"), parse_noise("gaussian:sigma=8"), parse_prior("tv:theta=0.1"))
    true = replace(white, noise=replace(white.noise, colour=colour))
    pilot = ADMM.solve(Problem.of(seen, true)).field
    unaware, aware = (seen.crop(with_texture(seen, model, pilot)) for model in (white, true))
    assert gain(SCENE, unaware, aware) > 0.2
    assert gain(SCENE, seen.crop(pilot), aware) > 0


def star_field():
    random = np.random.default_rng(5)
    stars = np.zeros((96, 96))
    stars.flat[random.choice(stars.size, 25)] = random.uniform(100, 3000, 25)
    return stars, degrade(stars, "gaussian:width=1.5", noise="gaussian:sigma=2").image


def test_stars_are_no_worse_and_stay_above_the_floor():
    stars, data = star_field()
    plain, refined = both(data, "gaussian:width=1.5", nonnegative=True)
    assert gain(stars, plain, refined) > 0
    assert refined.min() >= -1e-4


def test_resolved_sources_are_left_alone_with_a_note():
    plain, refined = (
        restore(star_field()[1], "gaussian:width=1.5", prior="sparse", refine=asked)
        for asked in (False, True)
    )
    np.testing.assert_array_equal(plain.image, refined.image)
    assert any("--refine" in note for note in refined.report["notes"])


def test_tiles_leave_no_seam_and_threads_change_nothing():
    data = degrade(SCENE, DISK, snr=30).image
    whole = restore(data, DISK, refine=True).image
    tiled, threaded = (restore(data, DISK, refine=True, tile=64, threads=count).image for count in (1, 2))
    np.testing.assert_array_equal(tiled, threaded)
    assert abs(gain(SCENE, whole, tiled)) < 0.1
    steps = np.diff(tiled - whole, axis=1) ** 2
    assert steps[:, 63].mean() < 3 * steps.mean()


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(8, 24), st.integers(8, 24), st.sampled_from(["open", "periodic"]), st.integers(-4, 2))
def test_any_small_frame_and_noise_level_stays_in_range(rows, columns, boundary, exponent):
    data = degrade(SCENE[:rows, :columns], "gaussian:width=1", boundary=boundary).image
    noise = f"gaussian:sigma={10.0**exponent}"
    plain, refined = both(data, "gaussian:width=1", boundary=boundary, noise=noise, prior="tv:theta=0.1")
    assert np.abs(refined - plain).max() < np.ptp(SCENE[:rows, :columns])


def test_a_helper_thread_changes_nothing():
    data = degrade(SCENE, DISK, noise="gaussian:sigma=2").image
    alone, helped = (restore(data, DISK, refine=True, threads=count).image for count in (1, 2))
    np.testing.assert_array_equal(alone, helped)
