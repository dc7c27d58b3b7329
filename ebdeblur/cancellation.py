"""Keeps a run's progress callback in reach of its inner loops, so that the callback can stop it at any time.

Those loops know nothing of the run. They call `check_cancelled`, as `Grid.forward` does for all that take FFTs.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from ebdeblur.errors import Cancelled
from ebdeblur.settings import Progress

T = TypeVar("T")
_INTERVAL = 0.2  # seconds of silence after which the callback hears its last news again
_thread = threading.local()


def check_cancelled() -> None:
    """Raises whatever the callback raises, if this thread works for a run that has one."""
    if listener := getattr(_thread, "listener", None):
        listener()


@contextmanager
def cancellable(progress: Progress | None) -> Iterator[Progress | None]:
    """Yield the callback to report to. It is only ever called on this thread."""
    if progress is None:
        yield None
        return
    news: tuple[str, int, int | None] = ("survey", 0, None)
    heard = time.monotonic()

    def report(stage: str, done: int, total: int | None) -> None:
        nonlocal news, heard
        with _listening(None):  # the callback may itself restore something
            progress(stage, done, total)
        news, heard = (stage, done, total), time.monotonic()

    with _listening(lambda: report(*news) if time.monotonic() - heard >= _INTERVAL else None):
        yield report


@contextmanager
def stoppable(pool: Executor, ahead: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield a `pool.map` that can be cancelled while it waits. It starts only so many calls `ahead`.

    Calls that outlast the block end at their next check.
    """
    over = threading.Event()

    def stop_if_over() -> None:
        if over.is_set():
            raise Cancelled

    def call(function: Callable[..., T], *arguments: Any) -> T:
        with _listening(stop_if_over):
            stop_if_over()
            return function(*arguments)

    def mapped(function: Callable[..., T], jobs: Iterable[Any]) -> Iterator[T]:
        started = (pool.submit(call, function, job) for job in jobs)
        futures = deque(islice(started, ahead))
        while futures:  # each is dropped once taken, and its result with it
            while wait([futures[0]], _INTERVAL).not_done:
                check_cancelled()
            futures.extend(islice(started, 1))
            yield futures.popleft().result()

    try:
        yield mapped
    finally:
        over.set()


@contextmanager
def _listening(listener: Callable[[], None] | None) -> Iterator[None]:
    outer, _thread.listener = getattr(_thread, "listener", None), listener
    try:
        yield
    finally:
        _thread.listener = outer
