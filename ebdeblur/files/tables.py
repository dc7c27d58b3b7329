"""A table of numbers in CSV or plain text, with or without a title, column names and row labels."""

from typing import BinaryIO, NamedTuple

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.cells import Row, decimal_mark, is_number, number, split_rows
from ebdeblur.files.disk import AnyPath, opened
from ebdeblur.files.text import read_text


class Table(NamedTuple):
    values: np.ndarray
    column_names: tuple[str, ...] | None = None


def read_table(path: AnyPath) -> Table:
    with opened(path) as file:
        return parse_table(file)


def parse_table(file: BinaryIO) -> Table:
    rows = split_rows(read_text(file))
    start = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise InputError("holds no table of numbers")
    if _numbers_the_columns(rows[start], rows[start + 1 :]):
        start += 1
    body = _without_empty_margins(rows[start:])
    width = len(body[0].cells)
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values, but line {body[0].line} has {width}"
            )

    margin = next(index for index, cell in enumerate(rows[start].cells) if cell)
    names = rows[start - 1].cells[margin : margin + width] if start else []
    if len(names) != width or not all(names[1:]):
        names = []  # a title
    mark = decimal_mark(cell for row in body for cell in row.cells)
    values = np.array([[number(cell, mark, row.line) for cell in row.cells] for row in body])
    if names and not names[0]:  # the row labels that pandas and R write
        values, names = values[:, 1:], names[1:]
    return Table(values, tuple(names) or None)


def _is_data(row: Row) -> bool:
    """Half numbers is enough: a first row with a slip in it must be an error, not a heading."""
    cells = [cell for cell in row.cells if cell]
    numbers = sum(map(is_number, cells))
    return 2 * numbers > len(cells) or (2 * numbers == len(cells) and is_number(cells[0]))


def _numbers_the_columns(row: Row, below: list[Row]) -> bool:
    """Whether `row` is the heading 0,1,2,… that pandas gives an array."""
    cells = row.cells[1:] if not row.cells[0] else row.cells
    if not below or len(cells) < 2 or cells != [str(index) for index in range(len(cells))]:
        return False
    has_row_labels = not row.cells[0] and bool(below[0].cells[0])
    return has_row_labels or not any(cell.lstrip("-").isdigit() for other in below for cell in other.cells)


def _without_empty_margins(rows: list[Row]) -> list[Row]:
    filled = [[index for index, cell in enumerate(row.cells) if cell] for row in rows]
    first, last = min(indices[0] for indices in filled), max(indices[-1] for indices in filled)
    return [Row(row.line, row.cells[first : last + 1]) for row in rows]
