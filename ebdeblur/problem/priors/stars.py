"""The prior for telescope frames."""

from ebdeblur.problem.priors.base import Prior
from ebdeblur.problem.spec import Key


class StarsAndSky(Prior):
    """Points, drawn `fwhm` pixels wide, plus extended light whose curvature has the weight θ.

    It has its own estimator and solver, in `ebdeblur.recipes.stars`.
    """

    family = "stars"
    KEYS = (Key("fwhm", 0.5, 50), Key("theta", unit=-1))
    METHODS = ("variational",)
    POINT_SOURCES = True
