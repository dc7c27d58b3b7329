"""From the inputs on a command line to jobs. Whatever can be refused without computing is refused here."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ebdeblur import files
from ebdeblur.errors import InputError, UsageError
from ebdeblur.jobs.failures import Doubt, explain
from ebdeblur.jobs.job import Job, written_with
from ebdeblur.jobs.names import MARK, has_common_ending, numbered, output_ending, sidecar, stem
from ebdeblur.jobs.outputs import Guard, location, sweep
from ebdeblur.jobs.provenance import other_origin
from ebdeblur.jobs.sources import find_sources, is_folder

_NUMBERED = re.compile(rf"\.s\d+{re.escape(MARK)}\.")


@dataclass(frozen=True)
class Destination:
    """The options that say where outputs go, and what to do about those that exist."""

    output: Path | None = None
    out_dir: Path | None = None
    uncertainty: Path | None = None
    save_psf: Path | None = None
    plot: bool = False
    dtype: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    html: bool = False


@dataclass(frozen=True)
class Plan:
    batch: bool
    jobs: list[Job] = field(default_factory=list)
    skipped: list[Job] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # inputs that cannot even be opened
    notes: list[str] = field(default_factory=list)
    left_out: int = 0  # files in the folders that may be pictures


def make_plan(inputs: Sequence[Path], to: Destination, protected: Sequence[Path] = ()) -> Plan:
    """`protected` are the other files that the command reads."""
    found = find_sources(inputs, protected, to.out_dir)
    sources, failures = _without_own_outputs(found.paths, to), found.failures
    batch = max(len(inputs), len(found.paths)) > 1 or any(map(is_folder, inputs))
    if to.output and len(sources) > 1:
        raise UsageError(f"-o names one output but there are {len(sources)} inputs; use --out-dir")
    jobs = []
    for source, name in _namesakes_apart(sources, to).items():
        try:
            jobs += _jobs(source, name, to, batch)
        except (InputError, OSError) as error:
            failures.append(explain(error, source))
    plan = Plan(batch or len(jobs) > 1, failures=failures, notes=found.notes, left_out=len(found.left_out))
    if to.out_dir and jobs:
        _make_folder(to.out_dir)

    guard = Guard([*sources, *protected])
    for job in jobs:
        for content, path in job.outputs.items():
            guard.reserve(path, f"the {content} of {job.source}")
    for job in jobs:
        guard.spare_inputs(job.output)
        if not (to.skip_existing and (os.path.isfile(job.output) or files.is_store(job.output))):
            _admit(job, guard, to)
            plan.jobs.append(job)
        else:
            plan.skipped.append(job)
    plan.notes.extend(_remarks_on_skipping(plan.skipped))
    for job in plan.skipped:
        sweep(list(job.outputs.values()))
    return plan


def _remarks_on_skipping(jobs: list[Job]) -> Iterator[str]:
    unchecked = 0
    for job in jobs:
        if not os.path.lexists(report := job.outputs["report"]):
            unchecked += 1
        elif cause := other_origin(job.output, report, job.source, job.series):
            yield Doubt(
                f"{job.source}: not restored: {job.output} {cause}; choose another --out-dir, or --overwrite it"
            )
    if unchecked:
        yield f"{unchecked} skipped by the output's name alone, since no report says what it was made from"


def _without_own_outputs(sources: list[Path], to: Destination) -> list[Path]:
    """The second time that `restore *.png` runs, the shell also passes what the first time wrote."""
    if len(sources) <= 1 or to.overwrite:  # a file that is named as an input is never replaced
        return sources
    named = [Path(f"{_default_base(name, to)}.json") for name in _namesakes_apart(sources, to).values()]
    # The outputs of a file with several images are numbered, so they are known by their own reports.
    reports = [*named, *(sidecar(source, ".json") for source in sources if _NUMBERED.search(source.name))]
    ours = {location(path) for report in reports if os.path.isfile(report) for path in written_with(report)}
    return [source for source in sources if location(source) not in ours]


def _default_base(source: Path, to: Destination) -> Path:
    return (to.out_dir or source.parent) / (stem(source) + MARK)


def _namesakes_apart(sources: list[Path], to: Destination) -> dict[Path, Path]:
    """The name that each source's outputs follow. Beside IMG.jpg, IMG.dng gives IMG.dng.restored.tif."""
    bases = {source: location(_default_base(source, to)) for source in sources}
    uses = Counter(bases.values())
    return {
        source: Path(f"{source}{source.suffix}")
        if uses[base] > 1 and not has_common_ending(source)
        else source
        for source, base in bases.items()
    }


def _jobs(source: Path, name: Path, to: Destination, batch: bool) -> list[Job]:
    """One for each of the source's scenes, series or positions."""
    count, jobs = files.series_count(source), []
    for series in range(count) if count > 1 else [None]:
        base = _default_base(numbered(name, series, count), to)
        output = (
            numbered(to.output, series, count)
            if to.output
            else Path(f"{base}{output_ending(source, to.dtype)}")
        )
        uncertainty, psf = (
            path and (_in_batch(path, base) if batch and not to.output else numbered(path, series, count))
            for path in (to.uncertainty, to.save_psf)
        )
        jobs.append(
            Job(source, output, uncertainty, to.plot, to.dtype, series=series, html=to.html, save_psf=psf)
        )
    return jobs


def _in_batch(path: Path, base: Path) -> Path:
    return (base.parent if path.parent == Path() else path.parent) / f"{base.name}.{path.name}"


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
    if to.output or to.uncertainty or to.save_psf or to.dtype:
        job.check_formats()
