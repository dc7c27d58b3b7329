"""The tiles of one picture, shared out to other processes. They get arrays, so they need not see the files."""

import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from typing import Any

from ebdeblur.driver.tile_loop import Spread
from ebdeblur.errors import InputError
from ebdeblur.jobs.parallel import cluster
from ebdeblur.jobs.parallel.workers import Lost, Notify, run_in_workers
from ebdeblur.numerics.blas import serial_blas
from ebdeblur.settings import usable_cores


def spread_over(jobs: int, scheduler: str | None, threads: int | None, notify: Notify) -> Spread | None:
    """`threads` is for each worker, if the user has said."""
    if scheduler:
        return partial(_on_cluster, scheduler, threads, notify)
    return partial(_in_workers, jobs, threads or max(usable_cores() // jobs, 1), notify) if jobs > 1 else None


def _in_workers(
    count: int, threads: int, notify: Notify, work: Callable[..., Any], jobs: Iterator[Any]
) -> Generator:
    early, turn = {}, 0  # results wait here for those before them
    attempt = partial(_attempt_numbered, work, threads)
    with closing(run_in_workers(attempt, enumerate(jobs), count, notify)) as outcomes:
        for (number, _), result in outcomes:
            early[number] = _received(result)
            while turn in early:
                yield early.pop(turn)
                turn += 1


def _on_cluster(
    address: str, threads: int | None, notify: Notify, work: Callable[..., Any], jobs: Iterator[Any]
) -> Generator:
    """There are as many tiles under way as workers, and each may use all the cores of its own."""
    with cluster.connect(address) as client:
        if not client.nthreads():
            notify(f"the scheduler at {address} has no workers yet; waiting for one")
            client.wait_for_workers(1)
        pending: list[Any] = []
        while True:
            for job in itertools.islice(jobs, max(max(len(client.nthreads()), 1) - len(pending), 0)):
                sent = client.scatter([job], hash=False)[0]
                pending.append(client.submit(_attempt, work, threads, sent, pure=False))
            if not pending:
                return
            yield _received(cluster.collect(pending.pop(0)))


def _attempt(work: Callable[..., Any], threads: int | None, job: Any) -> Any:
    try:
        with serial_blas():
            return work(job, threads or usable_cores())
    except Exception as error:
        return error


def _attempt_numbered(work: Callable[..., Any], threads: int, job: tuple[int, Any], notify: Notify) -> Any:
    return _attempt(work, threads, job[1])


def _received(result: Any) -> Any:
    if isinstance(result, Lost):
        raise InputError(f"a block was lost: {result.cause}")
    if isinstance(result, Exception):
        raise result
    return result
