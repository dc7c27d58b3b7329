"""The prior for star fields and spots."""

from ebdeblur.problem.priors.base import Prior
from ebdeblur.problem.spec import Key

# A coefficient stays on above about 2·√(ν + 1) times its noise. At ν = 4 pure noise hardly ever gets there,
# so a larger ν, which the free energy of a nearly empty x prefers, would only lose faint sources.
NU_SPAN = (0.01, 4.0)


class Sparse(Prior):
    """Each pixel's height above a smooth sky follows a Student-t law: p(x) ∝ (1 + x²/(ν·scale²))^−(ν+1)/2.

    It is not convex, so variational Bayes takes the place of the sampler and of the solver.
    """

    family = "sparse"
    KEYS = (Key("nu", *NU_SPAN), Key("scale", unit=1))
    METHODS = ("variational",)
    POINT_SOURCES = True
