"""What an image layer says of its data, and what a layer made from it inherits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ebdeblur import UsageError

_LETTERS = {
    "t": "T",
    "time": "T",
    "c": "C",
    "ch": "C",
    "channel": "C",
    "channels": "C",
    "z": "Z",
    "depth": "Z",
}
_MOST_CHANNELS = 4  # an axis with no name is taken for channels if it is no longer
_SAMPLE = 1 << 20  # values that are enough for a percentile
_INHERITED = (
    "scale", "rotate", "shear", "units", "axis_labels", "rgb", "colormap", "gamma", "blending", "opacity",
    "interpolation2d", "rendering",
)  # fmt: skip


def data_of(layer: Any) -> Any:
    """At full resolution. It may be lazy."""
    return layer.data[0] if layer.multiscale else layer.data


def guessed_axes(layer: Any) -> str:
    """From the axes' labels, and where those say nothing from their lengths."""
    letters = [_LETTERS.get(label.lower(), "") for label in layer.axis_labels[:-2]]
    for axis in reversed(range(len(letters))):
        short = data_of(layer).shape[axis] <= _MOST_CHANNELS
        spare = (letter for letter in "C" * short + "ZT" if letter not in letters)
        letters[axis] = letters[axis] or next(spare, "Q")
    return "".join(letters) + "YX" + "S" * layer.rgb


def sides_of(layer: Any, axes: str) -> tuple[float, ...] | None:
    """A voxel's z, y and x in µm, or a pixel's y and x. A scale with no unit is taken as µm, unless it is all 1."""
    spatial = [axes.index(letter) for letter in "ZYX" if letter in axes[: layer.ndim]]
    scales, units = ([values[axis] for axis in spatial] for values in (layer.scale, layer.units))
    lengths = [unit.is_compatible_with("um") for unit in units]
    if all(scale == 1 for scale in scales) and not any(lengths):
        return None
    return tuple(
        abs(float((scale * unit).m_as("um") if length else scale))
        for scale, unit, length in zip(scales, units, lengths, strict=True)
    )


def parsed_sides(text: str) -> tuple[float, ...] | None:
    words = text.replace(";", " ").replace("×", " ").replace(", ", " ").split()
    # "0,3 0,1 0,1" has decimal commas, and "0.3,0.1,0.1" has separating ones.
    decimal_commas = len(words) > 1 and "." not in text
    words = [word.replace(",", ".") for word in words] if decimal_commas else ",".join(words).split(",")
    try:
        return tuple(map(float, words)) if text.strip() else None
    except ValueError:
        raise UsageError(f"write the voxel as z, y, x in µm, such as 0.3, 0.1, 0.1, not {text!r}") from None


def inherited(layer: Any, corner: Sequence[int] | None = None) -> dict[str, Any]:
    """Keywords for a layer that looks like this one, and whose first pixel lies on `corner` of its data."""
    origin = np.zeros(layer.ndim)
    moved = np.subtract(layer.data_to_world(corner or origin), layer.data_to_world(origin))
    return {
        **{name: getattr(layer, name) for name in _INHERITED},
        "affine": layer.affine.affine_matrix,
        "translate": layer.translate + np.linalg.solve(layer.affine.linear_matrix, moved),
        "contrast_limits": list(layer.contrast_limits),
    }


def for_display(image: np.ndarray, like: Any, rgb: bool) -> np.ndarray:
    """napari reads RGB floats as running from 0 to 1, so colour goes back to its integer type."""
    dtype = np.dtype(like.dtype)
    if not (rgb and dtype.kind in "iu"):
        return image
    return np.rint(image).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def range_of(image: np.ndarray) -> list[float] | None:
    """Contrast limits that a few bright voxels do not set; None leaves them to napari."""
    sample = image.ravel()[:: image.size // _SAMPLE | 1]
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [0.1, 99.95]).tolist() if sample.size else (0, 0)
    return [low, high] if low < high else None
