"""Work for a second core: the many short steps of one loop, or one long step that can wait."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
Each = Callable[..., Iterator[Any]]
"""A `map`, which may use threads."""


@contextmanager
def shared_map(threads: int) -> Iterator[Each]:
    """The caller works too, and each thread takes calls until none is left: waking one can cost as much as a call."""

    def each(function: Callable[..., Any], *iterables: Iterable[Any]) -> Iterator[Any]:
        waiting = deque(enumerate(zip(*iterables, strict=False)))
        results = [None] * len(waiting)

        def work() -> None:
            while True:
                try:
                    number, arguments = waiting.popleft()
                except IndexError:
                    return
                results[number] = function(*arguments)

        helpers = [pool.submit(work) for _ in range(min(threads, len(results)) - 1)]
        try:
            work()
        finally:
            waiting.clear()  # after a failure or Ctrl-C
        for helper in helpers:
            helper.result()
        return iter(results)

    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        yield each if threads > 1 else map


def meanwhile(task: Callable[[], T], threads: int) -> Callable[[], T]:
    """What gives the task's result. A spare thread starts on it at once; with none, it runs when it is asked for."""
    if threads == 1:
        return cache(task)
    pool = ThreadPoolExecutor(1)
    pending = pool.submit(task)
    pool.shutdown(wait=False)
    return pending.result
