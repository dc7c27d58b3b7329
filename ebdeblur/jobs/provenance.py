"""Whether an output that exists was made from this input, as the report beside it tells."""

import hashlib
import os
from pathlib import Path

from ebdeblur import files
from ebdeblur.errors import InputError
from ebdeblur.jobs.outputs import location

_CHUNK = 2**22


def digest(source: Path) -> str:
    """SHA-256 of a file; of an OME-Zarr, which may be vast, that of its files' names and sizes."""
    total = hashlib.sha256()
    if source.is_dir():
        for part in sorted(filter(Path.is_file, source.rglob("*"))):
            total.update(os.fsencode(f"{part.relative_to(source).as_posix()} {part.stat().st_size}\n"))
    else:
        with open(source, "rb") as file:
            while chunk := file.read(_CHUNK):
                total.update(chunk)
    return total.hexdigest()


def other_origin(output: Path, report_path: Path, source: Path, series: int | None) -> str | None:
    """Why `output` cannot be taken for the restoration of `source`; None if it can."""
    try:
        report = files.read_report(report_path)
    except InputError:
        return f"has a report, {report_path.name}, that cannot be read"
    names = report.get("files") or {}
    if str(names.get("output")).casefold() != output.name.casefold() or "input" not in names:
        return f"is not the output that {report_path.name} describes"
    origin, recorded = report_path.parent / str(names["input"]), report.get("input_sha256")
    if report.get("series", 1) != (series or 0) + 1:
        return f"was made from image {report.get('series', 1)} of {report.get('input')}"
    if location(origin) != location(source) and os.path.realpath(origin) != os.path.realpath(source):
        is_moved = source.is_file() and recorded == digest(source)
        return None if is_moved else f"was made from {os.path.normpath(origin)}"
    status = source.stat()
    # Reading every input of a long series again is what resuming is meant to spare.
    untouched = (
        source.is_file() and max(status.st_mtime_ns, status.st_ctime_ns) < report_path.stat().st_mtime_ns
    )
    if untouched or recorded is None or recorded == digest(source):
        return None
    return "was made from an earlier version of this file"
