"""``ebdeblur degrade``."""

from pathlib import Path
from typing import Any

import ebdeblur
from ebdeblur.cli import options
from ebdeblur.cli.command import Option, command
from ebdeblur.cli.console import Console
from ebdeblur.cli.options import MODEL, OUTPUT


@command(
    options.source(),
    options.file_option(
        "-o", "--output", section=OUTPUT, required=True, help="The extension picks the format."
    ),
    options.DTYPE,
    options.OVERWRITE,
    options.JSON,
    options.QUIET,
    Option(
        "--blur",
        section=MODEL,
        metavar="SPEC",
        help=f"shake:length,path (a random camera path, by --seed unless given), {options.BLURS} Default: none.",
    ),
    *options.settings(only=("psf",)),
    Option("--snr", section=MODEL, type=float, metavar="DB", help="Add Gaussian noise at this blurred SNR."),
    Option("--noise", section=MODEL, metavar="SPEC", help=options.NOISES),
    *options.settings(only=("boundary", "seed")),
    options.MAX_PIXELS,
    examples={
        "ebdeblur degrade sharp.png -o soft.png --blur disk:radius=4 --snr 35": "Defocus a picture.",
        "ebdeblur degrade sharp.png -o shaken.png --blur shake:length=25 --seed 3": "Shake the camera.",
        "ebdeblur degrade sharp.png -o case.npy --blur box:size=9 --snr 30 --boundary periodic": (
            "The papers' test problem, neither rounded nor clipped."
        ),
    },
    files={"OUTPUT.json": "The true blur and noise, under the output's whole name: soft.png.json."},
)
def degrade(
    source: Path, output: Path, dtype: str | None, overwrite: bool, as_json: bool, quiet: bool, **given: Any
) -> None:
    """Blur a sharp picture and add noise, to make a test case.

    A SPEC is NAME:key=value,... with a value for every key. The SNR is 10 log10 of the blurred picture's
    variance over the noise's. The true parameters are written beside the output, and serve as restore's
    --params.
    """
    from ebdeblur import files
    from ebdeblur.jobs.instructions import Instructions
    from ebdeblur.jobs.outputs import check_outputs, landing

    console = Console(quiet, as_json)
    instructions = Instructions.load(**given)
    paths = {"report": Path(f"{output}.json"), "output": output}
    check_outputs(paths, [source, *instructions.sources], overwrite)

    with console.working_on(source):
        picture = instructions.read(source)
        files.check_writable_as(output, picture, dtype)
        result = ebdeblur.degrade(picture.pixels, axes=picture.axes, **instructions.keywords)
    header = {"format": 1, "version": ebdeblur.__version__, "output": str(output)}
    report = instructions.annotated({**header, **result.report}, source, picture)
    model = f"blur {_spec(report['blur'])}; noise {_spec(report['noise'])}"
    with landing(list(paths.values())) as staged:
        history = f"ebdeblur {ebdeblur.__version__} degrade: {model}"
        report["warnings"] += files.write_picture(
            staged(output), result.image, picture, dtype, history, report["notes"]
        )
        files.write_report(staged(paths["report"]), report)
    console.result(report, f"{source} -> {output}: {model}")


def _spec(piece: dict[str, Any]) -> str:
    values = ",".join(
        f"{key}={value if isinstance(value, int) else format(value, '.4g')}"
        for key, value in piece.items()
        if isinstance(value, int | float)
    )
    return f"{piece['family']}:{values}" if values else piece["family"]
