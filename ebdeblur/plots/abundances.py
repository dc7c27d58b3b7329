"""The picture of an unmixing: a map for each material, all on one colour scale."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ebdeblur.files import atomic

_MOST_PANELS = 24  # more are too small to read, and a large library is mostly absent
_PANEL_INCHES = 2.4


def draw_abundances(path: str | Path, abundances: np.ndarray, names: Sequence[str]) -> None:
    """Write a PNG of rows × columns × materials abundances, the most plentiful material first."""
    means = np.nanmean(abundances, axis=(0, 1))
    shown = np.argsort(-means, kind="stable")[:_MOST_PANELS]
    columns = min(len(shown), math.ceil(math.sqrt(1.3 * len(shown))))
    rows = math.ceil(len(shown) / columns)
    aspect = float(np.clip(abundances.shape[0] / abundances.shape[1], 0.4, 2.0))
    size = (columns * _PANEL_INCHES + 1, rows * (_PANEL_INCHES * aspect + 0.4) + 0.4)
    figure = Figure(figsize=size, layout="constrained")
    # A few stray pixels must not darken every map.
    top = float(np.nanpercentile(abundances[..., shown], 99.9, axis=(0, 1)).max()) or 1.0
    for position, material in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, position, xticks=[], yticks=[], facecolor="lightgrey")
        image = axes.imshow(abundances[..., material], vmin=0, vmax=top)
        axes.set_title(f"{names[material][:32]}\nmean {means[material]:.3f}", fontsize=9, parse_math=False)
    figure.colorbar(image, ax=figure.axes, label="abundance", shrink=0.8)
    if len(shown) < len(means):
        figure.suptitle(f"The {len(shown)} most plentiful of {len(means)} materials")
    with atomic(Path(path)) as temporary:
        figure.savefig(temporary, format="png", dpi=110)
