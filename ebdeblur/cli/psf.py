"""``ebdeblur psf``."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ebdeblur
from ebdeblur.cli import options
from ebdeblur.cli.command import Option, command
from ebdeblur.cli.console import Console
from ebdeblur.cli.options import MODEL, OUTPUT
from ebdeblur.errors import UsageError

if TYPE_CHECKING:
    from ebdeblur.files import Picture


@command(
    click.Argument(["source"], type=options.PATH, required=False, metavar="[PICTURE]"),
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
    Option("--blur", section=MODEL, metavar="SPEC", help=f"In place of PICTURE: {options.MICROSCOPES}"),
    Option(
        "--voxel",
        section=MODEL,
        metavar="Z,Y,X",
        help="The PSF's voxel in micrometres. Beads whose file states another are resampled.",
    ),
    options.MAX_PIXELS,
    examples={
        "ebdeblur psf beads.tif -o psf.tif": "Average the single beads of a z-stack.",
        "ebdeblur psf m51.fits -o psf.fits": "Measure it on the stars of a frame.",
        "ebdeblur psf --blur widefield:na=1.4,index=1.515,wavelength=520 --voxel 0.2,0.065,0.065 -o psf.tif": (
            "Compute a PSF from the optics."
        ),
    },
    files={
        "OUTPUT": "The PSF in floats, centred, with a sum of 1 in each channel. It serves as restore's --psf."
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
    """Make a point spread function from beads, from stars or from the optics.

    Finds the beads in a z-stack, leaves out clumps and those that are clipped, crowded or at the edge, aligns
    and averages the rest, and removes the background. A single plane, grey or RGB, is taken for a star field.
    """
    from ebdeblur import files
    from ebdeblur.files.psf_stack import psf_picture, read_psf_stack
    from ebdeblur.jobs.outputs import check_outputs, landing
    from ebdeblur.jobs.saved_psf import write_psf

    if (source is None) == (blur is None):
        raise UsageError("give a picture of beads or stars, or --blur, one of the two")
    console = Console(quiet, as_json)
    files.check_writable_as(output, None, "float32")
    check_outputs({"PSF": output}, [source], overwrite)
    made, stars = None, {}
    with console.working_on(source) if source else nullcontext():
        picture = read_psf_stack(source, max_pixels) if source else None
        if picture is None:
            made = ebdeblur.make_psf(blur=blur, voxel=voxel)
        elif picture.axes in ("ZYX", "CZYX") and picture.pixels.shape[-3] > 1:
            made = ebdeblur.make_psf(picture.pixels, None, voxel, picture.voxel, picture.saturation)
        else:
            stars = _from_stars(picture, voxel)
    found = made.report if made else stars

    name = str(source or blur)
    report = {"format": 1, "version": ebdeblur.__version__, "input": name, "output": str(output), **found}
    report["notes"] = [*(picture.notes if picture else ()), *report["notes"]]
    report["warnings"] = [*(picture.warnings if picture else ()), *report["warnings"]]
    with landing([output]) as staged:
        if made:
            like = psf_picture(made.kernel, made.voxel, output.suffix)
            history = f"ebdeblur {ebdeblur.__version__} psf: {report['summary']}"
            report["warnings"] += files.write_picture(staged(output), like.pixels, like, "float32", history)
        else:
            write_psf(staged(output), report)
    console.result(report, f"{name} -> {output}: {report['summary']}")


def _from_stars(picture: "Picture", voxel: str | None) -> dict[str, Any]:
    """A report, whose `blur` holds the kernel of each colour."""
    import numpy as np

    from ebdeblur.recipes.stars.choice import star_psfs
    from ebdeblur.run.stored import for_each_channel, merged

    if voxel:
        raise UsageError("--voxel is for a z-stack of beads, and this picture has a single plane")
    plane = np.reshape(picture.pixels, picture.pixels.shape[picture.axes.index("Y") :])
    blurs = star_psfs(
        plane, picture.saturation, None if picture.weight is None else np.squeeze(picture.weight)
    )
    summary = for_each_channel([blur.summary() for blur in blurs])
    return {
        "summary": summary,
        "blur": merged([blur.describe() for blur in blurs]),
        "warnings": [],
        "notes": [],
    }
