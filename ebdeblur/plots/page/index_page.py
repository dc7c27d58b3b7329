"""The index of a batch: first the files that need a look, then the rest."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree.ElementTree import Element

from ebdeblur.plots.page.markup import tag, write_document
from ebdeblur.plots.page.outliers import common_warnings, kind_of, outliers

_HEAD = 1 << 16  # bytes of a page within which its kind and its icon stand


@dataclass(frozen=True)
class Entry:
    report: Mapping[str, Any]
    thumbnail: str | None  # a data URL
    target: Path | None  # the run's page, or else its picture


def write_index(path: Path, entries: Sequence[Entry], failures: Sequence[str]) -> int:
    """Return how many files need a look."""
    warnings = [list(map(str, entry.report.get("warnings", ()))) for entry in entries]
    common = common_warnings(warnings)
    odd = [tag("li.failed", tag("p.failure", f"Failed: {failure}")) for failure in failures]
    usual: list[Element] = []
    for entry, own, unlike in zip(entries, warnings, outliers([e.report for e in entries]), strict=True):
        shared = [text for text in own if kind_of(text) in common]
        alarms = [text for text in own if text not in shared] + [f"Unlike the rest: {t}" for t in unlike]
        (odd if alarms else usual).append(_card(entry, alarms, shared, path.parent))
    counts = f"{len(entries)} restored, {len(failures)} failed; {len(odd) or 'none'} to look at"
    examples = {kind_of(text): text for own in reversed(warnings) for text in own}
    shared_items = [
        tag("li", f"{count} files have one like this: {examples[kind]}")
        for kind, count in common.most_common()
    ]
    sections = (
        ("Look at these", "ul.files", "odd", odd),
        ("Warnings that many files share", "ul.warning", "common", shared_items),
        ("The rest" if odd else "Files", "ul.files", "usual", usual),
    )
    main = (
        tag("section", tag("h2", title), tag(kind, items), id=id)
        for title, kind, id, items in sections
        if items
    )
    header = tag("header", tag("h1", f"{len(entries) + len(failures)} files"), tag("p.faint", counts))
    write_document(path, "index", f"ebdeblur: {counts}", tag("body", header, tag("main", main)))
    return len(odd)


def is_index(path: Path) -> bool:
    return '<meta name="generator" content="ebdeblur index">' in _head(path)


def thumbnail_in(page: Path) -> str | None:
    """A run's page has its thumbnail as its icon, which saves reading every picture again."""
    found = re.search(r'<link rel="icon" href="(data:image/jpeg;base64,[\w+/=]+)">', _head(page))
    return found[1] if found else None


def _head(path: Path) -> str:
    if not os.path.isfile(path):
        return ""
    try:
        with open(path, "rb") as file:
            return file.read(_HEAD).decode("ascii", "replace")
    except OSError:
        return ""


def _card(entry: Entry, alarms: list[str], shared: list[str], home: Path) -> Element:
    name = str(entry.report.get("input", ""))
    return tag(
        "li.odd" if alarms else "li",
        tag("img", src=entry.thumbnail, alt="") if entry.thumbnail else None,
        tag(
            "div",
            tag("a", name, href=_link(entry.target, home)) if entry.target else name,
            tag("p", str(entry.report.get("summary", ""))),
            (tag("p.warning", text) for text in alarms),
            (tag("p.faint", text) for text in shared),
        ),
    )


def _link(target: Path, home: Path) -> str:
    target, home = target.parent.resolve() / target.name, home.resolve()
    if target.drive != home.drive:
        return target.as_uri()
    return quote(os.fsencode(Path(os.path.relpath(target, home)).as_posix()))
