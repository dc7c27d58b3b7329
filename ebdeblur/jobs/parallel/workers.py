"""Worker processes on this machine. Unlike in the standard library's pools, a death costs only one task."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

T = TypeVar("T")
Notify = Callable[[str], None]


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that never returned."""

    cause: str


def run_in_workers(
    function: Callable[[T, Notify], Any], tasks: Iterable[T], count: int, notify: Notify
) -> Generator[tuple[T, Any], None, None]:
    """Yield each task with `function(task, notify)`, or with `Lost`, as they finish. Tasks are drawn one ahead."""
    tasks = iter(tasks)
    waiting = deque(islice(tasks, 1))
    workers: list[_Worker] = []

    def take() -> T:
        waiting.extend(islice(tasks, 1))
        return waiting.popleft()

    try:
        while waiting or workers:
            while waiting and len(workers) < count:
                workers.append(_Worker(function))
                workers[-1].give(take())
            ready = wait([worker.pipe for worker in workers])
            for worker in [worker for worker in workers if worker.pipe in ready]:
                task, (finished, value) = worker.task, worker.receive()
                if not finished:
                    notify(value)
                    continue
                if waiting and not isinstance(value, Lost):
                    worker.give(take())
                else:
                    worker.stop()
                    workers.remove(worker)
                yield task, value
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self, function: Callable[[Any, Notify], Any]) -> None:
        # A fork inherits the imports, which saves each worker a second. It is safe only without threads.
        forkable = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if forkable else "spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(function, theirs), daemon=True)
        self._process.start()
        theirs.close()

    def give(self, task: Any) -> None:
        self.task = task
        with suppress(OSError):  # `receive` reports the death
            self.pipe.send(task)

    def receive(self) -> tuple[bool, Any]:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            return True, Lost(_cause_of_death(self._process.exitcode))

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(function: Callable[[Any, Notify], Any], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    gc.freeze()  # a collection would copy every page that the fork shares with the parent
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send((True, function(pipe.recv(), lambda text: pipe.send((False, text)))))


def _die_with_parent() -> None:
    """An orphan would go on writing while the batch is run again."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"its worker process ended with status {code}"
    cause = f"its worker process died ({signal.strsignal(-code)})"
    return f"{cause}; if memory ran out, use fewer --jobs" if -code == signal.SIGKILL else cause
