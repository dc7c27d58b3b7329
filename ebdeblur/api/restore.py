"""`restore` and `estimate_parameters`."""

from dataclasses import fields
from typing import Any

import numpy as np

from ebdeblur.cancellation import cancellable
from ebdeblur.driver.driver import Driver, Result
from ebdeblur.driver.report import checked_truth, quality
from ebdeblur.driver.tile_loop import Spread
from ebdeblur.errors import InputError
from ebdeblur.numerics.blas import serial_blas
from ebdeblur.recipes.recognise import recognise
from ebdeblur.run.facts import Facts
from ebdeblur.run.idle_options import no_effect
from ebdeblur.run.log import RunLog
from ebdeblur.settings import Progress


def restore(
    array: np.ndarray,
    blur: str = "auto",
    psf: np.ndarray | None = None,
    prior: str | None = None,
    noise: str | None = None,
    boundary: str = "open",
    seed: int = 0,
    **options: Any,
) -> Result:
    """Estimate whatever the specs leave out, and return the restored picture.

    The result's `image` is float32 (float64 for float64 input) in the array's units, neither rounded nor clipped.

    `array` is grey (rows, columns), RGB (rows, columns, 3) or a stack of either. NaN is unobserved.
    The command's options are keywords, with underscores; an unknown one is an error. Beside them:

    axes: a letter for each dimension, ending in YX or YXS (S is RGB); C marks independent channels.
    mask: true at dead pixels, which are filled in.
    weight: from 0 to 1 for each pixel, whose noise variance is divided by it. At 0 it comes back as it was.
    truth: the sharp picture, to add the PSNR to the report.
    saturation: the level at which pixels clip; by default it is read from the type or the histogram.
    jpeg_tables: the 8×8 quantisation tables of the JPEG that the picture came from.
    lossy: whether another coder, such as WebP's, has compressed it.
    mosaic: the Bayer pattern that its file declares, which gets a warning.
    psf_stack: the stack that `psf` is the sharpest plane of. The data then decide whether it is a volume.
    progress: called with a stage's name, the steps done, and their total or None. Raise `Cancelled` to stop.

    The prior and the noise are "tv" and "gaussian" unless given; for a volume, "hessian" and "poisson".
    With `volume=True` the array may be anything with a shape, a dtype and slicing, `psf` is a stack or one for
    each channel, and `voxel` is (z, y, x) in µm. docs/microscopy.md has a volume's other keywords.

    >>> result = restore(blurred, blur="disk")  # doctest: +SKIP
    >>> result.image, result.report["blur"]["radius"]  # doctest: +SKIP
    """
    options |= {"blur": blur, "psf": psf, "prior": prior, "noise": noise, "boundary": boundary, "seed": seed}
    return _run(array, solve=True, **options)


def estimate_parameters(array: np.ndarray, **options: Any) -> Result:
    """`restore` without the MAP: the same keywords, and a result whose image is None."""
    return _run(array, solve=False, **options)


def _run(
    array: Any,
    solve: bool,
    truth: np.ndarray | None = None,
    progress: Progress | None = None,
    out: Any = None,
    uncertainty_out: Any = None,
    spread: Spread | None = None,
    **options: Any,
) -> Result:
    facts = Facts(**{field.name: options.pop(field.name) for field in fields(Facts) if field.name in options})
    options = {
        name: value for name, value in options.items() if value is not None or name not in ("prior", "noise")
    }
    with serial_blas(), cancellable(progress) as report:
        log = RunLog(report)
        picture = recognise(array, facts, options, log)
        truth = None if truth is None else checked_truth(truth, picture.array)
        if (
            not picture.in_parts
        ):  # scratch space on disk may be on offer for a stack that turned out to be planes
            idle = (
                name
                for name, given in (("out", out), ("uncertainty_out", uncertainty_out))
                if isinstance(given, np.ndarray)
            )
            log.note(*(f"{name} has no effect here: it is for volumes" for name in idle))
            out = uncertainty_out = None
        image = _place(picture.array, out, "out") if solve else None
        wanted = solve and picture.request.settings.uncertainty
        deviation = _place(picture.array, uncertainty_out, "uncertainty_out") if wanted else None
        result = Driver(picture, log, image, deviation, spread).run()
    if truth is not None and solve:
        result.report["quality"] = quality(truth, picture.array, result.image)
    elif truth is not None:
        result.report["notes"].append(no_effect("truth", "no picture is solved for"))
    return result


def _place(array: Any, given: Any, name: str) -> Any:
    """Where a result is written."""
    shape = tuple(array.shape)
    if given is None:
        return np.empty(shape, np.float64 if array.dtype == np.float64 else np.float32)
    if tuple(getattr(given, "shape", ())) != shape or np.dtype(given.dtype).kind != "f":
        raise InputError(f"{name} must hold floats, and have the stack's shape {shape}")
    in_memory = isinstance(given, np.ndarray) and isinstance(array, np.ndarray)
    if given is array or (in_memory and np.may_share_memory(given, array)):
        raise InputError(f"{name} cannot be the stack itself, whose blocks overlap")
    return given
