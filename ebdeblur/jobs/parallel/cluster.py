"""The same tasks on Dask distributed. Only paths and options travel, so all nodes must share the files."""

import logging
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from ebdeblur.errors import InputError, UsageError
from ebdeblur.jobs.parallel.workers import Lost, Notify

T = TypeVar("T")
CONNECT_SECONDS = 5  # Dask retries a refused connection until the time is up, so a typo costs this much


def run_on_cluster(
    function: Callable[[T], Any], tasks: Sequence[T], address: str, notify: Notify
) -> Generator[tuple[T, Any], None, None]:
    """Yield each task with `function(task)`, or with `Lost`, as they finish. A task may run twice."""
    with connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            notify(f"the scheduler at {address} has no workers yet; waiting for one")
        pending = dict(zip(client.map(function, tasks, pure=False), tasks, strict=True))
        suspects = []
        for future in as_completed(pending, loop=client.loop):
            task = pending.pop(future)
            # Dask blames every task that a dead worker held, even one that only stood in its queue.
            if future.status == "error" and isinstance(future.exception(), KilledWorker):
                suspects.append(task)
            else:
                yield task, collect(future)
        for task in suspects:
            yield task, collect(client.submit(function, task, pure=False))


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            "--scheduler needs Dask: install ebdeblur's `cluster` extra, or pip install distributed"
        ) from error
    # Dask logs tracebacks for the failures that are reported here in one line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"--scheduler {address}: {error}; write tcp://HOST:PORT") from error
    except OSError as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} within {CONNECT_SECONDS} s") from error


def collect(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return Lost("every Dask worker that tried it died; check their memory limit")
    except ImportError as error:
        return Lost(f"the scheduler and the workers need this version of ebdeblur installed ({error})")
    except Exception as error:
        if future.cancelled():
            return Lost("the scheduler was lost or cancelled it; run again with --skip-existing")
        return Lost(f"the Dask cluster failed ({type(error).__name__}: {error})")
    finally:
        future.release()  # or Dask would repeat the task when the worker that holds its result dies
