"""How the voxels compare with the blur: whether they are fine enough, and how long they are if no one says."""

import numpy as np

from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.blurs.microscopes import Microscope, Voxel
from ebdeblur.problem.blurs.psf_stack import widths

_LEEWAY = 1.15  # times Nyquist's step: the last frequencies that pass a lens hold next to nothing
_NYQUIST_WIDTHS = np.array(
    [0.62, 0.55, 0.55]
)  # his step in widths at half maximum, a little over a lens's own
_ELONGATION = 2.6  # a spot's length over its width, at a high NA
_VOXEL_SHAPES = (1.0, 8.0)


def spacing(kernel: np.ndarray, voxel: Voxel | None) -> tuple[float, ...]:
    """The voxel's sides in units of the last one, by which the prior divides its differences."""
    if voxel:
        return tuple(side / voxel[2] for side in voxel)
    along, *across = widths(kernel)
    return float(np.clip(_ELONGATION * np.mean(across) / along, *_VOXEL_SHAPES)), 1.0, 1.0


def undersampling(blur: Blur, voxel: Voxel | None) -> str | None:
    sides = np.array(voxel or (1, 1, 1))
    if isinstance(blur, Microscope):
        axial, lateral = blur.nyquist()
        nyquist = np.array([axial, lateral, lateral])
    else:
        kernel = blur.kernel()
        nyquist = np.where(np.array(kernel.shape) > 1, _NYQUIST_WIDTHS * widths(kernel), 1) * sides
    if (sides <= _LEEWAY * nyquist).all():
        return None
    finest, given = (",".join(f"{side:.3g}" for side in values) for values in (nyquist, sides))
    size = (
        f"{finest} µm (z, y, x), and the stack's is {given}" if voxel else f"{finest} of its voxels (z, y, x)"
    )
    return f"the stack is undersampled: the Nyquist voxel is {size}; record with smaller steps to keep finer detail"
