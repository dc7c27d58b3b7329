"""The models of a picture's channels as a report holds them, and back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.problem.blurs import Measured, parse_blur
from ebdeblur.problem.blurs.free_form import with_origin
from ebdeblur.problem.blurs.psf_stack import MeasuredStack, with_stored_voxel
from ebdeblur.problem.blurs.varying import Varying
from ebdeblur.problem.model import PARTS
from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.photograph import Photograph
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.spec import Component

_NOT_IN_A_SPEC = ("family", "kernel", "colour", "voxel")
_NO_NOISE = ("noise", {"family": "none"})
_PARSERS: dict[str, Callable[[str], Component]] = {
    "blur": lambda text: parse_blur(text, for_volume=True),
    "noise": parse_noise,
    "prior": parse_prior,
}


def merged(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """One entry for all channels: a value that differs between them is a list, with None where one lacks it."""
    names = dict.fromkeys(name for entry in entries for name in entry)
    columns = {name: [entry.get(name) for entry in entries] for name in names}
    return {
        name: column[0] if column.count(column[0]) == len(column) else column
        for name, column in columns.items()
    }


def for_each_channel(words: list[str]) -> str:
    """Once if all channels agree; else every one, so that the lists line up."""
    return " / ".join(words if len(set(words)) > 1 else words[:1])


def stored_parts(report: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The blur, noise and prior that a report holds: once, or for each channel if they differ."""
    entries = {part: report.get(part) for part in PARTS} if isinstance(report, Mapping) else {}
    # The report of `degrade` has no prior, and may have no noise.
    held = {part: entry for part, entry in entries.items() if entry and (part, entry) != _NO_NOISE}
    if "blur" not in held:
        raise InputError("the report has no blur; give one that `restore`, `estimate` or `degrade` wrote")
    try:
        lists = [
            value for entry in held.values() for name, value in entry.items() if _by_channel(name, value)
        ]
        return [
            {part: _piece(part, entry, channel) for part, entry in held.items()}
            for channel in range(max(map(len, lists), default=1))
        ]
    except (AttributeError, TypeError, ValueError, LookupError) as error:
        raise InputError(f"the report's model cannot be used: {error}") from error


def stored_photograph(report: Mapping[str, Any]) -> Photograph | None:
    try:
        return Photograph.stored(report["photograph"]) if "photograph" in report else None
    except (TypeError, ValueError, LookupError) as error:
        raise InputError(f"the report's photograph cannot be used: {error}") from error


def _by_channel(name: str, value: Any) -> bool:
    if name == "kernel":
        return isinstance(value, list) and not _is_matrix(value)
    return isinstance(value, list)


def _is_matrix(value: list[Any]) -> bool:
    return all(isinstance(row, list) and not any(isinstance(cell, list) for cell in row) for row in value)


def _piece(part: str, entry: Mapping[str, Any], channel: int) -> Component:
    own = {name: value[channel] if _by_channel(name, value) else value for name, value in entry.items()}
    if own.get("stack"):
        return with_stored_voxel(MeasuredStack.stored(own["stack"]), own)
    if own["family"] == Measured.family:
        weights = np.array(own["kernel"], float)
        if weights.ndim != 2 or not abs(weights.sum() - 1) < 1e-3:
            raise ValueError("its kernel is not a table that sums to 1")
        if not own.get("field"):
            return with_origin(Measured(weights=weights), own)
        nodes = np.array(own["field"]["kernels"], float)
        if nodes.ndim != 4 or not np.allclose(nodes.sum(axis=(2, 3)), 1, atol=1e-3):
            raise ValueError("its field is not a table of kernels that each sum to 1")
        return with_origin(Varying.of(nodes), own)
    given = (
        f"{name}={value}" for name, value in own.items() if name not in _NOT_IN_A_SPEC and value is not None
    )
    # Keys that the report lacks stay free: a picture that was returned unchanged has no estimates.
    piece: Any = _PARSERS[part](f"{own['family']}:{','.join(given)}")
    piece = with_stored_voxel(piece, own)
    if own.get("colour"):
        piece = replace(piece, colour=NoiseColour(**{name: tuple(v) for name, v in own["colour"].items()}))
    return replace(piece, source=dict.fromkeys(piece.values, "params"))
