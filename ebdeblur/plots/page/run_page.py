"""The page of one run."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ebdeblur.files import Picture
from ebdeblur.plots.page.charts import kernel_figures, trace_figures
from ebdeblur.plots.page.commands import commands
from ebdeblur.plots.page.findings import blur_in_words, findings, parameters, part_of, remedy, symptoms
from ebdeblur.plots.page.markup import tag, write_document
from ebdeblur.plots.page.viewer import thumbnail, viewer_data, viewer_section
from ebdeblur.plots.page.views import Side
from ebdeblur.trace import Trace


def write_page(
    path: Path,
    report: Mapping[str, Any],
    trace: Trace | None,
    kernel: np.ndarray | None,
    before: Picture | None,
    after: np.ndarray | None,
    dtype: Any = None,
) -> None:
    """Show whichever parts are given. `after` has the axes of `before`, and is shown as `dtype` would hold it."""
    data = icon = None
    if before is not None:
        sides = [Side(before.pixels, before.axes)]
        if after is not None and after.shape == before.pixels.shape:
            sides.append(Side(after, before.axes, dtype))
        data, icon = viewer_data(before, sides, report), thumbnail(before, sides[-1], report)
    name, warnings = str(report.get("input", "ebdeblur")), list(map(str, report.get("warnings", ())))
    channels = list(map(str, report.get("channels", ())))
    alert = tag("a.warning", f"{len(warnings)} warning{'s' * (len(warnings) > 1)}", href="#warnings")
    kernels = []
    if kernel is not None and kernel.size > 1:
        kernels = kernel_figures(kernel, part_of(report, "blur"), data["aspect"] if data else 1)
    several = " of the first channel" * (" / " in blur_in_words(report))
    notes = [tag("li", str(note)) for note in report.get("notes", ())]
    lines = [tag("div", tag("p", purpose), tag("pre", line)) for purpose, line in commands(report)]
    main = tag(
        "main",
        viewer_section(data) if data else tag("p.faint", "The input was not found, so no picture is shown."),
        _section("Warnings", [tag("ul", map(_warning, warnings))] * bool(warnings), id="warnings"),
        tag(
            "div.columns",
            _section("What was found", _found(report, channels)),
            _section(f"Kernel{several}", [tag("div.kernels", kernels)] * bool(kernels)),
        ),
        _section("Notes", [tag("ul", notes)] * bool(notes)),
        _section("If it does not look right", [_table(("You see", "Try"), symptoms(report))] * bool(lines)),
        _section("Commands", lines),
        _section("Traces", trace_figures(trace, channels) if trace is not None and trace.rows else []),
    )
    summary = tag("p.faint", str(report.get("summary", "")), [" · ", alert] if warnings else None)
    footer = tag("footer.faint", tag("p", f"ebdeblur {report.get('version', '')}"))
    body = tag("body", tag("header", tag("h1", name), summary), main, footer)
    write_document(path, "page", f"{PurePath(name).name}: before and after", body, icon, data)


def _section(title: str, content: Sequence[Element], id: str | None = None) -> Element | None:
    return tag("section", tag("h2", title), content, id=id) if content else None


def _warning(text: str) -> Element:
    trouble, advice = remedy(text)
    return tag("li", tag("span.warning", trouble), [tag("br"), f"What to try: {advice}"] if advice else None)


def _found(report: Mapping[str, Any], channels: list[str]) -> list[Element]:
    topics = [*findings(report), *[("Channels", " / ".join(channels))] * (len(channels) > 1)]
    words = tag("dl", (item for topic, text in topics for item in (tag("dt", topic), tag("dd", text))))
    rows = list(parameters(report))
    return [words] * bool(topics) + [_table(("Parameter", "Value", "Set by"), rows)] * bool(rows)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Element:
    head = tag("tr", (tag("th", text, scope="col") for text in heads))
    return tag("table", head, (tag("tr", (tag("td", text) for text in row)) for row in rows))
