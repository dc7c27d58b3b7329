"""No option is ignored in silence: each stage says which settings it acted on, and the others get a note."""

from collections.abc import Collection
from dataclasses import fields

from ebdeblur.settings import Settings, flag

SOLVING = ("solver", "solver_iterations", "solver_tolerance")
RESTORING = (*SOLVING, "tile", "memory", "refine", "strength", "uncertainty")
_ALWAYS_USED = ("blur", "psf", "prior", "noise", "boundary", "nonnegative", "linear", "params", "threads")
_REASONS = {
    **dict.fromkeys(RESTORING, "no picture is solved for"),
    **dict.fromkeys(("volume", "voxel"), "it is for volumes"),
    "seed": "nothing is drawn at random",
    "theta_step": "SAPG takes no gradient step on theta",
    "noise_step": "SAPG takes no gradient step on the noise",
    "blur_step": "SAPG does not estimate the blur",
    "thinning": "the prior is not estimated",
}


def idle_notes(settings: Settings, used: Collection[str], reason: str | None = None) -> list[str]:
    """With a `reason`, only what is `used` counts. Threads never change a result."""
    used = {*used, "threads"} if reason else {*used, *_ALWAYS_USED}
    idle = (field for field in fields(settings) if field.name not in used)
    values = ((field.name, getattr(settings, field.name), field.default) for field in idle)
    given = (name for name, value, default in values if value != default and value is not False)
    return [
        no_effect(name, reason or _REASONS.get(name, "the method has nothing to estimate")) for name in given
    ]


def no_effect(name: str, reason: str) -> str:
    return f"{flag(name)} has no effect here: {reason}"
