"""Stars and fluorescent spots on a dark background, with a detector's faults."""

import numpy as np
import pytest
import scipy.signal
import tifffile
from command_line import in_empty_folder, refused, run  # noqa: F401
from scenes import camera

import ebdeblur
from ebdeblur.scene.trust.spikes import rules_out_spikes, spikes

BLUR = "gaussian:width=1.7"
Y, X = np.indices((160, 160))
PLACES = [(row, column) for row in range(20, 160, 40) for column in range(20, 160, 40)]


def counts(fluxes, sky, seed=0):
    scene = np.zeros((160, 160))
    scene[tuple(np.transpose(PLACES))] = np.resize(fluxes, len(PLACES))
    light = scipy.signal.fftconvolve(scene, ebdeblur.blur_kernel(BLUR), "same") + sky
    return np.random.default_rng(seed).poisson(light)


def far_from_the_sources():
    return np.min([np.hypot(Y - row, X - column) for row, column in PLACES], axis=0) > 14


@pytest.mark.parametrize("prior", ["tv", "tv:theta=0.02"], ids=["with a floor", "without"])
def test_the_refinement_keeps_the_flux_of_faint_and_bright_spots(prior):
    fluxes = [300, 1000, 3000, 20_000]
    image = ebdeblur.restore(counts(fluxes, 10), BLUR, prior=prior, noise="poisson:gain=1", refine=True).image
    found = [np.sum((image - 10)[np.hypot(Y - row, X - column) < 8]) for row, column in PLACES]
    np.testing.assert_allclose(np.reshape(found, (4, 4)).mean(axis=0), fluxes, rtol=0.15)


def test_a_sloping_sky_is_a_floor_all_along():
    sky = 800 + 1.5 * X + 0.5 * Y
    image = ebdeblur.restore(counts([2e5, 2e4], sky), BLUR).image
    assert (image - sky).min() > -35


def test_saturated_stars_neither_swell_the_noise_nor_speckle_the_sky():
    frame = counts([1e7, 2e4, 5e4, 1e4, 3e3, 1e5, 3e4], 900).clip(0, 65535).astype(np.uint16)
    result = ebdeblur.restore(frame, BLUR)
    assert result.report["noise"]["sigma"] == pytest.approx(30, rel=0.25)
    assert result.image[far_from_the_sources()].std() < 20


def test_saturated_stars_do_not_mislead_the_sparse_priors_blur():
    frame = counts([1e7, 2e4, 5e4, 1e4, 3e3, 1e5, 3e4], 900).clip(0, 65535).astype(np.uint16)
    report = ebdeblur.estimate_parameters(frame, blur="gaussian:width", prior="sparse", iterations=20).report
    assert report["blur"]["width"] == pytest.approx(1.7, rel=0.03)


def test_hot_pixels_and_cosmic_rays_hide_no_blur_and_are_filled_in():
    frame = counts([1e5, 2e4], 900)
    frame[3::17, 5::23] += 9000
    frame[np.arange(38, 43), np.arange(78, 83)] += 4000
    result = ebdeblur.restore(frame, prior="tv")
    assert 1.4 < result.report["blur"].get("width", 0) < 1.9
    assert result.image[far_from_the_sources()].max() < 1000
    assert any("hot pixels" in note for note in result.report["notes"])


def test_a_crowd_of_defocused_stars_is_not_too_rough_to_be_real():
    random, scene = np.random.default_rng(0), np.full((256, 256), 100.0)
    scene[tuple(random.integers(0, 256, (2, 300)))] = random.uniform(3e4, 1e5, 300)
    frame = ebdeblur.degrade(scene, "disk:radius=7", noise="gaussian:sigma=5").image
    assert ebdeblur.estimate_parameters(frame).report["blur"].get("radius") == pytest.approx(7, rel=0.03)


def test_stars_noise_and_photographs_have_no_spikes():
    assert spikes(counts([1e6, 300], 900).astype(np.float32)) is None
    assert spikes(ebdeblur.degrade(camera(256), "disk:radius=2", snr=50).image.astype(np.float32)) is None


def test_a_kernel_that_keeps_a_point_sharp_rules_no_spike_out():
    verdicts = {"none": False, "gaussian:width=0.5": False, "motion:length=5": False, BLUR: True}
    assert {spec: rules_out_spikes(ebdeblur.blur_kernel(spec)) for spec in verdicts} == verdicts


def test_nonnegative_photons_stay_above_the_cameras_offset():
    options = {"noise": "poisson:gain=1,offset=100,sigma=3", "prior": "tv:theta=0.01", "nonnegative": True}
    assert ebdeblur.restore(100 + counts([3000], 1), BLUR, **options).image.min() == pytest.approx(100)


def test_each_channel_can_have_its_own_psf():
    kernels = np.stack([ebdeblur.blur_kernel(f"gaussian:width={width},support=11") for width in (1, 2)])
    frames = np.stack([ebdeblur.degrade(camera(48), psf=kernel, snr=30).image for kernel in kernels])
    tifffile.imwrite("cells.ome.tif", frames.astype(np.float32), metadata={"axes": "CYX"})
    tifffile.imwrite("beads.ome.tif", kernels, metadata={"axes": "CYX"})
    tifffile.imwrite("one.tif", frames[0].astype(np.float32))
    run("restore cells.ome.tif --psf beads.ome.tif -o out.tif")
    alone = ebdeblur.restore(frames[1], psf=kernels[1]).image
    assert np.abs(tifffile.imread("out.tif")[1] - alone).mean() < 0.3
    assert "the PSF has 2 channels" in refused("restore one.tif --psf beads.ome.tif", code=1)
