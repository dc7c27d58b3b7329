"""One file, from reading it to its outputs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur import __version__, files
from ebdeblur.api.restore import restore
from ebdeblur.driver.driver import Result
from ebdeblur.driver.tile_loop import Spread
from ebdeblur.errors import InputError
from ebdeblur.files.lazy.writing import write_stack
from ebdeblur.jobs import volumes
from ebdeblur.jobs.headroom import with_headroom
from ebdeblur.jobs.instructions import Instructions
from ebdeblur.jobs.names import sidecar
from ebdeblur.jobs.outputs import landing
from ebdeblur.jobs.provenance import digest
from ebdeblur.jobs.saved_psf import check_psf_name, write_psf
from ebdeblur.settings import Progress


@dataclass(frozen=True)
class Job:
    """The files of one restoration, as the user spelled them."""

    source: Path
    output: Path
    uncertainty: Path | None = None
    plot: bool = False
    dtype: str | None = None
    folder: Path = Path()  # what relative paths start from; a worker on another machine has to be told
    series: int | None = None  # which of the source's several images, from 0
    html: bool = False
    save_psf: Path | None = None

    @property
    def outputs(self) -> dict[str, Path]:
        """In the order of landing: the report, which says whose they all are, first, and the picture last."""
        paths = {
            "report": sidecar(self.output, ".json"),
            "trace": sidecar(self.output, ".trace.csv"),
            "plot": sidecar(self.output, ".trace.png") if self.plot else None,
            "page": sidecar(self.output, ".html") if self.html else None,
            "uncertainty": self.uncertainty,
            "psf": self.save_psf,
            "output": self.output,
        }
        return {content: self.folder / path for content, path in paths.items() if path}

    def check_formats(self, picture: files.Picture | None = None) -> None:
        files.check_writable_as(self.output, picture, self.dtype)
        if self.uncertainty:
            files.check_writable_as(self.uncertainty, picture and files.derived(picture), "float32")
        if self.save_psf:
            check_psf_name(self.save_psf, picture)


def run_job(
    job: Job, instructions: Instructions, progress: Progress | None = None, spread: Spread | None = None
) -> dict[str, Any]:
    """Restore the job's source, write its outputs and return the report."""
    source, paths = job.folder / job.source, job.outputs
    picture = volumes.read(instructions, source, job.series)
    origin = {"input_sha256": digest(source)} | ({} if job.series is None else {"series": job.series + 1})
    job.check_formats(picture)
    keywords = volumes.keywords_for(instructions, picture, paths["output"].parent)
    result = restore(picture.pixels, progress=progress, spread=spread, **keywords)

    report = instructions.annotated({"output": str(job.output), **result.report}, job.source, picture)
    report |= {"files": relative_files({"input": source, **paths}), **origin}
    options = {
        **instructions.given,
        "dtype": job.dtype,
        "uncertainty": job.uncertainty,
        "save_psf": job.save_psf,
    }
    report["options"] = {name: value for name, value in options.items() if value is not None}
    history = f"ebdeblur {__version__} restore: {report['summary']}"
    image, stored_as = with_headroom(result.image, picture, job.output, job.dtype, report)
    with landing(list(paths.values())) as staged:
        report["warnings"] += write_stack(
            staged(paths["output"]), image, picture, stored_as, history, report["notes"]
        )
        if result.uncertainty is not None:
            bootstrap = report["uncertainty"]["method"] == "bootstrap"
            meaning = "bootstrap standard error" if bootstrap else "posterior standard deviation"
            losses = write_stack(
                staged(paths["uncertainty"]),
                result.uncertainty,
                files.derived(picture),
                "float32",
                f"ebdeblur {__version__}: {meaning}",
            )
            report["notes"] += [f"the uncertainty map: {loss}" for loss in losses]
            if picture.rendering:
                report["notes"].append("the uncertainty map is in the input's own units, not the output's")
        if job.save_psf:
            write_psf(staged(paths["psf"]), report)
        files.write_trace(staged(paths["trace"]), result.trace)
        files.write_report(staged(paths["report"]), report)
        if job.plot or job.html:
            shown = {content: staged(path) for content, path in paths.items() if content in ("plot", "page")}
            _draw(shown, job, report, replace(result, image=image), picture, stored_as)
    return report


def _draw(
    paths: Mapping[str, Path],
    job: Job,
    report: Mapping[str, Any],
    result: Result,
    picture: files.Picture,
    dtype: str | None,
) -> None:
    """Before and after on the scale of the output, so a raw file is shown developed."""
    pixels = picture.pixels if "volume" in report else np.asarray(picture.pixels)
    before = replace(picture, pixels=files.as_rendered(job.output, pixels, picture, dtype))
    after = files.as_rendered(job.output, result.image, picture, dtype)
    if "plot" in paths:
        from ebdeblur.plots.run import draw_run

        draw_run(paths["plot"], report, result.trace, result.kernel, before, after)
    if "page" in paths:
        from ebdeblur.plots.page.run_page import write_page

        write_page(
            paths["page"], report, result.trace, result.kernel, before, after, dtype or before.pixels.dtype
        )


def relative_files(paths: Mapping[str, Path]) -> dict[str, str]:
    """A report's `files`: paths from its own folder, which hold from anywhere and when the tree is moved."""
    home = paths["report"].parent.resolve()
    places = {content: path.parent.resolve() / path.name for content, path in paths.items()}
    return {
        content: os.path.relpath(place, home) if place.drive == home.drive else str(place)
        for content, place in places.items()
    }


def files_of(report: Mapping[str, Any], path: Path) -> dict[str, Path]:
    """The files of the run whose report was read from `path`, by what they hold."""
    names = report.get("files")
    if not isinstance(names, dict):
        return {}
    return {content: path.parent / str(name) for content, name in names.items()}


def series_of(report: Mapping[str, Any]) -> int | None:
    """Which of its input's images the run restored, from 0."""
    number = report.get("series")
    return number - 1 if isinstance(number, int) and number > 0 else None


def written_with(report: Path) -> list[Path]:
    """The files that were written together with this one; none unless it is a report of ours."""
    try:
        paths = files_of(files.read_report(report), report)
    except InputError:
        return []
    return [path for content, path in paths.items() if content != "input"]
