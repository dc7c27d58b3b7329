"""The report of a run: strict JSON in UTF-8, laid out for reading."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, atomic, opened
from ebdeblur.files.text import read_text

NEWEST_FORMAT = 1  # every format from 1 to this one must stay readable
_KINDS: dict[str, type] = {
    **dict.fromkeys(("settings", "source", "files"), dict),
    **dict.fromkeys(("channels", "warnings", "notes"), list),
}


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _laid_out(value: Any, indent: str = "") -> str:
    """One entry to a line, except that a list of numbers, such as a kernel's row, stays on one."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        brackets = "{}"
        entries = [f"{_laid_out(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list) and any(isinstance(item, dict | list | str) for item in value):
        brackets, entries = "[]", [_laid_out(item, inner) for item in value]
    else:
        return json.dumps(value, ensure_ascii=False)
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(entries) + f"\n{indent}{brackets[1]}"


def report_line(report: Mapping[str, Any]) -> str:
    """The report on one line of ASCII, for a pipe."""
    return json.dumps(_plain(report))


def write_report(path: AnyPath, report: Mapping[str, Any]) -> None:
    with atomic(path) as temporary:
        # A file name that is not valid Unicode becomes a JSON escape.
        temporary.write_bytes((_laid_out(_plain(report)) + "\n").encode("utf-8", "backslashreplace"))


def read_report(path: AnyPath) -> dict[str, Any]:
    with opened(path) as file:
        text = read_text(file)
        try:
            report: Any = None if text.lstrip().startswith("[") else json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"is not valid JSON: {error}") from None
        version = report.get("format") if isinstance(report, dict) else None
        if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
            raise InputError('is not an ebdeblur report: it has no "format" number')
        if version > NEWEST_FORMAT:
            raise InputError(
                f"is a report in format {version}, newer than this release reads; upgrade ebdeblur"
            )
        for part in ("blur", "noise", "prior"):
            if not isinstance(report.get(part), dict | None):
                raise InputError(f'is damaged: its "{part}" must be a JSON object')
    return _without_damage(report)


def _without_damage(report: dict[str, Any]) -> dict[str, Any]:
    """An entry of the wrong type is left out, and named among the report's warnings."""
    damaged = [key for key, kind in _KINDS.items() if not isinstance(report.get(key), kind | None)]
    sound = {key: value for key, value in report.items() if key not in damaged}
    for key in damaged:
        warning = f'the report\'s "{key}" is damaged and was left out'
        sound["warnings"] = [*(sound.get("warnings") or ()), warning]
    return sound
