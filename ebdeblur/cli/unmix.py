"""``ebdeblur unmix``."""

from pathlib import Path
from typing import Any

import ebdeblur
from ebdeblur.cli import options
from ebdeblur.cli.command import Option, command
from ebdeblur.cli.console import Console
from ebdeblur.cli.options import METHOD, MODEL, OUTPUT, file_option


def _number(flag: str, help: str) -> Option:
    return Option(flag, section=MODEL, type=float, metavar="X", help=f"{help} Default: estimated.")


@command(
    options.source("CUBE"),
    file_option("--library", section=MODEL, required=True, help="Spectra, bands x materials: .npy or CSV."),
    _number("--sigma", "The noise's standard deviation."),
    _number("--theta-tv", "The weight of total variation."),
    _number("--theta-l1", "The weight of sparsity."),
    file_option("-o", "--output", section=OUTPUT, required=True, help="The abundances: .npy, TIFF or FITS."),
    file_option("--truth", section=OUTPUT, help="The true abundances; adds the SRE to the report."),
    options.OVERWRITE,
    options.JSON,
    options.QUIET,
    Option(
        "--polish/--no-polish",
        section=METHOD,
        default=True,
        help="Move SAPG's weights to the least estimated error. --no-polish is the thesis's estimator.",
    ),
    *options.settings(only=("update", "seed", "iterations", "solver_iterations")),
    options.MAX_PIXELS,
    examples={"ebdeblur unmix scene.hdr --library minerals.csv -o maps.tif": "A plane for each mineral."},
    files={
        "NAME.EXT": "The abundances: rows x columns x materials in .npy, otherwise a plane per material.",
        "NAME.json, NAME.trace.csv": "The report and the traces.",
        "NAME.maps.png": "A picture of the abundances.",
    },
)
def unmix(
    source: Path,
    library: Path,
    output: Path,
    truth: Path | None,
    overwrite: bool,
    as_json: bool,
    quiet: bool,
    max_pixels: int,
    **given: Any,
) -> None:
    """Map the materials in a hyperspectral cube.

    The abundances are nonnegative, sparse and piecewise smooth; the noise and both weights are estimated.
    CUBE is a .npy file of rows x columns x bands, a TIFF or an ENVI file.
    """
    from ebdeblur import files
    from ebdeblur.jobs.job import relative_files
    from ebdeblur.jobs.names import sidecar
    from ebdeblur.jobs.outputs import check_outputs, landing
    from ebdeblur.plots.abundances import draw_abundances

    console = Console(quiet, as_json)
    endings = {"report": ".json", "trace": ".trace.csv", "maps": ".maps.png"}
    paths = {**{content: sidecar(output, ending) for content, ending in endings.items()}, "output": output}
    check_outputs(paths, [source, library, truth], overwrite)
    files.check_writable_as(output, dtype="float32")
    spectra = files.read_library(library, max_pixels)
    keywords = {name: value for name, value in given.items() if value is not None}
    keywords["truth"] = files.read_cube(truth, max_pixels) if truth else None

    notes: list[str] = []
    with console.working_on(source) as progress:
        cube = files.read_cube(source, max_pixels, notes)
        result = ebdeblur.unmix(
            cube, spectra.values, names=spectra.column_names, progress=progress, **keywords
        )
    report = {**result.report, "input": str(source), "library": str(library), "output": str(output)}
    report["notes"] = [*notes, *report["notes"]]
    report["files"] = relative_files(paths)
    maps = files.Picture(result.abundances.transpose(2, 0, 1), "CYX", stored_axes="YXC")
    with landing(list(paths.values())) as staged:
        report["warnings"] += files.write_picture(staged(output), maps.pixels, maps)
        draw_abundances(staged(paths["maps"]), result.abundances, report["materials"])
        files.write_trace(staged(paths["trace"]), result.trace)
        files.write_report(staged(paths["report"]), report)
    score = f"; SRE {report['quality']['sre']:.2f} dB" if truth else ""
    console.result(report, f"{source} -> {output}: {report['summary']}{score}")
