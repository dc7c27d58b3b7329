"""The one place where bytes become text, however an editor or a spreadsheet saved them."""

import codecs
from typing import BinaryIO

from ebdeblur.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DOCUMENT_BYTES = 2**29  # the widest kernel, with all its digits, takes less as a table or in a report
_END_OF_FILE = "\x1a"  # DOS tools append it


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and not min(even, odd):  # ASCII in UTF-16 with no mark
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def looks_like_text(head: bytes) -> bool:
    text = head.decode(_encoding(head), "replace").rstrip(_END_OF_FILE)
    return not any(character < " " and character not in "\t\n\r\f" for character in text)


def read_text(file: BinaryIO, most_bytes: int = DOCUMENT_BYTES) -> str:
    """The file's text with no byte-order mark, and with lines ending in a line feed.

    What is not UTF is read as Windows-1252: keys and numbers are ASCII in every code page, so a wrong
    guess can only misspell a label.
    """
    size = file.seek(0, 2)
    file.seek(0)
    head = file.read(1024)
    if not looks_like_text(head):
        raise InputError("is not a text file")
    if size > most_bytes:
        raise InputError(f"has {size:,} bytes, over the limit of {most_bytes // 2**20} MiB for such a file")
    data = head + file.read()
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip(_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
