"""Opening local files, with errors of one line, and writing them whole or not at all."""

import importlib
import logging
import os
import secrets
import shutil
import stat
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import EbdeblurError, InputError

AnyPath = str | os.PathLike[str]
_LONGEST_CAUSE = 200  # characters; a library may quote all that it could not parse


def shown(path: AnyPath) -> str:
    """The path for a message, on one line whatever it holds."""
    name = os.fspath(path)
    return name if name.isprintable() else repr(name)


def cause_of(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())[:_LONGEST_CAUSE]


@contextmanager
def blamed(path: AnyPath) -> Iterator[None]:
    """Whatever goes wrong in the block becomes an InputError that names the file."""
    name = shown(path)
    try:
        # A damaged header's scale overflows; the result is checked, not each step.
        with np.errstate(all="ignore"):
            yield
    except EbdeblurError as error:
        raise type(error)(f"{name}: {error}") from None
    except FileNotFoundError as error:
        if os.path.exists(path):
            raise InputError(f"{name}: a part of it is missing ({cause_of(error)})") from None
        hint = "; the shell did not expand the wildcard, so name one file" if {"*", "?"} & set(name) else ""
        raise InputError(f"{name}: no such file{hint}") from None
    except MemoryError:
        raise InputError(f"{name}: not enough memory to read it") from None
    except Exception as error:  # decoders meet bad bytes with errors of every type
        problem = "cannot be read" if getattr(error, "errno", None) else "is truncated or damaged"
        raise InputError(f"{name}: {problem} ({cause_of(error)})") from error


@contextmanager
def opened(path: AnyPath) -> Iterator[BinaryIO]:
    """Open `path` to read, under `blamed`.

    Libraries get this handle and never the name, which some of them would fetch if it looked like a URL.
    """
    with blamed(path):
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
            raise InputError(f"is {kind}, not a file")
        with open(os.fspath(path), "rb") as file:
            yield file


def require(module: str, purpose: str, extra: str) -> Any:
    """Import a library that only an extra installs. `purpose` is what needs it, such as a format."""
    try:
        importlib.import_module(
            module.rpartition(".")[0] or module
        )  # a loaded submodule would hide its absence
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs the `{extra}` extra: pip install 'ebdeblur[{extra}]'") from None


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
def hushed() -> Iterator[list[str]]:
    """The libraries for TIFF and for microscopes remark on much that does no harm. Their log is yielded."""
    with silenced(), captured_log("liffile", "tifffile", "tifffile.tifffile") as messages:
        yield messages


def keep_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, group, owner and access list of the file that it is to replace, as far as we may."""
    try:
        status = old.stat()
    except OSError:
        return
    if stat.S_ISDIR(status.st_mode) != new.is_dir():
        return
    for owner in (status.st_uid, -1):
        with suppress(OSError, AttributeError):
            os.chown(new, owner, status.st_gid)
            break
    with suppress(OSError):  # some file systems have no modes
        new.chmod(stat.S_IMODE(status.st_mode))
    with suppress(OSError, AttributeError):
        os.setxattr(new, "system.posix_acl_access", os.getxattr(old, "system.posix_acl_access"))


@contextmanager
def atomic(path: AnyPath) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same suffix. It becomes `path` if the block succeeds."""
    final = Path(path)
    temporary = final.parent / f".ebdeblur-{secrets.token_hex(6)}.partial{final.suffix}"
    replaced = temporary.with_name(f"{temporary.name}.old")
    try:
        yield temporary
        for part in filter(Path.is_file, temporary.rglob("*")) if temporary.is_dir() else [temporary]:
            with open(part, "r+b") as file:
                os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name
        keep_permissions(final, temporary)
        if temporary.is_dir() and any((final / name).is_file() for name in ("zarr.json", ".zgroup")):
            os.replace(final, replaced)  # a folder cannot be renamed over another
        os.replace(temporary, final)
    except OSError as error:
        raise InputError(f"{shown(path)}: cannot be written ({cause_of(error)})") from error
    finally:
        for leftover in (temporary, replaced):
            shutil.rmtree(leftover, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()
