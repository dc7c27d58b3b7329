"""`restore` and `estimate_parameters`."""

from typing import Any

import numpy as np

from ebdeblur.api.volumes import VOLUME_FACTS, notes_for_planes, run_volume
from ebdeblur.cancellation import cancellable
from ebdeblur.driver.driver import Result, Run
from ebdeblur.driver.report import checked_truth, quality
from ebdeblur.numerics.blas import serial_blas
from ebdeblur.recipes.volume.request import is_volume
from ebdeblur.recipes.volume.stack import Stack
from ebdeblur.run.idle_options import no_effect
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import check
from ebdeblur.scene.source import Source
from ebdeblur.settings import Progress, Settings

_OPTIONAL = ("prior", "noise", *VOLUME_FACTS)  # None stands for not given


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
    mosaic: the Bayer pattern that its file declares, which is refused.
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
    array: np.ndarray,
    solve: bool,
    axes: str | None = None,
    mask: np.ndarray | None = None,
    weight: np.ndarray | None = None,
    truth: np.ndarray | None = None,
    jpeg_tables: tuple[np.ndarray, ...] | None = None,
    saturation: float | None = None,
    mosaic: str | None = None,
    lossy: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    options = {name: value for name, value in options.items() if value is not None or name not in _OPTIONAL}
    facts = {name: options.pop(name) for name in VOLUME_FACTS if name in options}
    if is_volume(options, axes, facts.get("optics")):
        stack = Stack.of(array, axes, mask, weight, saturation)
        return run_volume(stack, solve, options, truth, progress, **facts)
    request = check(Settings.from_keywords(options))
    request.notes.extend(notes_for_planes(options, axes, facts))
    source = Source.of(array, axes, mask, jpeg_tables, saturation, weight, mosaic, lossy)
    if truth is not None:
        truth = checked_truth(truth, source.array)
    with serial_blas(), cancellable(progress) as report:
        result = Run(source, request, RunLog(report), solve).result()
    if truth is not None and solve:
        result.report["quality"] = quality(truth, source.array, result.image)
    elif truth is not None:
        result.report["notes"].append(no_effect("truth", "no picture is solved for"))
    return result
