"""What is printed where: results on stdout; progress, notes, warnings and errors on stderr."""

import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ebdeblur.cli.interrupts import stop_if_interrupted
from ebdeblur.errors import EbdeblurError, UsageError
from ebdeblur.jobs.failures import Doubt, explain
from ebdeblur.settings import Progress


class Console:
    def __init__(self, quiet: bool | None = False, as_json: bool | None = False) -> None:
        self._quiet, self._as_json = quiet, as_json
        self._bar: Any = None
        self._noted: set[str] = set()

    def say(self, text: str) -> None:
        """A line of the summary. With --json, stdout is for reports alone."""
        if not self._quiet:
            self._print(text, err=bool(self._as_json))

    def note(self, text: str) -> None:
        if isinstance(text, Doubt):
            self.warn(text)
        elif not self._quiet and text not in self._noted:
            self._noted.add(text)
            self._print(f"ebdeblur: note: {text}", err=True)

    def warn(self, text: str) -> None:
        self._print(f"ebdeblur: warning: {text}", err=True)

    def fail(self, text: str) -> None:
        with self._bar_lifted():
            error(text)

    def result(self, report: Mapping[str, Any], *summary: str) -> None:
        """The report's notes and warnings, then the report or its summary."""
        for text in report.get("notes", ()):
            self.note(f"{report['input']}: {text}")
        for text in report.get("warnings", ()):
            self.warn(f"{report['input']}: {text}")
        if self._as_json:
            from ebdeblur.files import report_line

            self._print(report_line(report), err=False)
        else:
            for line in summary:
                self.say(line)

    @contextmanager
    def progress(self, unit: str = "it") -> Iterator[Progress]:
        """One bar, which starts again with each stage, and only on a terminal."""
        if self._quiet or not sys.stderr.isatty():
            yield lambda stage, done, total: stop_if_interrupted()
            return
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # its thread would keep a batch from forking

        def advance(stage: str, done: int, total: int | None) -> None:
            stop_if_interrupted()
            if (stage, total) != (bar.desc, bar.total) or done < bar.n:
                bar.desc, bar.total = stage, total
                bar.reset()
            bar.update(done - bar.n)

        # Left to measure it, tqdm draws nothing on a terminal that gives its size as zero.
        width = (shutil.get_terminal_size().columns or 80) - 1
        with tqdm(desc="starting", unit=unit, leave=False, miniters=1, ncols=width, nrows=2) as bar:
            self._bar = bar
            try:
                yield advance
            finally:
                self._bar = None

    @contextmanager
    def working_on(self, source: Path) -> Iterator[Progress]:
        """Around the work on one input: progress, the compile notice, and its name in any error."""
        from ebdeblur.jobs.batch import compile_notice

        try:
            with self.progress() as progress, compile_notice(self.note):
                yield progress
        except UsageError:
            raise
        except Exception as failure:
            raise EbdeblurError(explain(failure, source)) from failure

    def _print(self, text: str, err: bool) -> None:
        with self._bar_lifted():
            _echo(text, err)

    @contextmanager
    def _bar_lifted(self) -> Iterator[None]:
        if self._bar is not None:
            self._bar.clear()
        yield
        if self._bar is not None:
            self._bar.refresh()


def table(*rows: tuple[str, ...]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def error(text: str) -> None:
    _echo(f"ebdeblur: error: {text}", err=True)


def _echo(text: str, err: bool) -> None:
    """One line, whatever a file's name holds and whatever the terminal can encode."""
    line = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo(line.encode(encoding, "backslashreplace").decode(encoding), err=err)
