"""The viewer: its controls, and the pixels that its scripts read."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ebdeblur.files import Picture
from ebdeblur.plots.page.findings import part_of
from ebdeblur.plots.page.levels import Coding, Levels, first_stretch, packed, stretched
from ebdeblur.plots.page.markup import image_url, tag
from ebdeblur.plots.page.views import Side, View, overview_and_crops

ROOM = 17_000_000  # characters for the pixels, which leaves the page under 20 MB
_BEST_PACKING = 0.5  # characters for each byte; a picture that would need better is not tried whole
_USUAL_PACKING = 0.9
_THUMBNAIL_SIDE = 128
_POINT_PRIORS = ("stars", "sparse")
_KEYS = (
    ("Space or F", "flick between before and after"),
    ("S", "split again"),
    (", .", "move the divider"),
    ("arrows, drag", "pan"),
    ("+ −, wheel, pinch", "zoom"),
    ("0, 1", "fit, 100 %"),
)
_STACK_KEYS = (("[ ]", "step through the planes"), ("C", "next channel"), ("X", "xy or xz"))


def viewer_data(before: Picture, sides: list[Side], report: Mapping[str, Any]) -> dict[str, Any]:
    """`sides` are the picture's pixels, and its restoration if there is one."""
    letters = before.axes.partition("Y")[0]
    others = [axis for axis, letter in enumerate(letters) if letter != "C" and sides[0].shape[axis] > 1]
    depth = next((axis for axis in others if letters[axis] == "Z"), others[-1] if others else None)
    channel = letters.index("C") if "C" in letters else None

    depth_in_bytes = sum(min(side.dtype.itemsize, 2) for side in sides)
    room = int(ROOM / _USUAL_PACKING / depth_in_bytes)
    whole = math.prod(sides[0].shape) * depth_in_bytes * _BEST_PACKING < ROOM
    while True:
        views = [View.whole(sides[0].shape)] if whole else overview_and_crops(sides[-1], letters, depth, room)
        data = _encoded(views, sides, channel, _is_starry(before, report))
        size = sum(len(text) for view in data["views"] for text in view["sides"])
        if size <= ROOM:
            break
        room, whole = room if whole else int(room * min(0.95 * ROOM / size, 0.9)), False
    voxel = part_of(report, "volume").get("voxel") or before.voxel
    in_space = depth is not None and (letters[depth] != "T" or "volume" in report)
    return {
        **data,
        "shape": sides[0].shape,
        "letters": letters,
        "depth": depth,
        "channel": channel,
        "aspect": voxel[0] / voxel[2] if voxel and in_space else 1,
    }


