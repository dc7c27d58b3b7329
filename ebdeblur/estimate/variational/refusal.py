"""What the priors of points cannot serve. It stands apart so that a check need not load the method."""

from ebdeblur.problem.model import Model
from ebdeblur.problem.priors.stars import StarsAndSky
from ebdeblur.settings import Settings


def refuse_sparse(model: Model, settings: Settings) -> str | None:
    """For both priors of points."""
    prior = f"--prior {model.prior.family}"
    if model.noise.ADDITIVE and not model.noise.GAUSSIAN:
        return f"{prior} cannot tell a star from an outlier of --noise {model.noise.family}; use --mask"
    if isinstance(model.prior, StarsAndSky):
        unserved = {
            "--boundary periodic": settings.boundary == "periodic",
            f"--solver {settings.solver}": settings.solver != Settings.solver,
            "--blur none": not model.blur.unknown and model.blur.size() == 1,
        }
        return next(
            (f"{option} cannot be combined with {prior}" for option, on in unserved.items() if on), None
        )
    if settings.nonnegative:
        return "--nonnegative cannot be combined with --prior sparse, whose approximate posterior is Gaussian"
    if settings.solver != Settings.solver:
        return "--solver does not apply to --prior sparse, which is not convex and needs no MAP solver"
    return None
