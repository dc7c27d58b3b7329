"""The command that repeats a run, put together from its report."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from ebdeblur.plots.page.findings import part_of
from ebdeblur.settings import Settings, flag

_DEFAULTS = {field.name: field.default for field in fields(Settings)}
_ESTIMATED = ("blur", "psf", "noise", "prior")  # --params brings these


def commands(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """What each is for, and its line. Paths are as they were typed, so they hold in the folder of the run."""
    stored = part_of(report, "files").get("report")
    if not (stored and "input" in report and "output" in report and part_of(report, "prior")):
        return
    output = Path(report["output"])
    params = str(output.parent / stored)
    name = Path(stored).stem
    ending = output.name.removeprefix(name)
    if "options" in report:
        options = dict(part_of(report, "options"))
        line = _line(report["input"], output, options)
        yield "In the folder where it ran, this repeats the run:", f"{line} --overwrite"
    else:
        settings = {**part_of(report, "settings"), "seed": report.get("seed", 0)}
        options = {key: value for key, value in settings.items() if value != _DEFAULTS.get(key, value)}
        options = {key: value for key, value in options.items() if key not in ("method", "uncertainty")}
        line = _line(
            report["input"], output.with_name(f"{name}.again{ending}"), {**options, "params": params}
        )
        yield "This report does not hold its options. With its estimates, and any --mask that it had:", line
    strength = min(2 * float(options.get("strength", 1)), 100)
    options = {
        key: value for key, value in options.items() if key not in (*_ESTIMATED, "uncertainty", "save_psf")
    }
    stronger = output.with_name(f"{name}.strength-{strength:g}{ending}")
    line = _line(report["input"], stronger, {**options, "params": params, "strength": strength})
    yield "For more detail, without estimating again:", line


def _line(source: str, output: Path, options: Mapping[str, Any]) -> str:
    words = ["ebdeblur", "restore", os.path.join(".", source) if source.startswith("-") else source]
    words += ["-o", str(output)]
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            values = value if isinstance(value, list | tuple) else [value]
            words += [flag(name), ",".join(str(v).removesuffix(".0" * isinstance(v, float)) for v in values)]
    words.append("--html")
    return subprocess.list2cmdline(words) if os.name == "nt" else " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    # The shell's $'…' form, since a page cannot hold these characters as they are.
    raw = os.fsencode(word)
    return "$'" + "".join(chr(b) if 32 <= b < 127 and b not in b"'\\" else f"\\{b:03o}" for b in raw) + "'"
