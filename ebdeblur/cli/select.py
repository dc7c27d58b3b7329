"""``ebdeblur select``."""

from pathlib import Path
from typing import Any

import click

import ebdeblur
from ebdeblur.cli import options
from ebdeblur.cli.command import Option, command
from ebdeblur.cli.console import Console, table
from ebdeblur.settings import Settings


@command(
    options.source(),
    Option(
        "--blur",
        "candidates",
        section=options.MODEL,
        multiple=True,
        required=True,
        metavar="SPEC",
        help=f"A candidate; repeat it for each. free, {options.BLURS}",
    ),
    Option(
        "--criterion",
        section=options.METHOD,
        type=click.Choice(("evidence", "residual"), case_sensitive=False),
        default="evidence",
        help="evidence (the default): the marginal likelihood; higher is better. residual: the papers' rule, "
        "which restores with each candidate; lower is better.",
    ),
    *options.settings(without=("blur", "psf", "params", "refine", "strength")),
    options.JSON,
    options.QUIET,
    options.MAX_PIXELS,
    examples={
        "ebdeblur select photo.png --blur disk --blur free --blur none": "Defocused, shaken or sharp?",
    },
    files={},
    epilog=options.GRAMMAR,
)
def select(
    source: Path, candidates: tuple[str, ...], criterion: str, as_json: bool, quiet: bool, **given: Any
) -> None:
    """Rank candidate blurs for a picture, best first.

    Each candidate is fitted first, so it may leave its parameters out.
    """
    from ebdeblur.jobs.instructions import Instructions
    from ebdeblur.run.request import check

    console = Console(quiet, as_json)
    instructions = Instructions.load(**given)
    for candidate in candidates:
        check(Settings(blur=candidate, **instructions.keywords))
    with console.working_on(source) as progress:
        picture = instructions.read(source)
        report = ebdeblur.select(
            picture.pixels, candidates, criterion, progress=progress, **instructions.keywords_for(picture)
        )
    rows = [(entry["candidate"], f"{entry['score']:.6g}", entry["summary"]) for entry in report["ranking"]]
    console.result(
        instructions.annotated(report, source, picture), *table(("candidate", criterion, "fit"), *rows)
    )
