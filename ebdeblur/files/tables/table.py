"""A table of numbers in CSV or plain text, with or without a title, column names and row labels."""

from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.picture import MAX_PIXELS, check_size, raised
from ebdeblur.files.tables.delimited import Row, check_cells, decimal_mark, is_number, number, split_rows
from ebdeblur.files.text import DOCUMENT_BYTES, read_text

_NO_VALUE = ("NA", "N/A", "n/a", "#N/A")  # as R and spreadsheets write it


class Table(NamedTuple):
    values: np.ndarray
    column_names: tuple[str, ...] | None = None


def parse_table(file: BinaryIO, max_pixels: int = MAX_PIXELS, gaps: bool = False) -> Table:
    """With `gaps`, an empty cell or a mark of no value is NaN."""
    text = read_text(file, raised(DOCUMENT_BYTES, max_pixels))
    check_cells(text, max_pixels)
    rows = split_rows(text)
    if gaps:
        rows = [Row(line, ["nan" if cell in _NO_VALUE else cell for cell in cells]) for line, cells in rows]
    start = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise InputError("holds no table of numbers")
    if _numbers_the_columns(rows[start], rows[start + 1 :]):
        start += 1
    body = rows[start:]
    filled = [[index for index, cell in enumerate(row.cells) if cell] for row in body]
    columns = list(range(min(found[0] for found in filled), max(found[-1] for found in filled) + 1))
    names = _heading(rows[:start], columns)
    if names:
        # Row labels and remarks are left out. A named column with nothing in it is not: it is an error.
        named = [index for index, name in enumerate(names) if name]
        columns = [index for index in named if not _holds_words(body, index)] or columns

    for row in body:
        if len(row.cells) <= columns[-1]:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values where {columns[-1] + 1} are expected"
            )
    check_size((len(body), len(columns)), max_pixels)
    return Table(
        _numbers(body, columns, "nan" * gaps), tuple(names[index] for index in columns) if names else None
    )


def _numbers(body: list[Row], columns: list[int], empty: str) -> np.ndarray:
    cells = [[row.cells[index] or empty for index in columns] for row in body]
    if not any("_" in "".join(row) for row in cells):
        with suppress(ValueError):  # what Python itself reads needs no guessing
            return np.array(cells, float)
    mark = decimal_mark(cell for row in cells for cell in row)
    return np.array(
        [[number(cell, mark, row.line) for cell in own] for row, own in zip(body, cells, strict=True)]
    )


def _heading(above: list[Row], columns: list[int]) -> list[str] | None:
    """The row that names every column, but perhaps the first. A row of units may follow it."""
    has_units = len(above) > 1 and above[-2].line + 1 == above[-1].line
    for row in above[-2 if has_units else -1 :]:
        cells = row.cells
        if len(cells) > columns[-1] and all(cells[index] for index in columns[1:] or columns):
            return cells
    return None


def _holds_words(body: list[Row], column: int) -> bool:
    cells = [row.cells[column] for row in body if column < len(row.cells) and row.cells[column]]
    return bool(cells) and not any(map(is_number, cells))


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
