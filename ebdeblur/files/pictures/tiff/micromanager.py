"""Micro-Manager's stacks, which may span files, hold several stage positions and stop before their end."""

import glob
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ebdeblur.errors import InputError

_INDEX_MARK = (54773648).to_bytes(4, "little")
_POSITION = 3  # the column of the index map


class Position(NamedTuple):
    pages: np.ndarray  # the number of each plane's in the series; −1 if it was never recorded
    axes: str
    number: int  # in the whole acquisition, and so among the images of its OME-XML


def is_stack(head: bytes) -> bool:
    return head[8:12] in (_INDEX_MARK, _INDEX_MARK[::-1])


def positions(tiff: Any) -> list[int]:
    """Those that have planes in this very file."""
    index = (tiff.micromanager_metadata or {}).get("IndexMap")
    return [0] if index is None else np.unique(index[:, _POSITION]).tolist()


def planned_planes(tiff: Any) -> int:
    settings = tiff.micromanager_metadata or {}
    summary, index = settings.get("Summary", {}), settings.get("IndexMap", np.zeros((0, 5), int))
    planned = [int(summary.get(key, 1)) for key in ("Channels", "Slices", "Frames", "Positions")]
    return math.prod(
        max(n, int(column.max(initial=0)) + 1) for n, column in zip(planned, index.T, strict=False)
    )


def acquisition(path: Path) -> list[Path]:
    prefix, mark, _ = path.name.partition("_MMStack")
    return sorted(path.parent.glob(f"{glob.escape(prefix)}{mark}*.tif")) if mark else []


def find_position(tiff: Any, series: Any, which: int) -> Position:
    plane = series.keyframe
    rank = len(series.shape) - len(plane.shape)
    axes, slots = series.axes[:rank], np.arange(len(series.pages)).reshape(series.shape[:rank])
    here = positions(tiff)
    if "R" in axes:
        is_subset = slots.shape[axes.index("R")] <= here[-1]  # with no other file, tifffile counts from ours
        slots = slots.take(here[which] - here[0] * is_subset, axes.index("R"))
        axes, slots = axes.replace("R", ""), np.asarray(slots)
    pages = list(series.pages)
    recorded = np.array([page is not None for page in pages])[slots]
    if "T" in axes:  # the time points that were planned and never reached
        others = tuple(axis for axis in range(len(axes)) if axes[axis] != "T")
        reached = range(np.flatnonzero(recorded.any(axis=others))[-1] + 1)
        slots, recorded = (array.take(reached, axes.index("T")) for array in (slots, recorded))
    if not all(pages[slot].dataoffsets[0] for slot in np.ravel(slots)[np.ravel(recorded)]):
        raise InputError("is truncated: its index lists planes past its end")
    return Position(np.where(recorded, slots, -1), axes + plane.axes, here[which])
