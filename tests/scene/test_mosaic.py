import numpy as np
import pytest
from scenes import astronaut, camera

import ebdeblur

SOFT = ebdeblur.degrade(astronaut(96), "gaussian:width=1.5", snr=30).image
Y, X = np.mgrid[:96, :96]


@pytest.mark.parametrize("pattern", [(0, 1, 1, 2), (1, 2, 0, 1)], ids=["RGGB", "GBRG"])
def test_a_mosaic_is_seen_in_its_spectrum_and_warned_of(pattern):
    mosaic = SOFT[Y, X, np.reshape(pattern, (2, 2))[Y % 2, X % 2]]
    warned, silent = (ebdeblur.restore(mosaic, "none", mosaic_check=check) for check in (True, False))
    assert "Bayer mosaic" in warned.report["warnings"][0] and "Bayer" not in str(silent.report["warnings"])
    np.testing.assert_array_equal(warned.image, silent.image)


def test_a_declared_mosaic_is_warned_of_until_it_is_demosaiced():
    assert "says RGGB" in ebdeblur.restore(SOFT[..., 1], "none", mosaic="RGGB").report["warnings"][0]
    assert ebdeblur.restore(np.moveaxis(SOFT, -1, 0), "none", mosaic="RGGB").report["warnings"] == []


@pytest.mark.parametrize(
    "picture", [camera(96) * (1 + 0.1 * (Y % 2)), 3.0 * X + 2 * Y - 240], ids=["interlaced", "slope"]
)
def test_other_patterns_are_no_mosaic(picture):
    assert ebdeblur.estimate_parameters(picture, blur="none").report["warnings"] == []
