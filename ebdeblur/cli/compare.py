"""``ebdeblur compare``."""

from pathlib import Path
from typing import Any

from ebdeblur.cli import options
from ebdeblur.cli.command import command
from ebdeblur.cli.console import Console
from ebdeblur.cli.options import OUTPUT, file_option
from ebdeblur.errors import UsageError


@command(
    options.source(),
    file_option("--truth", section=OUTPUT, required=True, help="The sharp picture."),
    file_option("-o", "--output", section=OUTPUT, help="A PNG. Default: NAME.compare.png beside the input."),
    options.OVERWRITE,
    options.JSON,
    options.QUIET,
    *options.settings(without=("method", "strength")),
    options.MAX_PIXELS,
    examples={
        "ebdeblur compare soft.png --truth sharp.png --blur disk:radius=4": "Score each choice of theta.",
    },
    files={"NAME.compare.png": "The error against theta with each method marked, and close-ups."},
    epilog=options.GRAMMAR,
)
def compare(
    source: Path, output: Path | None, overwrite: bool, as_json: bool, quiet: bool, **given: Any
) -> None:
    """Score every method and the oracle on a test case.

    Prints the theta, the error and the time of each --method that serves the prior, and draws them. The
    oracle takes the theta whose result is closest to the truth.
    """
    from ebdeblur.api.compare import compare as compare_methods
    from ebdeblur.jobs.instructions import Instructions
    from ebdeblur.jobs.names import sidecar
    from ebdeblur.jobs.outputs import check_outputs, landing
    from ebdeblur.plots.comparison import draw_comparison

    console = Console(quiet, as_json)
    instructions = Instructions.load(**given)
    output = output or sidecar(source, ".compare.png")
    if output.suffix.lower() != ".png":
        raise UsageError(f"{output}: the comparison is drawn as .png")
    check_outputs({"plot": output}, [source, *instructions.sources], overwrite)

    with console.working_on(source) as progress:
        picture = instructions.read(source)
        comparison = compare_methods(picture.pixels, progress=progress, **instructions.keywords_for(picture))
    with landing([output]) as staged:
        draw_comparison(staged(output), comparison)
    report = instructions.annotated({"output": str(output), **comparison.report}, source, picture)
    console.result(report, *comparison.table().splitlines(), f"{source} -> {output}")
