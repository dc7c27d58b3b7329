"""``ebdeblur restore``."""

import time
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ebdeblur.cli import options
from ebdeblur.cli.command import Option, command, take
from ebdeblur.cli.console import Console
from ebdeblur.cli.options import OUTPUT, RUNNING, file_option

if TYPE_CHECKING:
    from ebdeblur.jobs.instructions import Instructions
    from ebdeblur.jobs.plan import Destination, Plan


@command(
    click.Argument(["inputs"], type=options.PATH, nargs=-1, required=True, metavar="INPUT..."),
    file_option(
        "-o",
        "--output",
        section=OUTPUT,
        help="The extension picks the format. Default: NAME.restored.EXT beside the input.",
    ),
    file_option("--out-dir", section=OUTPUT, metavar="DIR", help="Put the outputs in this folder."),
    options.DTYPE,
    file_option(
        "--uncertainty",
        section=OUTPUT,
        help="Write each pixel's standard error. In a batch it goes to NAME.restored.FILE.",
    ),
    options.SAVE_PSF,
    file_option("--truth", section=OUTPUT, help="The sharp picture; adds PSNR and its gain to the report."),
    Option("--plot", section=OUTPUT, is_flag=True, help="Also draw the run, as 'ebdeblur plot' does."),
    Option(
        "--html",
        section=OUTPUT,
        is_flag=True,
        help="Also write a before-and-after page; in a batch, an index.",
    ),
    options.OVERWRITE,
    Option(
        "--skip-existing", section=OUTPUT, is_flag=True, help="Leave out inputs that are already restored."
    ),
    options.JSON,
    options.QUIET,
    *options.settings(),
    *options.VOLUMES,
    Option(
        "-j",
        "--jobs",
        section=RUNNING,
        type=click.IntRange(min=1),
        metavar="N",
        help="Restore this many files, or tiles of one picture, at a time. Default: 1.",
    ),
    Option(
        "--scheduler", section=RUNNING, metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."
    ),
    options.MAX_PIXELS,
    examples={
        "ebdeblur restore photo.jpg": "Estimate everything; write photo.restored.png.",
        "ebdeblur restore cells.tif --psf beads.tif --noise poisson -o out.tif": "Use a measured kernel.",
        "ebdeblur restore in.png --blur motion:angle=0,length=5..30": "Fix the angle and bound the length.",
        "ebdeblur restore frames --out-dir done --params first.restored.json --jobs 4 --skip-existing": (
            "Treat a series alike; after an interruption, the same command goes on."
        ),
    },
    files={
        "NAME.restored.EXT": "The result, in the input's depth and units. A JPEG comes back as PNG.",
        "NAME.restored.json": "The report: the parameters, the stage that set each, and the warnings.",
        "NAME.restored.trace.csv": "A row for each iteration of each stage.",
        "NAME.restored.trace.png": "With --plot: the traces, the kernel, and the picture before and after.",
        "NAME.restored.html": "With --html: before and after under a divider, and what was found.",
        "index.html": "With --html, in a batch: every file's findings, the odd ones first.",
    },
    epilog=options.GRAMMAR,
)
def restore(
    inputs: tuple[Path, ...],
    as_json: bool,
    quiet: bool,
    jobs: int | None,
    scheduler: str | None,
    **given: Any,
) -> None:
    """Remove blur and noise from pictures.

    Estimates the blur, the noise and the prior's strength, then writes the most probable sharp picture, a
    report and the traces. An INPUT is a picture (PNG, JPEG, TIFF, FITS, .npy, HEIC, camera raw, CZI, ND2,
    LIF, OME-Zarr and more), a folder of them, or a wildcard.
    """
    from ebdeblur.cli.head_start import head_start
    from ebdeblur.jobs import volumes
    from ebdeblur.jobs.instructions import Instructions
    from ebdeblur.jobs.job import run_job
    from ebdeblur.jobs.parallel.spread import spread_over
    from ebdeblur.jobs.plan import Destination, make_plan

    console = Console(quiet, as_json)
    destination = Destination(**take(given, (field.name for field in fields(Destination))))
    instructions = Instructions.load(uncertainty=destination.uncertainty is not None, **given)
    volumes.check_instructions(instructions)
    plan = make_plan(inputs, destination, instructions.sources)

    for note in plan.notes:
        console.note(note)
    for failure in plan.failures:
        console.fail(failure)
    failed = len(plan.failures)
    threads = instructions.keywords.get("threads")
    # A cluster shares out the tiles of a lone volume, and takes any other picture whole, survey and all.
    if plan.batch or (
        scheduler and not any(volumes.is_one(j.source, j.series, instructions) for j in plan.jobs)
    ):
        failed = _run_batch(plan, destination, instructions, jobs or 1, scheduler, console)
    elif plan.skipped:
        console.say(f"{plan.skipped[0].output} exists; skipped")
    elif plan.jobs:
        with (
            console.working_on(plan.jobs[0].source) as progress,
            head_start(threads),
        ):
            report = run_job(
                plan.jobs[0], instructions, progress, spread_over(jobs or 1, scheduler, threads, console.note)
            )
        console.result(report, _summary(report))
    click.get_current_context().exit(1 if failed else 0)


def _run_batch(
    plan: "Plan",
    to: "Destination",
    instructions: "Instructions",
    jobs: int,
    scheduler: str | None,
    console: Console,
) -> int:
    """Return how many inputs failed."""
    from ebdeblur.jobs.batch import run_batch

    start, restored, warned = time.monotonic(), 0, 0
    seen = []
    outcomes = run_batch(plan.jobs, instructions, jobs, scheduler, console.note)
    with console.progress("file") as progress, closing(outcomes):
        progress("restoring", 0, len(plan.jobs))
        for done, outcome in enumerate(outcomes, 1):
            seen.append(outcome)
            if outcome.report is None:
                console.fail(outcome.error)
            else:
                restored += 1
                warned += bool(outcome.report["warnings"])
                console.result(outcome.report, _summary(outcome.report))
            progress("restoring", done, len(plan.jobs))
    failed = len(plan.failures) + len(plan.jobs) - restored
    doubts = f" ({warned} with warnings)" if warned else ""
    seconds, others = time.monotonic() - start, f", {plan.left_out} left out" if plan.left_out else ""
    console.say(
        f"{restored} restored{doubts}, {len(plan.skipped)} skipped, {failed} failed{others} in {seconds:.1f} s"
    )
    if to.html and plan.batch and (plan.jobs or plan.skipped):
        from ebdeblur.jobs.index import write_batch_index

        console.say(write_batch_index(plan, seen, to.overwrite or to.skip_existing, instructions.max_pixels))
    return failed


def _summary(report: dict[str, Any]) -> str:
    line = f"{report['input']} -> {report['output']}: {report['summary']}"
    quality = report.get("quality") or {}
    if quality.get("psnr") is not None and quality.get("gain") is not None:
        line += f"; PSNR {quality['psnr']:.2f} dB ({quality['gain']:+.2f})"
    return line
