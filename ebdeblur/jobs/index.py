"""The index of a batch among the files: which runs it lists, and where it goes."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ebdeblur import files
from ebdeblur.errors import InputError
from ebdeblur.jobs.batch import Outcome
from ebdeblur.jobs.job import files_of
from ebdeblur.jobs.plan import Plan
from ebdeblur.plots.page.index_page import Entry, is_index, thumbnail_in, write_index
from ebdeblur.plots.page.viewer import thumbnail
from ebdeblur.plots.page.views import Side


def write_batch_index(plan: Plan, outcomes: Sequence[Outcome], replace: bool, max_pixels: int) -> str:
    """Index what was restored, skipped and failed, beside the outputs. Return a line that says so.

    Nobody named this file, so it never replaces another's: it is index.html, or else index-2.html and so on.
    An earlier index gives way if `replace` is set.
    """
    jobs = [*plan.jobs, *plan.skipped]
    folders = list(dict.fromkeys(job.output.parent for job in jobs))
    folder = folders[0]
    if len({os.path.abspath(each) for each in folders}) > 1:
        inside = all(each.resolve().is_relative_to(Path.cwd().resolve()) for each in folders)
        folder = Path(os.path.commonpath([os.path.relpath(each) for each in folders])) if inside else folder
    names = (folder / f"index{f'-{number}' * (number > 1)}.html" for number in itertools.count(1))
    path = next(name for name in names if not os.path.lexists(name) or (replace and is_index(name)))
    finished = {outcome.report["output"] for outcome in outcomes if outcome.report}
    finished |= {str(job.output) for job in plan.skipped}
    entries, failures = [], [*plan.failures, *(outcome.error for outcome in outcomes if outcome.error)]
    for job in sorted((job for job in jobs if str(job.output) in finished), key=lambda job: job.source):
        stored = job.outputs["report"]
        try:
            entries.append(entry_of(files.read_report(stored), stored, max_pixels))
        except InputError as error:
            failures.append(str(error))
    return f"{path}: {write_index(path, entries, failures) or 'none'} to look at"


def restorations_in(folder: Path) -> dict[Path, dict[str, Any]]:
    """The reports of `restore` in a folder. Other JSON files are none of our business."""
    reports = {}
    for path in sorted(folder.glob("*.json")):
        try:
            report = files.read_report(path)
        except InputError:
            if ".restored." in path.name:
                raise
        else:
            if "prior" in report and "output" in files_of(report, path):
                reports[path] = report
    if not reports:
        raise InputError(f"{folder}: this folder holds no report of `restore`")
    return reports


def entry_of(report: Mapping[str, Any], stored: Path, max_pixels: int) -> Entry:
    paths = files_of(report, stored)
    page = paths.get("page", stored.with_suffix(".html"))
    # One that the report does not name was made later, or else belongs to a run that has been replaced.
    current = os.path.isfile(page) and ("page" in paths or page.stat().st_mtime >= stored.stat().st_mtime)
    if current and (icon := thumbnail_in(page)):
        return Entry(report, icon, page)
    try:
        picture = files.read_picture(paths["output"], max_pixels)
    except (InputError, KeyError):
        return Entry(report, None, None)
    return Entry(report, thumbnail(picture, Side(picture.pixels, picture.axes), report), paths["output"])
