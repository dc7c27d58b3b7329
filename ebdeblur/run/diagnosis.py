"""Say in plain words what went wrong with an estimate, and what to do about it."""

import math
from collections.abc import Iterator

from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.model import Model
from ebdeblur.run.log import RunLog

_ON_BOUND = 0.005
_UNSETTLED = (
    "the estimates had not settled when the iterations ran out; look at the traces (--plot), "
    "then raise --iterations or give the value that drifts"
)


def diagnose(
    asked: Model, estimate: Estimate, log: RunLog, scale: float, watched: tuple[str, ...]
) -> list[str]:
    """Any bound of a `watched` part gets a warning, and of the others only the user's.

    Returns the parameters that ended on a bound of the survey's, which is there to hold the method back.
    """
    log.note(*estimate.notes)
    log.warn(*(estimate.warnings or [_UNSETTLED] * (not estimate.converged)))
    held = []
    for name, side, bound in _on_bounds(asked, estimate):
        part, key = name.split(".")
        chosen = bound in getattr(asked, part).bounds.get(key, ())
        remark = estimate.model.prior.remark_on_bound(key) if part == "prior" and not chosen else None
        if remark:
            log.note(remark)
        elif chosen or part in watched:
            log.warn(
                f"{name} ended on its {side} bound, {bound / scale ** estimate.model.unit(name):.4g}, so the best "
                f"value may lie beyond; widen it ({key}=LOW..HIGH in --{part}) or try another {part}"
            )
        elif part != "prior":
            held.append(name)
    return held


def _on_bounds(asked: Model, estimate: Estimate) -> Iterator[tuple[str, str, float]]:
    # What the survey settled was searched within the user's bounds too.
    users = {
        name: asked.bounds(name)
        for name, key in asked.free.items()
        if not name.startswith("prior.") and asked.bounds(name) != (key.low, key.high) and key.positive
    }
    for name, bounds in (users | estimate.bounds).items():
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            if math.isclose(estimate.model[name], bound, rel_tol=_ON_BOUND):
                yield name, side, bound
