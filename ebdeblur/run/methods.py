"""The methods by name: how each chooses the parameters, which settings it reads, and which solver follows it."""

from collections.abc import Callable
from dataclasses import dataclass

from ebdeblur.estimate.discrepancy import match_discrepancy, refuse_discrepancy
from ebdeblur.estimate.held_out import predict_held_out, read_by_held_out, refuse_held_out
from ebdeblur.estimate.hierarchical import maximise_joint_posterior, refuse_hierarchical
from ebdeblur.estimate.sapg.fisher_scoring import maximise_marginal_likelihood
from ebdeblur.estimate.sugar.picture_risk import minimise_risk, refuse_sugar
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.estimate.variational.refusal import refuse_sparse
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors.base import Prior
from ebdeblur.run.idle_options import SOLVING
from ebdeblur.settings import Settings
from ebdeblur.solve.admm import Admm
from ebdeblur.solve.base import Solver

ESTIMATING = ("method", "window", "iterations", "tolerance")


def read_by_sapg(model: Model, settings: Settings) -> list[str]:
    stepped = {"blur_step": model.blur.free, "thinning": model.prior.free}
    if settings.update != "exact":
        stepped |= {"theta_step": model.prior.free, "noise_step": model.noise.free}
    chain = ("sampler", "update", "warm_up", "burn_in", "seed", "myula_lambda", "myula_gamma")
    return [*ESTIMATING, *chain, *(name for name, free in stepped.items() if free)]


def read_by_sugar(model: Model, settings: Settings) -> list[str]:
    return [*ESTIMATING, *SOLVING, "risk", "seed"]


def read_by_root_search(model: Model, settings: Settings) -> list[str]:
    simulates_noise = settings.method == "discrepancy" and model.noise.SPREAD is None
    return [*ESTIMATING, *SOLVING, *["seed"] * simulates_noise]


def read_by_variational_bayes(model: Model, settings: Settings) -> list[str]:
    return list(ESTIMATING)


def estimate_by_variational_bayes(task: Task) -> Estimate:
    from ebdeblur.estimate.variational.point_sources import estimate_sparse  # loads much of SciPy

    return estimate_sparse(task)


def variational_mean(settings: Settings, prior: Prior) -> Solver:
    from ebdeblur.estimate.variational.point_sources import SPARSE_MEAN

    return SPARSE_MEAN.within(settings.solver_iterations, settings.solver_tolerance)


@dataclass(frozen=True)
class Method:
    """To add a method: list it in `METHODS` and in `settings.CHOICES`."""

    estimate: Callable[[Task], Estimate]
    reads: Callable[[Model, Settings], list[str]]  # the settings that `estimate` acts on
    solver: Callable[[Settings, Prior], Solver] = Admm.of
    refines: tuple[str, ...] = ()  # "blur" and "noise", if it improves on the survey's
    # Says why it cannot serve a model with these settings.
    refuse: Callable[[Model, Settings], str | None] = lambda model, settings: None


METHODS = {
    "sapg": Method(maximise_marginal_likelihood, read_by_sapg, refines=("blur", "noise")),
    "sugar": Method(minimise_risk, read_by_sugar, refuse=refuse_sugar),
    "discrepancy": Method(match_discrepancy, read_by_root_search, refuse=refuse_discrepancy),
    "hierarchical": Method(maximise_joint_posterior, read_by_root_search, refuse=refuse_hierarchical),
    "held-out": Method(predict_held_out, read_by_held_out, refuse=refuse_held_out),
    "variational": Method(
        estimate_by_variational_bayes,
        read_by_variational_bayes,
        variational_mean,
        ("noise",),
        refuse_sparse,
    ),
}
