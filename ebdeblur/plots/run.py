"""The picture of a finished run: before, after, the kernel, and a panel for each column of the trace."""

import math
import textwrap
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ebdeblur.errors import UsageError
from ebdeblur.files import Picture
from ebdeblur.plots.stretch import asinh_levels
from ebdeblur.plots.traces import channels_of, charted, is_logarithmic, stages_of
from ebdeblur.plots.volume import draw_volume
from ebdeblur.trace import Trace

_FORMATS = (".png", ".pdf", ".svg")
_ACROSS = 3
_LARGEST_SIDE = 640  # what a panel can show pixel for pixel; a shrunken picture would hide its blur
_MOST_CHANNELS = 10  # Matplotlib's colours repeat after these
_COMPANIONS = {".mean": "running mean", ".expected": "expected under the prior"}
_DRAWING = threading.Lock()  # Matplotlib is not thread-safe, and a Dask worker may run several jobs


def check_plot_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"{path}: a plot is written as {', '.join(_FORMATS)}")


def draw_run(
    path: Path,
    report: Mapping[str, Any],
    trace: Trace | None,
    kernel: np.ndarray | None,
    before: Picture | None,
    after: np.ndarray | None,
) -> None:
    """Draw whichever parts are given. `after` has the axes of `before`."""
    charts = charted(trace) if trace is not None else {}
    rows = math.ceil(len(charts) / _ACROSS)
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file's name in another script
        top = 9 if "volume" in report else 6
        figure = Figure(figsize=(14, top + 2.6 * rows), layout="constrained")
        title = f"{report.get('input', '')}: {report.get('summary', '')}"
        figure.suptitle(textwrap.fill(title.encode(errors="replace").decode(), 130), parse_math=False)
        heights = [top - 0.4, 2.6 * rows] if rows else [1]
        bands = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        if "volume" in report:
            draw_volume(bands[0], report, kernel, before, after)
        else:
            left, middle, right = bands[0].subplots(1, 3, width_ratios=[2, 2, 1])
            _draw_pictures(left, middle, before, after, "stars" in report)
            _draw_kernel(right, kernel)
        if trace is not None and rows:
            grid = bands[1].add_gridspec(rows, _ACROSS)
            labels = {str(index): name for index, name in enumerate(report.get("channels", ()))}
            for index, (name, curves) in enumerate(charts.items()):
                axes = bands[1].add_subplot(grid[index], title=name)
                _draw_chart(axes, trace, curves, {} if index else labels)
        figure.savefig(path, dpi=120)


def _draw_pictures(
    left: Axes, right: Axes, before: Picture | None, after: np.ndarray | None, stars: bool
) -> None:
    left.set_axis_off()
    right.set_axis_off()
    if before is None:
        return
    view = _view(before)
    shown = {"before": before.pixels[view]}
    if after is not None and after.shape == before.pixels.shape:
        shown["after"] = after[view]
    part = "" if shown["before"].shape == before.pixels.shape else " (middle part)"
    # One scale for both, which a few stars or hot pixels do not set.
    finite = shown["before"][np.isfinite(shown["before"])].astype(float)
    low, high = (0, 255) if before.pixels.dtype == np.uint8 else np.percentile(finite, [0.1, 99.8])
    for axes, (name, pixels) in zip((left, right), shown.items(), strict=False):
        levels = np.clip(np.nan_to_num((pixels.astype(float) - low) / ((high - low) or 1)), 0, 1)
        axes.imshow(asinh_levels(pixels, shown["before"]) if stars else levels, cmap="gray", vmin=0, vmax=1)
        axes.set_title(name + part + ", asinh stretch" * stars)


def _view(picture: Picture) -> tuple[int | slice, ...]:
    """The middle of the middle plane."""
    view: list[int | slice] = []
    for letter, size in zip(picture.axes, picture.pixels.shape, strict=True):
        first = max(size - _LARGEST_SIDE, 0) // 2
        view.append(slice(first, first + _LARGEST_SIDE) if letter in "YXS" else (size - 1) // 2)
    return tuple(view)


def _draw_kernel(axes: Axes, kernel: np.ndarray | None) -> None:
    if kernel is None:
        axes.set_axis_off()
        return
    height, width = (framed := np.pad(kernel, 1)).shape
    left, top = -(width // 2) - 0.5, height // 2 + 0.5
    image = axes.imshow(
        framed, cmap="magma", extent=(left, left + width, top - height, top), interpolation="nearest"
    )
    axes.set(title="kernel", xlabel="px", ylabel="px")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.06, 1)))


def _draw_chart(
    axes: Axes, trace: Trace, curves: Mapping[str, np.ndarray], labels: Mapping[str, str]
) -> None:
    """The legend names the channels that have `labels`."""
    values, names = curves[""], channels_of(trace, _MOST_CHANNELS)
    companions = {label: curves[ending] for ending, label in _COMPANIONS.items() if ending in curves}
    stages = list(stages_of(trace, values, _MOST_CHANNELS))
    for order, (_, span, by_channel) in enumerate(stages):
        for index, rows in enumerate(by_channel):
            steps = span.start + 1 + np.arange(len(rows))
            axes.plot(steps, values[rows], ".-" if len(rows) < 15 else "-", color=f"C{index}", linewidth=1)
            for companion in companions.values():
                axes.plot(steps, companion[rows], "--", color=f"C{index}" if names[1:] else "k", linewidth=1)
        if order % 2:
            axes.axvspan(span.start + 0.5, span.stop + 0.5, color="0.94", zorder=0)
    axes.set_xlabel(f"iteration: {', then '.join(stage for stage, *_ in stages)}")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if is_logarithmic(values):
        axes.set_yscale("log")
    keys = [Line2D([], [], color="k", linestyle="--", linewidth=1, label=label) for label in companions]
    if labels and len(names) > 1:
        keys += [
            Line2D([], [], color=f"C{index}", label=labels.get(name, name))
            for index, name in enumerate(names)
        ]
    if keys:
        axes.legend(handles=keys, fontsize="small")