def thumbnail(picture: Picture, side: Side, report: Mapping[str, Any]) -> str:
    """The side's middle plane, as a data URL."""
    *stack, height, width, _ = side.shape
    factor = math.ceil(max(height, width) / _THUMBNAIL_SIDE)
    small = side.plane([length // 2 for length in stack], range(height), range(width), factor)
    stretch = first_stretch([Levels.of(small)], side.dtype == np.uint8, _is_starry(picture, report))
    return image_url(np.broadcast_to(stretched(small, stretch), (*small.shape[:2], 3)), "jpeg")


def _is_starry(picture: Picture, report: Mapping[str, Any]) -> bool:
    points = part_of(report, "prior").get("family") in _POINT_PRIORS
    # An 8-bit picture of the sky has been stretched already.
    return (points or picture.format == "fits") and picture.pixels.dtype != np.uint8


def _encoded(views: list[View], sides: list[Side], channel: int | None, starry: bool) -> dict[str, Any]:
    """The codes of a view lie as (channels, the other stack axes..., samples, rows, columns)."""
    parts = [[np.moveaxis(view.cut(side), -1, -3) for side in sides] for view in views]
    parts = [[p[None] if channel is None else np.moveaxis(p, channel, 0) for p in pair] for pair in parts]
    held = [range(1) if channel is None else view.planes[channel] for view in views]
    channels, codings = {}, {}
    for number in sorted(set().union(*held)):
        own = [
            [part[numbers.index(number)].ravel() for part in pair]
            for numbers, pair in zip(held, parts, strict=True)
            if number in numbers
        ]
        levels = [Levels.of(np.concatenate(side)) for side in zip(*own, strict=True)]
        codings[number] = Coding.of(levels, all(side.dtype.kind in "iu" for side in sides))
        channels[number] = {
            "coding": asdict(codings[number]),
            "levels": [asdict(each) for each in levels],
            "stretch": first_stretch(levels, sides[0].dtype == np.uint8, starry),
        }

    def text(numbers: range, part: np.ndarray) -> str:
        codes = np.empty(part.shape, np.uint16)
        for plane in np.ndindex(part.shape[:-2]):  # one at a time, which keeps the memory flat
            codes[plane] = codings[numbers[plane[0]]].codes(part[plane])
        return packed(codes)

    return {
        "channels": channels,
        "views": [
            {
                "name": view.name,
                "planes": [{"first": r.start, "step": r.step, "count": len(r)} for r in view.planes],
                "top": view.rows.start,
                "left": view.columns.start,
                "factor": view.factor,
                "height": pair[0].shape[-2],
                "width": pair[0].shape[-1],
                "sides": [text(numbers, part) for part in pair],
            }
            for view, numbers, pair in zip(views, held, parts, strict=True)
        ],
    }


def viewer_section(data: Mapping[str, Any]) -> Element:
    def button(label: str, id: str, **more: object) -> Element:
        return tag("button", label, type="button", id=id, **more)

    def check(label: str, id: str) -> Element:
        return tag("label", tag("input", type="checkbox", id=id), label)

    def level(name: str) -> Element:
        slider = tag("input", type="range", id=name, min=0, max=1000)
        number = tag("input", type="number", id=f"{name}-value", step="any", aria_label=f"{name} level")
        return tag("span.slider", tag("label", name.capitalize(), slider), number)

    def group(name: str, *children: Any) -> Element:
        return tag("div.group", *children, role="group", aria_label=name)

    paired, stacked, views = len(data["views"][0]["sides"]) > 1, bool(data["letters"]), data["views"]
    sides = (button(name.capitalize(), f"show-{name}") for name in ("before", "split", "after"))
    top = tag(
        "div.bar",
        group("Show", sides) if paired else None,
        group(
            "Zoom",
            button("−", "zoom-out", aria_label="Zoom out"),
            tag("output", id="zoom"),
            button("+", "zoom-in", aria_label="Zoom in"),
            button("Fit", "fit"),
            button("100 %", "actual"),
        ),
        group("Part", (button(v["name"], f"view-{n}") for n, v in enumerate(views))) if views[1:] else None,
    )
    stage = tag(
        "div",
        tag("canvas", id="canvas", role="img", aria_label="The picture before and after"),
        tag("span.side", "Before", id="before-label"),
        tag("span.side", "After", id="after-label"),
        tag("div", id="divider", role="slider", tabindex=0, aria_label="Divider"),
        id="stage",
        tabindex=0,
        role="group",
        aria_label="Picture; the arrows pan it",
    )
    sections = (
        group("Section", button("xy", "xy"), button("xz", "xz")),
        check("Maximum projection", "project"),
    )
    curves = (tag("option", name) for name in ("linear", "square root", "asinh"))
    contrast = tag(
        "div.bar",
        level("black"),
        level("white"),
        tag("label", "Curve", tag("select", curves, id="curve")),
        group("Contrast", button("Auto", "auto"), button("Full range", "full"), button("Reset", "reset")),
        check("Match brightness", "match") if paired else None,
    )
    keys = (*_KEYS[0 if paired else 3 :], *_STACK_KEYS * stacked)
    return tag(
        "section",
        tag("noscript", "The pictures need JavaScript."),
        top,
        stage,
        tag("p.status", tag("span", "Loading…", id="caption"), tag("span", id="readout")),
        tag("div.bar", sections * (data["depth"] is not None), id="stack") if stacked else None,
        contrast,
        tag("p.keys", (tag("span", tag("kbd", key), f" {effect}") for key, effect in keys)),
        id="viewer",
        aria_busy="true",
    )
