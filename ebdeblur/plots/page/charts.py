"""The kernel as small pictures, and the traces as SVG."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ebdeblur.plots.page.markup import image_url, tag
from ebdeblur.plots.page.views import reduced
from ebdeblur.plots.traces import channels_of, charted, is_logarithmic, stages_of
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
    charts = [_chart(name, trace, curves) for name, curves in charted(trace).items()]
    numbers = channels_of(trace, _COLOURS)
    names = {str(index): name for index, name in enumerate(channel_names)}
    legend = (tag(f"span.c{index}", f"— {names.get(number, number)}") for index, number in enumerate(numbers))
    return [tag("p.keys", legend if numbers[1:] else None), tag("div.traces", charts)] if charts else []


def _chart(name: str, trace: Trace, columns: Mapping[str, np.ndarray]) -> Element:
    curves = np.array(list(columns.values()), float)
    known, logarithmic = np.isfinite(curves), is_logarithmic(curves)
    low, high = curves[known].min(), curves[known].max()
    levels = np.log(curves) if logarithmic else curves
    bottom, top = levels[known].min(), levels[known].max()
    heights = _TOP + _HEIGHT * (0.5 - (levels - (top + bottom) / 2) / ((top - bottom) or 1))

    order, spans, rows = zip(*stages_of(trace, curves[0], _COLOURS), strict=True)
    iterations = spans[-1].stop
    pitch, shapes = _WIDTH / max(iterations, 1), []
    for number, (span, by_channel) in enumerate(zip(spans, rows, strict=True)):
        left, width = _LEFT + pitch * span.start, pitch * len(span)
        if number % 2:
            shapes.append(tag("rect.band", x=f"{left:.1f}", y=_TOP, width=f"{width:.1f}", height=_HEIGHT))
        for colour, own in enumerate(by_channel):
            steps = np.unique(np.linspace(0, len(own) - 1, min(len(own), _MOST_POINTS)).astype(int))
            for curve, height in enumerate(heights[:, own[steps]]):
                points = np.column_stack([left + pitch * (steps + 0.5), height])[np.isfinite(height)]
                doubled = [*points, *points[-1:]]  # so that a lone one shows too
                text = " ".join(f"{x:.1f},{y:.1f}" for x, y in doubled)
                shapes.append(tag(f"polyline.c{colour}" + ".dashed" * (curve > 0), points=text))
    labels = [
        tag("text", f"{high:.4g}", x=_LEFT - 4, y=_TOP + 7, text_anchor="end"),
        tag("text", f"{low:.4g}", x=_LEFT - 4, y=_TOP + _HEIGHT, text_anchor="end"),
        tag("text", f"{iterations} iterations: {', then '.join(order)}", x=_LEFT, y=_TOP + _HEIGHT + 14),
    ]
    dashed = "".join(f"; dashed, {words}" for ending, words in _COMPANIONS.items() if ending in columns)
    caption = name + dashed + " (log scale)" * logarithmic
    chart = tag("svg", shapes, labels, viewBox="0 0 320 140", role="img", aria_label=f"The trace of {name}")
    return tag("figure", tag("figcaption", caption), chart)
