"""``ebdeblur plot``."""

from pathlib import Path

from ebdeblur.cli import options
from ebdeblur.cli.command import command
from ebdeblur.cli.console import Console
from ebdeblur.errors import InputError


@command(
    options.source("REPORT"),
    options.file_option(
        "-o", "--output", section=options.OUTPUT, help="A PNG, PDF or SVG. Default: NAME.trace.png."
    ),
    options.OVERWRITE,
    options.QUIET,
    options.MAX_PIXELS,
    examples={"ebdeblur plot photo.restored.json": "Write photo.restored.trace.png."},
    files={"NAME.json": "The report. It names the run's other files, relative to itself."},
)
def plot(source: Path, output: Path | None, overwrite: bool, quiet: bool, max_pixels: int) -> None:
    """Draw a finished run: traces, kernel, before and after.

    REPORT is the JSON file that restore or estimate wrote. If one of the run's other files is gone, the rest
    is drawn, with a warning.
    """
    from ebdeblur import files
    from ebdeblur.jobs.job import files_of, series_of
    from ebdeblur.jobs.outputs import check_outputs, landing
    from ebdeblur.pipeline.request import kernel_of
    from ebdeblur.plots.run import check_plot_format, draw_run

    console = Console(quiet)
    report = files.read_report(source)
    paths = files_of(report, source)
    output = output or source.with_suffix(".trace.png")
    check_plot_format(output)
    check_outputs({"plot": output}, [source, *(paths[key] for key in paths if key != "plot")], overwrite)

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
    kernel = kernel_of(report) if "blur" in report else None
    with landing([output]) as staged:
        draw_run(staged(output), report, found.get("trace"), kernel, found.get("input"), after)
    console.say(f"{source} -> {output}")
