"""A volume from above and from the side: sections through one bright place, before and after, and the PSF's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import SubFigure
from scipy import ndimage

from ebdeblur.files import Picture
from ebdeblur.recipes.volume.psf.sampling import spacing
from ebdeblur.recipes.volume.stack import Stack

_LARGEST = (128, 384, 384)  # what the panels can show voxel for voxel
_GAMMA = 0.6  # haze is faint, and a linear scale would hide both it and its removal
_PSF_GAMMA = 0.3


def draw_volume(
    band: SubFigure, report: Mapping[str, Any], kernel: np.ndarray | None, before: Picture | None, after: Any
) -> None:
    """Of the first channel and time point. `after` has the axes of `before`; both may be lazy."""
    voxel = report["volume"].get("voxel")
    stretch = voxel[0] / voxel[2] if voxel else 1.0 if kernel is None else spacing(kernel, None)[0]
    pixel, unit = (voxel[2], "µm") if voxel else (1.0, "px")
    volumes = _middles(before, after)
    shape = next(iter(volumes.values())).shape if volumes else (1, 1, 1)
    side_view = float(np.clip(shape[0] * stretch / shape[1], 0.3, 3))
    panels = band.subplots(2, 3, width_ratios=[2, 2, 1], height_ratios=[1, side_view])
    for axes in panels.flat:
        axes.set_axis_off()

    def sections(column: int, name: str, values: np.ndarray, at: tuple[int, ...], **style: Any) -> None:
        views = {
            f"xy, plane {at[0]}": (values[at[0]], 1.0),
            f"xz, row {at[1]}": (values[:, at[1]], stretch),
        }
        for axes, (title, (view, tall)) in zip(panels[:, column], views.items(), strict=True):
            extent = (0, view.shape[1] * pixel, view.shape[0] * tall * pixel, 0)
            axes.imshow(view, extent=extent, interpolation="nearest", **style)
            axes.set_axis_on()
            axes.set(title=f"{name}: {title}", xlabel=unit)

    if volumes:
        smooth = ndimage.uniform_filter(volumes["before"], (3, 5, 5), mode="constant")
        at = tuple(map(int, np.unravel_index(smooth.argmax(), shape)))
        low = float(np.quantile(volumes["before"], 0.001))
        for column, (name, values) in enumerate(volumes.items()):
            # The light gathers into far brighter spots, so each has a scale of its own.
            shown = np.concatenate([values[at[0]].ravel(), values[:, at[1]].ravel()])
            bottom, top = min(low, float(np.quantile(shown, 0.001))), float(np.quantile(shown, 0.999))
            norm = PowerNorm(_GAMMA, bottom, top if top > bottom else bottom + 1, clip=True)
            sections(column, f"{name} (white is {top:.4g})", values, at, cmap="gray", norm=norm)
    if kernel is not None:
        norm = PowerNorm(_PSF_GAMMA, 0, float(kernel.max()))
        sections(2, "PSF", kernel, tuple(n // 2 for n in kernel.shape), cmap="magma", norm=norm)


def _middles(before: Picture | None, after: Any) -> dict[str, np.ndarray]:
    if before is None:
        return {}
    stack = Stack.of(before.pixels, before.axes)
    starts = [max(length - most, 0) // 2 for length, most in zip(stack.frame, _LARGEST, strict=True)]
    index = stack.index(0, 0, tuple(slice(s, s + most) for s, most in zip(starts, _LARGEST, strict=True)))
    arrays = {"before": before.pixels} | (
        {"after": after} if getattr(after, "shape", None) == before.pixels.shape else {}
    )
    return {name: _without_holes(np.asarray(array[index], np.float32)) for name, array in arrays.items()}


def _without_holes(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return values if known.all() else np.where(known, values, values[known].min() if known.any() else 0)
