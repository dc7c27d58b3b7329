"""``ebdeblur psf``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

import ebdeblur
from ebdeblur.cli import options
from ebdeblur.cli.command import Option, command
from ebdeblur.cli.console import Console
from ebdeblur.cli.options import MODEL, OUTPUT
from ebdeblur.errors import InputError, UsageError

if TYPE_CHECKING:
    from ebdeblur.api.psf import Psf
    from ebdeblur.files import Picture


@command(
    click.Argument(["source"], type=options.PATH, required=False, metavar="[BEADS]"),
    options.file_option(
        "-o",
        "--output",
        section=OUTPUT,
        required=True,
        help="A TIFF, which keeps the voxel's size; or .npy or FITS.",
    ),
    options.OVERWRITE,
    options.JSON,
    options.QUIET,
    Option("--blur", section=MODEL, metavar="SPEC", help=f"In place of BEADS: {options.MICROSCOPES}"),
    Option(
        "--voxel",
        section=MODEL,
        metavar="Z,Y,X",
        help="The PSF's voxel in micrometres. Beads whose file states another are resampled.",
    ),
    options.MAX_PIXELS,
    examples={
        "ebdeblur psf beads.tif -o psf.tif": "Average the single beads of a z-stack.",
        "ebdeblur psf --blur widefield:na=1.4,index=1.515,wavelength=520 --voxel 0.2,0.065,0.065 -o psf.tif": (
            "Compute a PSF from the optics."
        ),
    },
    files={
        "OUTPUT": "The PSF in float32, centred, with a sum of 1 in each channel. It serves as restore's --psf."
    },
)
def psf(
    source: Path | None,
    output: Path,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    blur: str | None,
    voxel: str | None,
    max_pixels: int,
) -> None:
    """Make a point spread function from beads or from the optics.

    Finds the beads in a z-stack, leaves out clumps and those that are clipped, crowded or at the edge, aligns
    and averages the rest, and removes the background.
    """
    from ebdeblur import files
    from ebdeblur.files.psf_stack import psf_picture, read_psf_stack
    from ebdeblur.jobs.outputs import check_outputs, landing

    if (source is None) == (blur is None):
        raise UsageError("give a stack of beads or --blur, one of the two")
    console = Console(quiet, as_json)
    files.check_writable_as(output, None, "float32")
    check_outputs({"PSF": output}, [source], overwrite)
    if source is None:
        made = ebdeblur.make_psf(blur=blur, voxel=voxel)
    else:
        with console.working_on(source):
            made = _from_picture(read_psf_stack(source, max_pixels), voxel)

    name = str(source or blur)
    report = {
        "format": 1,
        "version": ebdeblur.__version__,
        "input": name,
        "output": str(output),
        **made.report,
    }
    like = psf_picture(made.kernel, made.voxel, output.suffix)
    with landing([output]) as staged:
        history = f"ebdeblur {ebdeblur.__version__} psf: {report['summary']}"
        report["warnings"] += files.write_picture(staged(output), like.pixels, like, "float32", history)
    console.result(report, f"{name} -> {output}: {report['summary']}")


def _from_picture(picture: "Picture", voxel: str | None) -> "Psf":
    if picture.axes not in ("ZYX", "CZYX"):
        raise InputError("has a single plane, and the PSF of a volume is made from a z-stack of beads")
    made = ebdeblur.make_psf(
        picture.pixels, voxel=voxel, beads_voxel=picture.voxel, saturation=picture.saturation
    )
    return replace(made, report={**made.report, "notes": [*picture.notes, *made.report["notes"]]})
