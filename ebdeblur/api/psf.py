"""`make_psf`: the kernel of a volume, distilled from beads or computed from the optics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.numerics.blas import serial_blas
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.blurs.microscopes import MICROSCOPES, Microscope, Voxel
from ebdeblur.problem.blurs.psf_stack import MeasuredStack, widths
from ebdeblur.recipes.volume.psf.computed import completed, names_microscope, parse_by_channel
from ebdeblur.recipes.volume.psf.measured import kernel_from_stack
from ebdeblur.recipes.volume.psf.sampling import undersampling
from ebdeblur.recipes.volume.request import parse_voxel
from ebdeblur.run.stored import merged

_USUAL_STACK = (64, 256, 256)  # that a computed PSF is sized for, unless its spec gives planes and support


@dataclass(frozen=True)
class Psf:
    kernel: np.ndarray  # float32, (z, y, x) or (channels, z, y, x); each sums to 1, and is centred on n // 2
    voxel: Voxel | None
    report: dict[str, Any]


def make_psf(
    beads: np.ndarray | Sequence[np.ndarray] | None = None,
    blur: str | None = None,
    voxel: Any = None,
    beads_voxel: Any = None,
    saturation: float | None = None,
) -> Psf:
    """The PSF of a stack of `beads` (z, y, x, or one for each channel), or of the microscope that `blur` names.

    `voxel` is the result's, as (z, y, x) in µm; the beads are resampled to it if `beads_voxel` differs.

    >>> make_psf(blur="confocal:na=1.4,wavelength=520", voxel=(0.2, 0.06, 0.06)).kernel  # doctest: +SKIP
    """
    if (beads is None) == (blur is None):
        raise UsageError("give a stack of beads or --blur, one of the two")
    voxel, beads_voxel = parse_voxel(voxel), parse_voxel(beads_voxel, "beads_voxel")
    with serial_blas():
        made = (
            _computed(str(blur), voxel)
            if beads is None
            else _distilled(beads, voxel, beads_voxel, saturation)
        )
        kernels = [each.kernel() for each, _ in made]
    voxel, shape = voxel or beads_voxel, np.max([kernel.shape for kernel in kernels], axis=0)
    margins = [
        [(n // 2 - k // 2, (n - 1) // 2 - (k - 1) // 2) for n, k in zip(shape, each.shape, strict=True)]
        for each in kernels
    ]
    stacked = np.array([np.pad(*pair) for pair in zip(kernels, margins, strict=True)], np.float32)

    subjects = [f"channel {number}: " * (len(made) > 1) for number in range(len(made))]
    doubts = [undersampling(each, voxel) for each, _ in made]
    sizes = [widths(kernel) * (voxel or 1) for kernel in kernels]
    unit = "µm" if voxel else "voxels"
    spots = " / ".join(f"{np.mean(size[1:]):.3g} across, {size[0]:.3g} along z" for size in sizes)
    described = [
        {name: value for name, value in each.describe().items() if name != "stack"} for each, _ in made
    ]
    report = {
        "summary": f"{'×'.join(map(str, shape[::-1]))} voxels; width at half maximum {spots} ({unit})",
        "blur": merged(described),
        "widths": {"unit": unit, **merged([dict(zip("zyx", size.tolist(), strict=True)) for size in sizes])},
        "warnings": [subject + doubt for subject, doubt in zip(subjects, doubts, strict=True) if doubt],
        "notes": [
            subject + note for subject, (_, notes) in zip(subjects, made, strict=True) for note in notes
        ],
    }
    return Psf(stacked if len(made) > 1 else stacked[0], voxel, report)


def _computed(spec: str, voxel: Voxel | None) -> Sequence[tuple[Blur, list[str]]]:
    if not names_microscope(spec):
        raise UsageError(f"--blur must name a microscope here: {', '.join(MICROSCOPES)}")
    blurs = [blur for blur in parse_by_channel(spec) if isinstance(blur, Microscope)]
    if ".." in spec:
        raise UsageError("without a stack nothing can be estimated; give each key of --blur one value")
    try:
        return [completed(blur, {}, voxel, _USUAL_STACK, estimating=False) for blur in blurs]
    except InputError as error:  # there is no input to blame
        raise UsageError(str(error)) from None


def _distilled(
    beads: Any, voxel: Voxel | None, beads_voxel: Voxel | None, saturation: float | None
) -> Sequence[tuple[Blur, list[str]]]:
    several = all(np.ndim(channel) == 3 for channel in beads) if np.iterable(beads) else False
    made = []
    for channel in beads if several else [beads]:
        kernel, notes = kernel_from_stack(channel, saturation)
        measured = MeasuredStack.of(kernel, beads_voxel)
        blur = measured.on(voxel)
        made.append((blur, notes + ["resampled the PSF to --voxel"] * (blur != measured)))
    return made
