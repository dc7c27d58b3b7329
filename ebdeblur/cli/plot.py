"""``ebdeblur plot``."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ebdeblur.cli import options
from ebdeblur.cli.command import command
from ebdeblur.cli.console import Console
from ebdeblur.errors import InputError, UsageError

_PAGES = (".html", ".htm")


@command(
    options.source("REPORT"),
    options.file_option(
        "-o",
        "--output",
        section=options.OUTPUT,
        help="A PNG, PDF or SVG, or an HTML page. Default: NAME.trace.png, or a folder's index.html.",
    ),
    options.OVERWRITE,
    options.QUIET,
    options.MAX_PIXELS,
    examples={
        "ebdeblur plot photo.restored.json": "Write photo.restored.trace.png.",
        "ebdeblur plot photo.restored.json -o page.html": "Write a page with before and after under a divider.",
        "ebdeblur plot done": "Write done/index.html, which lists the runs in that folder, the odd ones first.",
    },
    files={"NAME.json": "The report. It names the run's other files, relative to itself."},
)
def plot(source: Path, output: Path | None, overwrite: bool, quiet: bool, max_pixels: int) -> None:
    """Draw a finished run: traces, kernel, before and after.

    REPORT is the JSON file that restore or estimate wrote. If one of the run's other files is gone, the rest
    is drawn, with a warning. In place of REPORT, a folder gets an index of its runs.
    """
    from ebdeblur import files
    from ebdeblur.jobs.job import files_of, series_of
    from ebdeblur.jobs.outputs import check_outputs, landing
    from ebdeblur.run.request import kernel_of

    console = Console(quiet)
    if source.is_dir():
        _index(source, output or source / "index.html", overwrite, max_pixels, console)
        return
    report = files.read_report(source)
    paths = files_of(report, source)
    output = output or source.with_suffix(".trace.png")
    draw = _drawer(output)
    inputs = (path for content, path in paths.items() if content not in ("plot", "page"))
    check_outputs({"plot": output}, [source, *inputs], overwrite)

    found: dict = {}
    for content in filter(paths.__contains__, ("trace", "input", "output")):
        try:
            path = paths[content]
            found[content] = (
                files.read_trace(path)
                if content == "trace"
                else files.read_array(path, max_pixels, series_of(report) if content == "input" else None)
            )
        except InputError as error:
            console.warn(f"the {content} is left out: {error}")
    after = found["output"].pixels if "output" in found else None
    if after is not None and "input" in found and after.shape != found["input"].pixels.shape:
        console.warn(f"the output is left out: its shape is {after.shape}, which is not the input's")
    before = found.get("input")
    if before is not None and after is not None:
        before = replace(
            before, pixels=files.as_rendered(paths["output"], before.pixels, before, after.dtype.name)
        )
    kernel = kernel_of(report) if "blur" in report else None
    with landing([output]) as staged:
        draw(staged(output), report, found.get("trace"), kernel, before, after)
    console.say(f"{source} -> {output}")


def _drawer(output: Path) -> Callable[..., None]:
    if output.suffix.lower() in _PAGES:
        from ebdeblur.plots.page.run_page import write_page

        return write_page
    from ebdeblur.plots.run import check_plot_format, draw_run

    try:
        check_plot_format(output)
    except UsageError as error:
        raise UsageError(f"{error}, .html") from None
    return draw_run


def _index(folder: Path, output: Path, overwrite: bool, max_pixels: int, console: Console) -> None:
    from ebdeblur.jobs.index import entry_of, restorations_in
    from ebdeblur.jobs.job import files_of
    from ebdeblur.jobs.outputs import check_outputs
    from ebdeblur.plots.page.index_page import write_index

    if output.suffix.lower() not in _PAGES:
        raise UsageError(f"{output}: the index of a folder is written as .html")
    reports = restorations_in(folder)
    inputs = [path for stored, report in reports.items() for path in files_of(report, stored).values()]
    check_outputs({"index": output}, inputs, overwrite)
    odd = write_index(
        output, [entry_of(report, stored, max_pixels) for stored, report in reports.items()], []
    )
    console.say(f"{folder} -> {output}: {len(reports)} runs, {odd or 'none'} to look at")
