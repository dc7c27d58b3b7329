"""Pixels that the array, its file or the user say are not to be trusted."""

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.scene.trust.verdict import Verdict, counted


def missing_values(pixels: np.ndarray, axes: str) -> Verdict | None:
    """NaN and infinity."""
    if pixels.dtype.kind != "f" or (known := np.isfinite(pixels)).all():
        return None
    return _kept(known, axes, "NaN or infinite values")


def dead_pixels(mask: np.ndarray | None, shape: tuple[int, ...], axes: str) -> Verdict | None:
    """Those of `--mask` or of a masked array, and transparent ones."""
    if mask is None or not np.ndim(mask):
        return None
    alive = spread(np.asarray(mask) == 0, shape, axes, "mask")
    return None if alive.all() else Verdict(alive)


def given_weight(weight: np.ndarray | None, shape: tuple[int, ...], axes: str) -> Verdict | None:
    if weight is None:
        return None
    weight = np.asarray(weight)
    if weight.dtype.kind not in "buif" or not (weight.size and weight.min() >= 0 and weight.max() <= 1):
        raise InputError("a weight must be a number from 0 to 1; divide the weights by their largest")
    weight = weight if weight.dtype == bool else weight.astype(np.float32, copy=False)
    return _kept(spread(weight, shape, axes, "weight"), axes, "places marked as having no data")


def _kept(weight: np.ndarray, axes: str, what: str) -> Verdict:
    count = counted(weight if axes.endswith("S") else weight[..., None])
    return Verdict(
        weight, "" if weight.all() else f"{what} ({count}) were left out, and stay as they are", keep=True
    )


def spread(layer: np.ndarray, shape: tuple[int, ...], axes: str, name: str) -> np.ndarray:
    """A view in the picture's shape of a layer that may lack its stack axes or its colours."""
    planes = shape[:-1] if axes.endswith("S") else shape
    if layer.shape not in (shape, planes, planes[-2:]):
        raise InputError(f"the {name} has shape {layer.shape}, and the picture {shape}")
    return np.broadcast_to(layer if shape in (layer.shape, planes) else layer[..., None], shape)
