"""The kernel as small pictures, and the traces as SVG."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ebdeblur.plots.page.markup import image_url, tag
from ebdeblur.plots.page.views import reduced
from ebdeblur.trace import Trace

_KERNEL_SIDE = 220  # px on the page
_RAMP = np.array([(0, 0, 4), (85, 20, 120), (185, 55, 120), (250, 135, 95), (252, 253, 190)])
_LEFT, _TOP, _WIDTH, _HEIGHT = 68, 8, 244, 112  # of a chart's plotting area
_COLOURS = 6  # in the style sheet
_MOST_POINTS = 400
_COMPANIONS = {".mean": "its running mean", ".expected": "what the prior expects"}


def kernel_figures(kernel: np.ndarray, blur: Mapping[str, Any], aspect: float) -> list[Element]:
    """`aspect` is a voxel's depth over its width. The root of the light is shown, or the wings would be black."""
    size = "×".join(map(str, kernel.shape[::-1]))
    if kernel.ndim == 3:
        z, y, _ = np.unravel_index(np.argmax(kernel), kernel.shape)
        return [
            _kernel_figure(kernel[z], f"xy through the peak; {size} voxels in all"),
            _kernel_figure(kernel[:, y], "xz through the peak", aspect),
        ]
    figures = [_kernel_figure(np.pad(kernel, 1), f"The image of a point, {size} px")]
    field = blur.get("field")
    field = field[0] if isinstance(field, list) else field
    if field and "kernels" in field:
        nodes = np.array(field["kernels"], float)
        tiles = np.pad(nodes, ((0, 0), (0, 0), (1, 1), (1, 1)))
        figures.append(
            _kernel_figure(np.hstack(list(np.hstack(list(tiles)))), "How it varies over the frame")
        )
    return figures


def _kernel_figure(light: np.ndarray, caption: str, aspect: float = 1.0) -> Element:
    light = reduced(light[..., None], max(max(light.shape) // _KERNEL_SIDE, 1))[..., 0]
    heights = np.sqrt(np.maximum(light / light.max(), 0)) * (len(_RAMP) - 1)
    colours = np.stack([np.interp(heights, np.arange(len(_RAMP)), ramp) for ramp in _RAMP.T], axis=-1)
    height, width = light.shape[0] * aspect, light.shape[1]
    zoom = _KERNEL_SIDE / max(height, width)
    source = image_url(colours.astype(np.uint8), "png")
    image = tag("img", src=source, alt=caption, width=round(width * zoom), height=round(height * zoom))
    return tag("figure", image, tag("figcaption", caption))


def trace_figures(trace: Trace, channel_names: Sequence[str]) -> list[Element]:
    """A legend of the channels if there are several, and a chart for each column."""
    columns = {name: trace[name] for name in trace}
    stages, channels = (columns.pop(name).astype(str) for name in ("stage", "channel"))
    drawn = {
        name: values
        for name, values in columns.items()
        if name != "iteration" and values.dtype.kind in "fiu" and np.isfinite(values).any()
    }
    numbers = list(dict.fromkeys(channels))[:_COLOURS]
    companions = {name + ending for name in drawn for ending in _COMPANIONS}
    charts = [
        _chart(name, drawn, stages, [channels == number for number in numbers])
        for name in sorted(drawn, key=lambda name: "." not in name)
        if name not in companions
    ]
    names = {str(index): name for index, name in enumerate(channel_names)}
    legend = (tag(f"span.c{index}", f"— {names.get(number, number)}") for index, number in enumerate(numbers))
    return [tag("p.keys", legend if numbers[1:] else None), tag("div.traces", charts)] if charts else []


def _chart(
    name: str, columns: Mapping[str, np.ndarray], stages: np.ndarray, channels: list[np.ndarray]
) -> Element:
    endings = [ending for ending in _COMPANIONS if name + ending in columns]
    curves = np.array([columns[name + ending] for ending in ("", *endings)], float)
    known = np.isfinite(curves)
    low, high = curves[known].min(), curves[known].max()
    logarithmic = low > 0 and high > 30 * low
    levels = np.log(curves) if logarithmic else curves
    bottom, top = levels[known].min(), levels[known].max()
    heights = _TOP + _HEIGHT * (0.5 - (levels - (top + bottom) / 2) / ((top - bottom) or 1))

    # Each stage gets the room of its longest channel, so that the stages of all channels line up.
    order = list(dict.fromkeys(stages[known[0]]))
    rows = [[np.flatnonzero(known[0] & (stages == stage) & own) for own in channels] for stage in order]
    ends = np.cumsum([0, *(max(map(len, by_channel)) for by_channel in rows)])
    pitch, shapes = _WIDTH / max(ends[-1], 1), []
    for number, by_channel in enumerate(rows):
        left = _LEFT + pitch * ends[number]
        if number % 2:
            width = pitch * (ends[number + 1] - ends[number])
            shapes.append(tag("rect.band", x=f"{left:.1f}", y=_TOP, width=f"{width:.1f}", height=_HEIGHT))
        for colour, own in enumerate(by_channel):
            steps = np.unique(np.linspace(0, len(own) - 1, min(len(own), _MOST_POINTS)).astype(int))
            for curve, height in enumerate(heights[:, own[steps]]):
                points = np.column_stack([left + pitch * (steps + 0.5), height])[np.isfinite(height)]
                text = " ".join(
                    f"{x:.1f},{y:.1f}" for x, y in [*points, *points[-1:]]
                )  # a lone one shows too
                shapes.append(tag(f"polyline.c{colour}" + ".dashed" * (curve > 0), points=text))
    labels = [
        tag("text", f"{high:.4g}", x=_LEFT - 4, y=_TOP + 7, text_anchor="end"),
        tag("text", f"{low:.4g}", x=_LEFT - 4, y=_TOP + _HEIGHT, text_anchor="end"),
        tag("text", f"{ends[-1]} iterations: {', then '.join(order)}", x=_LEFT, y=_TOP + _HEIGHT + 14),
    ]
    caption = (
        name + "".join(f"; dashed, {_COMPANIONS[e]}" for e in endings) + " (log scale)" * bool(logarithmic)
    )
    chart = tag("svg", shapes, labels, viewBox="0 0 320 140", role="img", aria_label=f"The trace of {name}")
    return tag("figure", tag("figcaption", caption), chart)
