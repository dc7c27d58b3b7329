"""Opening local files, with errors of one line, and writing them whole or not at all."""

import importlib
import logging
import os
import secrets
import stat
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ebdeblur.errors import EbdeblurError, InputError

AnyPath = str | os.PathLike[str]


def shown(path: AnyPath) -> str:
    """The path for a message, on one line whatever it holds."""
    name = os.fspath(path)
    return name if name.isprintable() else repr(name)


def _cause(error: Exception) -> str:
    return " ".join((getattr(error, "strerror", None) or str(error) or type(error).__name__).split())


@contextmanager
def opened(path: AnyPath) -> Iterator[BinaryIO]:
    """Open `path` to read. Whatever goes wrong in the block becomes an InputError that names the file.

    Libraries get this handle and never the name, which some of them would fetch if it looked like a URL.
    """
    name = shown(path)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
            raise InputError(f"is {kind}, not a file")
        with open(path, "rb") as file:
            yield file
    except EbdeblurError as error:
        raise type(error)(f"{name}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except MemoryError:
        raise InputError(f"{name}: not enough memory to read it") from None
    except Exception as error:  # decoders meet bad bytes with errors of every type
        problem = "cannot be read" if getattr(error, "errno", None) else "is truncated or damaged"
        raise InputError(f"{name}: {problem} ({_cause(error)})") from error


def require(module: str, format: str, extra: str) -> Any:
    """Import the library that a format needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{format} needs the `{extra}` extra: pip install 'ebdeblur[{extra}]'") from None


class _OwnThread:
    """Stands for the pattern of a warnings filter, and matches whatever the thread that made it says."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, text: str) -> bool:
        return threading.get_ident() == self._thread


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's warnings. `catch_warnings` would drop, and then restore, those of every thread."""
    entry: Any = ("ignore", _OwnThread(), Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)


_LISTENERS = threading.local()


def _divert(record: logging.LogRecord) -> bool:
    lists = getattr(_LISTENERS, "lists", ())
    for messages in lists:
        messages.append(record.getMessage())
    return not lists


@contextmanager
def captured_log(*logger_names: str) -> Iterator[list[str]]:
    """Collect what a decoder logs in this thread, which would otherwise go to the user's terminal."""
    for name in logger_names:
        logging.getLogger(name).addFilter(_divert)  # it stays: another thread may be relying on it
    messages: list[str] = []
    outer = getattr(_LISTENERS, "lists", ())
    _LISTENERS.lists = (*outer, messages)
    try:
        yield messages
    finally:
        _LISTENERS.lists = outer


@contextmanager
def atomic(path: AnyPath) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same suffix. It becomes `path` if the block succeeds."""
    final = Path(path)
    temporary = final.parent / f".ebdeblur-{secrets.token_hex(6)}.partial{final.suffix}"
    try:
        yield temporary
        with open(temporary, "r+b") as file:
            os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name
        os.replace(temporary, final)
    except OSError as error:
        raise InputError(f"{shown(path)}: cannot be written ({_cause(error)})") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
