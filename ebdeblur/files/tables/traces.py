"""The trace of a run as CSV: a row per iteration, and an empty cell where a stage has no such number."""

import csv
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, atomic, opened
from ebdeblur.files.tables.delimited import decimal_mark, is_number, number, split_rows
from ebdeblur.files.text import read_text
from ebdeblur.trace import Trace

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LABELS = ("stage", "channel")
_NO_VALUE = ("", "na", "n/a", "#n/a", "null", "none")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value  # a spreadsheet must not run it
    return "" if value is None or np.isnan(value) else str(value)


def write_trace(path: AnyPath, trace: Trace) -> None:
    columns = list(trace)
    with atomic(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in trace.rows)


def read_trace(path: AnyPath) -> Trace:
    with opened(path) as file:
        rows = split_rows(read_text(file))
        headings = [[cell.lower() for cell in row.cells] for row in rows]
        start = next(
            (index for index, cells in enumerate(headings) if {"stage", "iteration"} <= set(cells)), None
        )
        if start is None:
            raise InputError("is not an ebdeblur trace: it has no `stage` and `iteration` columns")
        columns = [_text(cell) for cell in headings[start]]
        body = rows[start + 1 :]
        mark = decimal_mark(cell for row in body for cell in row.cells)
        records = []
        for line, cells in body:
            if any(cells[len(columns) :]):
                raise InputError(f"line {line} has more values than there are columns")
            named = [(column, cell) for column, cell in zip(columns, cells, strict=False) if column]
            records.append(
                {
                    column: _value(column, cell, mark, line)
                    for column, cell in named
                    if _has_value(column, cell)
                }
            )
    return Trace(records)


def _has_value(column: str, cell: str) -> bool:
    return bool(cell) if column in _LABELS else cell.lower() not in _NO_VALUE


def _text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _value(column: str, cell: str, mark: str, line: int) -> str | float:
    if column in _LABELS and not is_number(cell):
        return _text(cell)
    value = number(cell, mark, line)
    return int(value) if column in ("channel", "iteration") and value.is_integer() else value
