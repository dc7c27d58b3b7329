"""The picture of a comparison: the error against θ with each method marked, and a close-up of each result."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ebdeblur.api.compare import ORACLE, Comparison
from ebdeblur.files import atomic

_CLOSE_UP = 128  # pixels a side
_MARKERS = "osD^vP"


def draw_comparison(path: str | Path, comparison: Comparison) -> None:
    """Write a PNG."""
    report = comparison.report
    figure = Figure(figsize=(13, 5.2), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(5, 7))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    _draw_curve(left.add_subplot(), report)

    planes = {name: _first_plane(image, comparison.axes) for name, image in comparison.images.items()}
    region = _most_detailed(planes["truth"])
    low, high = np.nanpercentile(planes["truth"][region], (0.1, 99.9))
    psnr = {"input": report["baseline"]["psnr"], **{row["method"]: row["psnr"] for row in report["methods"]}}
    for position, (name, plane) in enumerate(planes.items(), 1):
        axes = right.add_subplot(2, math.ceil(len(planes) / 2), position, xticks=[], yticks=[])
        shown = np.clip((plane[region] - low) / (high - low or 1), 0, 1)
        axes.imshow(shown, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(name if psnr.get(name) is None else f"{name}\nPSNR {psnr[name]:.2f} dB", fontsize=10)
    with atomic(Path(path)) as temporary:
        figure.savefig(temporary, format="png", dpi=110)


def _draw_curve(axes: Any, report: dict[str, Any]) -> None:
    axes.semilogx(report["curve"]["theta"], report["curve"]["mse_db"], color="dimgrey", label="the MAP")
    for index, row in enumerate(report["methods"]):
        style: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 8}
        if row["method"] == ORACLE:  # hollow, so that a method beneath it shows
            style = {"marker": "*", "markersize": 19, "color": "black", "fillstyle": "none"}
        axes.plot(row["theta"], row["mse_db"], linestyle="", label=row["method"], **style)
    axes.set(xlabel=report["key"], ylabel="mean squared error (dB)", title=f"{report['prior']} prior")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    axes.grid(alpha=0.3, which="both")
    axes.legend()


def _first_plane(image: np.ndarray, axes: str) -> np.ndarray:
    return image[(0,) * axes.index("Y")]


def _most_detailed(plane: np.ndarray) -> tuple[slice, slice]:
    def detail(region: tuple[slice, slice]) -> float:
        return float(np.nansum(np.abs(np.diff(plane[region].astype(float), axis=0))))

    rows, columns = (range(0, max(n - _CLOSE_UP, 0) + 1, _CLOSE_UP // 2) for n in plane.shape[:2])
    return max(
        ((slice(i, i + _CLOSE_UP), slice(j, j + _CLOSE_UP)) for i in rows for j in columns), key=detail
    )
