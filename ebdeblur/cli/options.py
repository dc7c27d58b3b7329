"""The options that several commands share. None stands for "not given", so the defaults stand in Settings."""

from pathlib import Path
from typing import Any

import click

from ebdeblur.cli.command import Option
from ebdeblur.cli.model_file import load_model_file
from ebdeblur.settings import CHOICES, Settings, flag


class _Name(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":  # an unset shell variable, which would pass for the current folder
            self.fail("the name is empty.", param, ctx)
        return super().convert(value, param, ctx)


PATH = _Name(path_type=Path, readable=False)  # an unreadable input fails alone, when it is read
MODEL, METHOD, OUTPUT, RUNNING = "Model", "Method", "Output", "Running"
_ITERATIONS, _RECIPE = "Advanced (chosen automatically unless given)", "Advanced, for --sampler myula"

GRAMMAR = """A SPEC is NAME[:key=value,...]. What is given is fixed, what is left out is estimated, and
key=1..3 bounds an estimate. Lengths are in pixels, angles in degrees counter-clockwise, and intensities in
the file's own units."""
BLURS = """none, gaussian:width, gaussian:width_x,width_y,angle, laplace:width, moffat:width,shape,
disk:radius, motion:length,angle, box:size or airy:radius; each also takes support=N."""
MICROSCOPES = """widefield, confocal (with pinhole in Airy units, excitation) or lightsheet (with thickness), each
with na, index, wavelength, sample_index, depth, spherical and taper. Wavelengths are in nm,
other lengths in micrometres."""
PRIORS = """tv:theta, hessian:theta, tgv:theta1,theta2, wavelet:theta, wavelet-analysis:theta, huber:theta,delta,
quadratic:theta, sparse:nu or stars:fwhm,theta. Default: stars for a star field, hessian for a volume, otherwise tv."""
NOISES = "gaussian:sigma, laplace:scale or poisson:gain,offset,sigma. A volume gets poisson."


def file_option(*flags: str, section: str, help: str, **attributes: Any) -> Option:
    return Option(*flags, section=section, help=help, type=PATH, **{"metavar": "FILE", **attributes})


def _setting(name: str, section: str, help: str, kind: type = str) -> Option:
    default = getattr(Settings, name)
    if kind is bool:
        return Option(f"{flag(name)}/{flag(f'no_{name}')}", section=section, help=help, default=None)
    if default is not None:
        help += f" Default: {default}."
    if name in CHOICES:
        choice = click.Choice(CHOICES[name], case_sensitive=False)
        return Option(flag(name), section=section, help=help, type=choice)
    metavar = {str: "SPEC", int: "N", float: "X"}[kind]
    return Option(flag(name), section=section, help=help, type=kind, metavar=metavar)


SAVE_PSF = file_option(
    "--save-psf",
    section=OUTPUT,
    help="Write the kernel for --psf, as .tif, .fits, .npy or .csv; several channels need .tif. "
    "A batch of restore writes NAME.restored.FILE.",
)
SETTINGS = [
    _setting(
        "blur",
        MODEL,
        f"auto, free (any shape, as of shake), stars (the PSF of the frame's own stars), {BLURS} "
        f"For a volume: {MICROSCOPES}",
    ),
    file_option(
        "--psf",
        section=MODEL,
        help="A measured kernel, or one for each channel, as a picture or CSV, in place of --blur.",
    ),
    _setting("prior", MODEL, PRIORS),
    _setting("noise", MODEL, NOISES),
    _setting("strength", MODEL, "2 gives more detail and more noise, 0.5 a smoother picture.", float),
    _setting("boundary", MODEL, "open: the scene goes on past the frame. periodic: it wraps around."),
    _setting("linear", MODEL, "Deblur an sRGB picture in linear light.", bool),
    _setting(
        "nonnegative",
        MODEL,
        "Keep the result at or above zero, or a given Poisson offset. Default: only for a volume.",
        bool,
    ),
    _setting("mosaic_check", MODEL, "Warn of a Bayer mosaic, whose colours get mixed. Default: on.", bool),
    file_option("--mask", section=MODEL, help="A picture whose non-zero pixels mark dead pixels."),
    file_option("--params", section=MODEL, metavar="REPORT", help="Reuse the estimates of an earlier run."),
    file_option(
        "--model",
        section=MODEL,
        help='Options from a TOML file, such as blur = "disk". Flags win; paths are relative to the file.',
        is_eager=True,
        callback=load_model_file,
    ),
    _setting(
        "method",
        METHOD,
        "How parameters are chosen. Default: sapg; for sparse and stars, variational; for a volume, held-out.",
    ),
    _setting("sampler", METHOD, "myula is the papers' recipe to the letter, and slow."),
    _setting(
        "solver",
        METHOD,
        "The first two reach the same minimiser. The last is for volumes, and their default.",
    ),
    _setting("update", METHOD, "SAPG's step: along the gradient, or the exact maximiser."),
    _setting("risk", METHOD, "What --method sugar minimises."),
    _setting(
        "refine",
        METHOD,
        "Add an empirical Wiener stage after the MAP, for the lowest error. Default: only for Poisson noise.",
        bool,
    ),
    _setting("guard", METHOD, "Undo the restoration where it is plainly unsound. Default: on.", bool),
    _setting("seed", METHOD, "The same seed gives the same pixels.", int),
    _setting("warm_up", _ITERATIONS, "Sampler steps before the parameters move.", int),
    _setting("burn_in", _ITERATIONS, "SAPG iterations left out of the average.", int),
    _setting("iterations", _ITERATIONS, "The most iterations of the --method.", int),
    _setting("tolerance", _ITERATIONS, "Of the method's stopping rule; 0 runs every iteration.", float),
    _setting("thinning", _ITERATIONS, "Steps of the prior's chain for each of the posterior's.", int),
    _setting("window", _ITERATIONS, "Estimate on one patch of this side.", int),
    _setting("tile", _ITERATIONS, "Solve in tiles of about this side.", int),
    _setting("solver_iterations", _ITERATIONS, "The most iterations of the solver.", int),
    _setting("solver_tolerance", _ITERATIONS, "The residual at which the solver stops.", float),
    _setting("myula_lambda", _RECIPE, "The Moreau-Yosida smoothing, lambda.", float),
    _setting("myula_gamma", _RECIPE, "The Langevin step, gamma.", float),
    _setting("theta_step", _RECIPE, "The scale c of SAPG's steps c n^-0.8 / d, for theta.", float),
    _setting("noise_step", _RECIPE, "The same for the noise variance.", float),
    _setting("blur_step", _RECIPE, "The same for the blur's parameters.", float),
    _setting("threads", RUNNING, "Threads for each picture. Default: its share of the cores.", int),
]
VOLUMES = [
    _setting(
        "volume",
        "Volumes",
        "Restore a stack in three dimensions, by default with Poisson noise, --prior hessian and --nonnegative. "
        "Default: if the file names a z axis, and a PSF stack or the optics are known and fit the data.",
        bool,
    ),
    Option("--voxel", section="Volumes", metavar="Z,Y,X", help="In micrometres. Default: the file's."),
    Option(
        "--memory",
        section=RUNNING,
        metavar="SIZE",
        help="For each job, such as 512M; tiles are cut to fit it. Default: 4G for a volume, else no limit.",
    ),
]


def settings(*, without: tuple[str, ...] = (), only: tuple[str, ...] = ()) -> list[Option]:
    return [option for option in SETTINGS if option.name not in without and (not only or option.name in only)]


def source(metavar: str = "INPUT") -> click.Argument:
    return click.Argument(["source"], type=PATH, metavar=metavar)


MAX_PIXELS = Option(
    "--max-pixels",
    section=RUNNING,
    type=click.IntRange(min=1),
    metavar="N",
    default=10**9,
    help="Refuse a file that claims more pixels. Default: 1000000000.",
)
DTYPE = Option(
    "--dtype",
    section=OUTPUT,
    metavar="TYPE",
    help="uint8, uint16, int16, float32 and so on; values are never rescaled. Default: the input's.",
)
OVERWRITE = Option("--overwrite", section=OUTPUT, is_flag=True, help="Replace outputs that exist.")
QUIET = Option("-q", "--quiet", section=OUTPUT, is_flag=True, help="No summary, notes or progress.")
JSON = Option(
    "--json", "as_json", section=OUTPUT, is_flag=True, help="Print each report as one line of JSON."
)
