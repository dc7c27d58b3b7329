"""``ebdeblur estimate``."""

from pathlib import Path
from typing import Any

import click

import ebdeblur
from ebdeblur.cli import options
from ebdeblur.cli.command import command
from ebdeblur.cli.console import Console


@command(
    options.source(),
    options.file_option(
        "-o",
        "--output",
        section=options.OUTPUT,
        metavar="REPORT",
        help="Also write the report and the traces.",
    ),
    options.SAVE_PSF,
    options.OVERWRITE,
    options.JSON,
    options.QUIET,
    *options.settings(without=("refine", "strength", "tile")),
    *options.VOLUMES,
    options.MAX_PIXELS,
    examples={
        "ebdeblur estimate photo.png": "Say which blur and how much noise the picture has.",
        "ebdeblur estimate first.fits --blur moffat -o seeing.json": "Keep the estimates for --params.",
    },
    files={"NAME.json, NAME.trace.csv": "With -o NAME.json: the report and the traces."},
    epilog=options.GRAMMAR,
)
def estimate(
    source: Path,
    output: Path | None,
    save_psf: Path | None,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Estimate a picture's blur and noise, and print the report.

    This is restore without its last stage. The report is JSON, and serves as restore's --params.
    """
    from ebdeblur import files
    from ebdeblur.jobs import volumes
    from ebdeblur.jobs.instructions import Instructions
    from ebdeblur.jobs.job import relative_files
    from ebdeblur.jobs.outputs import check_outputs, landing
    from ebdeblur.jobs.saved_psf import check_psf_name, write_psf

    console = Console(quiet, as_json)
    instructions = Instructions.load(**given)
    volumes.check_instructions(instructions)
    paths = {"trace": output.parent / f"{output.stem}.trace.csv", "report": output} if output else {}
    if save_psf:
        check_psf_name(save_psf)
        paths = {"psf": save_psf, **paths}
    check_outputs(paths, [source, *instructions.sources], overwrite)

    with console.working_on(source) as progress:
        picture = volumes.read(instructions, source)
        if save_psf:
            check_psf_name(save_psf, picture)
        result = ebdeblur.estimate_parameters(
            picture.pixels, progress=progress, **volumes.keywords_for(instructions, picture)
        )
    report = instructions.annotated(result.report, source, picture)
    if paths:
        with landing(list(paths.values())) as staged:
            if save_psf:
                write_psf(staged(save_psf), report)
            if output:
                report["files"] = relative_files({"input": source, **paths})
                files.write_trace(staged(paths["trace"]), result.trace)
                files.write_report(staged(paths["report"]), report)
    console.result(report)
    if not as_json and not (quiet and output):
        # A line for each entry: indenting would give each weight of a kernel its own.
        entries = (f"  {files.report_line({key: value})[1:-1]}" for key, value in report.items())
        click.echo("{\n" + ",\n".join(entries) + "\n}")
