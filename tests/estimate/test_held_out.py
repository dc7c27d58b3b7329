import math

import pytest
from scenes import camera, error

import ebdeblur
from ebdeblur.estimate.held_out import lowest

BLUR = "gaussian:width=1.5"


@pytest.mark.parametrize(
    ("bounds", "trials", "expected"),
    [((-9, 9), 9, (2.3, True)), ((-9, 1.5), 9, (1.5, True)), ((-9, 9), 3, (1, False))],
)
def test_the_walk_finds_a_minimum_a_bound_or_says_that_it_did_not(bounds, trials, expected):
    assert lowest(lambda t: (t - 2.3) ** 2, 0.0, bounds, trials, step=1.0) == pytest.approx(expected)


@pytest.mark.parametrize("prior", ["tv", "hessian"])
def test_on_a_plane_it_comes_near_the_best_weight(prior):
    truth = camera(64)
    picture = ebdeblur.degrade(truth, BLUR, snr=25).image
    found = ebdeblur.restore(picture, BLUR, prior=prior, method="held-out")
    assert found.report["source"]["prior.theta"] == "held-out"
    others = [f"{prior}:theta={found.report['prior']['theta'] * math.exp(shift)}" for shift in (-1, 1)]
    best = min(error(ebdeblur.restore(picture, BLUR, prior=other).image, truth) for other in others)
    assert error(found.image, truth) < min(best + 0.5, error(picture, truth) - 1)


def test_sapg_serves_the_hessian_prior_on_a_plane():
    truth = camera(64)
    picture = ebdeblur.degrade(truth, BLUR, snr=25).image
    found = ebdeblur.restore(picture, BLUR, prior="hessian")
    assert found.report["converged"] and error(found.image, truth) < error(picture, truth) - 1


def test_it_sets_one_weight_only():
    with pytest.raises(ebdeblur.UsageError, match="theta, delta"):
        ebdeblur.restore(camera(32), BLUR, prior="huber", method="held-out")
