import json

import numpy as np
import pytest
from scipy.ndimage import convolve
from skimage import data

import ebdeblur

CANDIDATES = ["box:size=7", " Box:size=9", "disk:radius=5"]


def blurred(spec, mode="wrap"):
    scene = data.camera()[90:218, 180:308].astype(float)
    return convolve(scene, ebdeblur.blur_kernel(spec), mode=mode) + np.random.default_rng(0).normal(
        0, 0.7, scene.shape
    )


@pytest.mark.parametrize("criterion", ["evidence", "residual"])
@pytest.mark.parametrize("truth", CANDIDATES[:2])
def test_the_true_blur_comes_first_as_typed(criterion, truth):
    report = ebdeblur.select(blurred(truth), CANDIDATES, criterion, boundary="periodic")
    ranking = json.loads(json.dumps(report))["ranking"]
    scores = [entry["score"] for entry in ranking]
    assert ranking[0]["candidate"] == truth
    assert scores == sorted(scores, reverse=criterion == "evidence")


def test_free_keys_are_fitted_and_auto_is_a_candidate():
    ranking = ebdeblur.select(
        blurred("disk:radius=3.5", "mirror"), ["none", "disk", "gaussian:width", "auto"]
    )["ranking"]
    assert {entry["candidate"] for entry in ranking[:2]} == {"disk", "auto"}
    assert ranking[0]["blur"] == {"family": "disk", "radius": pytest.approx(3.5, rel=0.03)}


def test_the_residual_of_the_true_blur_is_near_the_noise_in_colour_with_holes():
    picture = np.dstack([blurred("box:size=7", "mirror")] * 3)
    picture[40:44, 50:54] = np.nan
    (entry,) = ebdeblur.select(picture, ["box:size=7"], "residual")["ranking"]
    assert 0.5 * 0.7**2 < entry["score"] < 1.1 * 0.7**2


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (([],), {}, "list of blurs"),
        (("disk",), {}, "list of blurs"),
        ((["disc"],), {}, "unknown blur"),
        ((["disk"], "best"), {}, "unknown criterion"),
        ((["disk"],), {"psf": np.ones((3, 3))}, "do not apply"),
        ((["disk"],), {"boundry": "open"}, "unknown option"),
    ],
)
def test_wrong_usage_is_named(arguments, keywords, words):
    with pytest.raises(ebdeblur.UsageError, match=words):
        ebdeblur.select(blurred("none"), *arguments, **keywords)


def test_a_flat_picture_has_no_ranking():
    with pytest.raises(ebdeblur.InputError, match="too flat"):
        ebdeblur.select(np.ones((64, 64)), ["disk", "none"])
