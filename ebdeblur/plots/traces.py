"""What the charts of a trace show, whether Matplotlib or the page draws them."""

from collections.abc import Iterator

import numpy as np

from ebdeblur.trace import Trace

_COMPANIONS = (".mean", ".expected")  # the endings of columns that are drawn beside another
_LOGARITHMIC = 30  # the ratio of values from which a chart is so


def charted(trace: Trace) -> dict[str, dict[str, np.ndarray]]:
    """The curves of each chart, parameters first: its column under "", and any companions under their endings."""
    columns = {name: trace[name] for name in trace if name not in ("stage", "channel", "iteration")}
    drawn = {name: v for name, v in columns.items() if v.dtype.kind in "fiu" and np.isfinite(v).any()}
    companions = {name + ending for name in drawn for ending in _COMPANIONS}
    return {
        name: {ending: drawn[name + ending] for ending in ("", *_COMPANIONS) if name + ending in drawn}
        for name in sorted(drawn, key=lambda name: "." not in name)
        if name not in companions
    }


def channels_of(trace: Trace, most: int) -> list[str]:
    return list(dict.fromkeys(trace["channel"].astype(str)))[:most]


def stages_of(
    trace: Trace, values: np.ndarray, most_channels: int
) -> Iterator[tuple[str, range, list[np.ndarray]]]:
    """Each stage that has such values, its span of iterations, and the rows of each channel.

    A stage gets the room of its longest channel, so that the stages of all channels line up.
    """
    stages, channels = (trace[name].astype(str) for name in ("stage", "channel"))
    known, names, span = np.isfinite(values), channels_of(trace, most_channels), range(0)
    for stage in dict.fromkeys(stages[known]):
        rows = [np.flatnonzero(known & (stages == stage) & (channels == name)) for name in names]
        span = range(span.stop, span.stop + max(map(len, rows)))
        yield stage, span, rows


def is_logarithmic(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.min() > 0 and known.max() > _LOGARITHMIC * known.min())
