"""The methods by name: how each chooses the parameters, and how it then restores one tile."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ebdeblur.driver.guard import Trip
from ebdeblur.estimate.discrepancy import match_discrepancy, refuse_discrepancy
from ebdeblur.estimate.held_out import predict_held_out, read_by_held_out, refuse_held_out
from ebdeblur.estimate.hierarchical import maximise_joint_posterior, refuse_hierarchical
from ebdeblur.estimate.sapg.fisher_scoring import maximise_marginal_likelihood
from ebdeblur.estimate.sugar.picture_risk import minimise_risk, refuse_sugar
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.estimate.variational.refusal import refuse_sparse
from ebdeblur.problem.model import Model
from ebdeblur.problem.observation import Observation
from ebdeblur.run.idle_options import (
    read_by_root_search,
    read_by_sapg,
    read_by_sugar,
    read_by_variational_bayes,
)
from ebdeblur.sample.uncertainty import posterior_variance
from ebdeblur.settings import Settings
from ebdeblur.solve.minimise import Solver, minimise


@dataclass(frozen=True)
class Restored:
    """One tile of one channel."""

    field: np.ndarray  # on the observation's whole grid
    rows: list[dict[str, float]]  # for the trace
    converged: bool
    variance: np.ndarray | None = None  # over the frame, if the settings ask for the uncertainty
    effective_sample_size: float | None = None
    trips: Sequence[Trip] = ()  # of the guard


def restore_by_map(
    seen: Observation,
    model: Model,
    solver: Solver,
    settings: Settings,
    random: np.random.Generator,
    helper: Executor | None,
) -> Restored:
    solution = minimise(seen, model, solver, helper)
    rows = [{"objective": objective, "residual": residual} for objective, residual in solution.history]
    variance, sample_size = posterior_variance(seen, model, random) if settings.uncertainty else (None, None)
    return Restored(solution.field, rows, solution.converged, variance, sample_size)


def estimate_by_variational_bayes(task: Task) -> Estimate:
    from ebdeblur.estimate.variational.point_sources import estimate_sparse  # loads much of SciPy

    return estimate_sparse(task)


def restore_by_variational_mean(
    seen: Observation,
    model: Model,
    solver: Solver,
    settings: Settings,
    random: np.random.Generator,
    helper: Executor | None,
) -> Restored:
    from ebdeblur.estimate.variational.point_sources import find_sources

    found = find_sources(seen, model, settings.solver_iterations, settings.solver_tolerance)
    rows = [{"objective": -row["free_energy"]} for row in found.fit.trace.rows]
    return Restored(found.scene, rows, found.fit.converged, found.variance if settings.uncertainty else None)


@dataclass(frozen=True)
class Method:
    """To add a method: list it in `METHODS` and in `settings.CHOICES`."""

    estimate: Callable[[Task], Estimate]
    reads: Callable[[Model, Settings], list[str]]  # the settings that `estimate` acts on
    restore: Callable[
        [Observation, Model, Solver, Settings, np.random.Generator, Executor | None], Restored
    ] = restore_by_map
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
        restore_by_variational_mean,
        ("noise",),
        refuse_sparse,
    ),
}
