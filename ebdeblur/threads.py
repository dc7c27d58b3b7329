"""Share the many short steps of one loop between threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Each = Callable[..., Iterator[Any]]
"""A `map`, which may use threads."""

_SLAB_VALUES = 1 << 17  # a slab and its spectrum stay in the cache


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


def over_slabs(each: Each, work: Callable[[slice], Any], count: int, values: int) -> list[Any]:
    """Call `work` on runs of `count` items that hold this many `values` each. No run depends on the threads."""
    step = max(_SLAB_VALUES // values, 1)
    return list(each(work, [slice(start, min(start + step, count)) for start in range(0, count, step)]))
