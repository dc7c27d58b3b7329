"""Ctrl-C that cannot get lost: extension modules and the compiler swallow it, or raise something else."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_pressed = threading.Event()


def stop_if_interrupted() -> None:
    if _pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def remembered() -> Iterator[None]:
    """After a Ctrl-C the block ends in KeyboardInterrupt, at the latest at its next `stop_if_interrupted`."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler  # a background job ignores it
    if not ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if _pressed.is_set() else report(lost)
    signal.signal(signal.SIGINT, _press)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
        if _pressed.is_set():
            _pressed.clear()
            raise KeyboardInterrupt


def _press(*_: Any) -> None:
    _pressed.set()
    raise KeyboardInterrupt
