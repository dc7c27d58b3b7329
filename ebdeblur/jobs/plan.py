"""From the inputs on a command line to jobs. Whatever can be refused without computing is refused here."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ebdeblur.errors import InputError, UsageError
from ebdeblur.jobs.failures import explain
from ebdeblur.jobs.job import Job, written_with
from ebdeblur.jobs.names import MARK, is_picture, output_ending, stem
from ebdeblur.jobs.outputs import Guard, location, sweep


@dataclass(frozen=True)
class Destination:
    """The options that say where outputs go, and what to do about those that exist."""

    output: Path | None = None
    out_dir: Path | None = None
    uncertainty: Path | None = None
    plot: bool = False
    dtype: str | None = None
    overwrite: bool = False
    skip_existing: bool = False


@dataclass(frozen=True)
class Plan:
    batch: bool
    jobs: list[Job] = field(default_factory=list)
    skipped: list[Job] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # inputs that cannot even be opened


def make_plan(inputs: Sequence[Path], to: Destination, protected: Sequence[Path] = ()) -> Plan:
    """`protected` are the other files that the command reads."""
    plan = Plan(batch=len(inputs) > 1 or any(os.path.isdir(path) for path in inputs))
    sources = _without_own_outputs(_expand(inputs, protected, plan.failures), to)
    if to.output and len(sources) > 1:
        raise UsageError(f"-o names one output but there are {len(sources)} inputs; use --out-dir")
    jobs = []
    for source in sources:
        try:
            jobs.append(_job(source, to, plan.batch))
        except (InputError, OSError) as error:
            plan.failures.append(explain(error, source))
    if to.out_dir and jobs:
        _make_folder(to.out_dir)

    guard = Guard([*sources, *protected])
    for job in jobs:
        for content, path in job.outputs.items():
            guard.reserve(path, f"the {content} of {job.source}")
    for job in jobs:
        guard.spare_inputs(job.output)
        if to.skip_existing and os.path.isfile(job.output):
            plan.skipped.append(job)
        else:
            _admit(job, guard, to)
            plan.jobs.append(job)
    for job in plan.skipped:
        sweep(list(job.outputs.values()))
    return plan


def _expand(inputs: Sequence[Path], protected: Sequence[Path], failures: list[str]) -> list[Path]:
    sources = []
    for path in inputs:
        try:
            sources += _pictures_in(path, protected) if path.is_dir() else [path]
        except (InputError, OSError) as error:
            failures.append(explain(error, path))
    return list({location(path): path for path in sources}.values())


def _pictures_in(folder: Path, protected: Sequence[Path]) -> list[Path]:
    entries = sorted(
        path for path in folder.iterdir() if not path.name.startswith(".") and MARK + "." not in path.name
    )
    renamed_outputs = [
        path for report in entries if report.suffix == ".json" for path in written_with(report)
    ]
    left_out = {location(path) for path in (*protected, *renamed_outputs)}
    pictures = [
        path for path in entries if is_picture(path) and not path.is_dir() and location(path) not in left_out
    ]
    if not pictures:
        raise InputError(f"{folder}: this folder holds no picture to restore")
    return pictures


def _without_own_outputs(sources: list[Path], to: Destination) -> list[Path]:
    """The second time that `restore *.png` runs, the shell also passes what the first time wrote."""
    if len(sources) == 1 or to.overwrite:  # a file that is named as an input is never replaced
        return sources
    reports = (Path(f"{_default_base(source, to)}.json") for source in sources)
    ours = {location(path) for report in reports if os.path.isfile(report) for path in written_with(report)}
    return [source for source in sources if location(source) not in ours]


def _default_base(source: Path, to: Destination) -> Path:
    return (to.out_dir or source.parent) / (stem(source) + MARK)


def _job(source: Path, to: Destination, batch: bool) -> Job:
    base = _default_base(source, to)
    output = to.output or Path(f"{base}{output_ending(source, to.dtype)}")
    uncertainty = to.uncertainty
    if uncertainty and batch and not to.output:
        folder = base.parent if uncertainty.parent == Path() else uncertainty.parent
        uncertainty = folder / f"{base.name}.{uncertainty.name}"
    return Job(source, output, uncertainty, to.plot, to.dtype)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the folder {folder}: {error.strerror}") from error


def _admit(job: Job, guard: Guard, to: Destination) -> None:
    guard.admit(job.output, to.overwrite, "--overwrite replaces it, --skip-existing keeps it")
    # A report whose picture is missing is what a kill, or deleting the picture, leaves: its files are ours.
    report = job.outputs["report"]
    leftovers = {location(path) for path in written_with(report)} if os.path.isfile(report) else set()
    for path in job.outputs.values():
        guard.admit(path, to.overwrite or {location(job.output), location(path)} <= leftovers)
    if to.output or to.uncertainty or to.dtype:
        job.check_formats()
