"""Delimited text as people and spreadsheets save it: splitting it into cells, and reading their numbers."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.pictures.picture import raised

_MOST_CELLS = 2**24  # a PSF of 4096×4096; each takes some hundred bytes while it is read
_SPARE_CELLS = 2**14  # for headings
_LONGEST_CELL = 64  # characters of a number
_SAMPLE_CHARACTERS = 2**15
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_PLAIN_CHARACTERS = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})


class Row(NamedTuple):
    line: int
    cells: list[str]


def check_cells(text: str, max_pixels: int) -> None:
    """Count cells as runs between delimiters, which takes a moment where reading them would take minutes."""
    codes = np.frombuffer(f"\n{text}\n".encode("ascii", "replace"), np.uint8)
    marks = np.zeros(256, bool)
    marks[list(b"\t\n ;|" + b"," * (not any(mark in text for mark in "\t;|")))] = True
    between = marks[codes]
    cells = int(np.count_nonzero(between[:-1] > between[1:]))
    most = min(2 * max_pixels, raised(_MOST_CELLS, max_pixels))  # a decimal comma counts a value twice
    if cells > most + _SPARE_CELLS:
        raise InputError(
            f"has about {cells:,} values, too many for text; save it as .npy, or raise --max-pixels"
        )


def split_rows(text: str) -> list[Row]:
    """The rows that hold anything, with cells trimmed. Lines that start with # are comments."""
    text = text if text.isascii() else text.translate(_PLAIN_CHARACTERS)
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    if declared := _DECLARED_DELIMITER.match(lines[0]):
        return _split(["", *lines[1:]], declared[1])
    # The comma comes late because it may be a decimal mark, and wins only by finding more numbers.
    delimiters = [mark for mark in "\t;|, " if mark in text] or [","]
    sample = [line for line in lines if line.strip()][-50:]
    sample = [
        line[:_SAMPLE_CHARACTERS] for line in sample[-1 - _SAMPLE_CHARACTERS // len((sample or [" "])[-1]) :]
    ]
    return _split(lines, max(delimiters, key=lambda mark: _plausibility(_split(sample, mark), mark)))


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [row for row in rows if any(row.cells)]


def _plausibility(rows: list[Row], delimiter: str) -> float:
    """The share of the cells that are numbers, in the rows that the delimiter splits at all."""
    cells = [cell for row in rows if len(row.cells) > 1 for cell in row.cells if cell]
    numbers = sum(is_number(cell) for cell in cells)
    split_rows = sum(len(row.cells) > 1 for row in rows)
    return numbers / max(len(cells), 1) * split_rows / max(len(rows), 1)


def _bare(cell: str) -> str:
    cell = cell.removeprefix("'")  # a spreadsheet's mark for "keep as typed"
    return re.sub("[ '’]", "", cell) if _SPACED_THOUSANDS.fullmatch(cell) else cell


def is_number(cell: str) -> bool:
    cell = _bare(cell)
    return (
        len(cell) < 8 * _LONGEST_CELL
        and bool(_NUMBER.fullmatch(cell))
        and any(_parsed(cell, mark) is not None for mark in ".,")
    )


def _parsed(cell: str, decimal_mark: str) -> float | None:
    grouping = "," if decimal_mark == "." else "."
    whole, mark, fraction = cell.partition(decimal_mark)
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    if grouping in whole + fraction or "_" in cell:
        return None
    try:
        return float(whole + "." * len(mark) + fraction)
    except ValueError:
        return None


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that these cells use, which the first cell that can be read only one way settles."""
    undecided = None
    for cell in map(_bare, cells):
        with_point, with_comma = _parsed(cell, "."), _parsed(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "." if with_comma is None else ","
        if "," in cell and with_point is not None:
            undecided = cell
    if undecided:
        raise InputError(
            f"the comma in {undecided} may mark decimals or thousands; save it with decimal points"
        )
    return "."


def number(cell: str, mark: str, line: int) -> float:
    value = _parsed(_bare(cell), mark)
    if value is None:
        cause = (
            "mixes decimal points and commas at" if is_number(cell) else "has something other than a number:"
        )
        raise InputError(
            f"line {line} {cause} {cell[:_LONGEST_CELL]!r}" if cell else f"line {line} has an empty cell"
        )
    return value
