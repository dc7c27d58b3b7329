"""The way of `restore` and `estimate_parameters` for a volume."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ebdeblur.cancellation import cancellable
from ebdeblur.driver.driver import Result
from ebdeblur.driver.report import checked_truth, quality
from ebdeblur.errors import InputError
from ebdeblur.numerics.blas import serial_blas
from ebdeblur.recipes.volume.request import PLANE_BY_PLANE, volume_request
from ebdeblur.recipes.volume.run import Spread, VolumeRun
from ebdeblur.recipes.volume.stack import Stack
from ebdeblur.run.idle_options import no_effect
from ebdeblur.run.log import RunLog
from ebdeblur.settings import Progress

VOLUME_FACTS = ("optics", "psf_voxel", "out", "uncertainty_out", "spread")
"""The keywords that only a volume has, beside its settings."""


def run_volume(
    stack: Stack,
    solve: bool,
    options: Mapping[str, Any],
    truth: np.ndarray | None,
    progress: Progress | None,
    optics: Sequence[Any] | None = None,
    psf_voxel: Any = None,
    out: Any = None,
    uncertainty_out: Any = None,
    spread: Spread | None = None,
) -> Result:
    with serial_blas(), cancellable(progress) as report:
        asked = volume_request(options, stack, optics, psf_voxel)
        truth = None if truth is None else checked_truth(truth, stack.array)
        image = _place(stack, out, "out") if solve else None
        wanted = solve and asked.request.settings.uncertainty
        deviation = _place(stack, uncertainty_out, "uncertainty_out") if wanted else None
        result = VolumeRun(stack, asked, RunLog(report), image, deviation, spread).result()
    if truth is not None and solve:
        result.report["quality"] = quality(truth, stack.array, result.image)
    elif truth is not None:
        result.report["notes"].append(no_effect("truth", "no picture is solved for"))
    return result


def notes_for_planes(options: Mapping[str, Any], axes: str | None, facts: Mapping[str, Any]) -> list[str]:
    """For a stack that is not restored as a volume."""
    idle = [
        f"{name} has no effect here: it is for volumes" for name in facts if name not in ("optics", "spread")
    ]
    open_question = all(options.get(name) is None for name in ("volume", "psf", "params"))
    asked = "Z" in (axes or "").upper() or options.get("voxel") is not None
    return idle + [PLANE_BY_PLANE] * (open_question and asked and options.get("blur", "auto") == "auto")


def _place(stack: Stack, given: Any, name: str) -> Any:
    shape = tuple(stack.array.shape)
    if given is None:
        return np.empty(shape, np.float64 if stack.array.dtype == np.float64 else np.float32)
    if tuple(getattr(given, "shape", ())) != shape or np.dtype(given.dtype).kind != "f":
        raise InputError(f"{name} must hold floats, and have the stack's shape {shape}")
    if given is stack.array or (
        isinstance(given, np.ndarray)
        and isinstance(stack.array, np.ndarray)
        and np.may_share_memory(given, stack.array)
    ):
        raise InputError(f"{name} cannot be the stack itself, whose blocks overlap")
    return given
