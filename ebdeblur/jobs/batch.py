"""Many jobs, in worker processes or on a cluster. Each fails alone."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ebdeblur.jobs.failures import explain
from ebdeblur.jobs.instructions import Instructions
from ebdeblur.jobs.job import Job, run_job
from ebdeblur.jobs.outputs import sweep
from ebdeblur.jobs.parallel.cluster import run_on_cluster
from ebdeblur.jobs.parallel.workers import Lost, Notify, run_in_workers
from ebdeblur.numerics.jit import on_compilation
from ebdeblur.settings import usable_cores


@dataclass(frozen=True)
class Outcome:
    report: dict[str, Any] | None = None
    error: str = ""  # says why there is no report


def run_batch(
    jobs: Sequence[Job], instructions: Instructions, workers: int, scheduler: str | None, notify: Notify
) -> Generator[Outcome, None, None]:
    """Yield the outcomes as they come. Closing the generator stops the workers."""
    if not jobs:
        return
    if scheduler:
        # Dask runs a task on each of a worker's threads, so a task gets one.
        jobs = [replace(job, folder=Path.cwd()) for job in jobs]
        results = run_on_cluster(partial(_attempt, _with_threads(instructions, 1)), jobs, scheduler, notify)
    else:
        instructions = _with_threads(instructions, max(usable_cores() // min(workers, len(jobs)), 1))
        results = run_in_workers(partial(_attempt_locally, instructions), jobs, workers, notify)
    unfinished = set(jobs)
    try:
        with closing(results):
            for job, result in results:
                if isinstance(result, Lost):
                    yield Outcome(error=f"{job.source}: {result.cause}")
                else:
                    unfinished.remove(job)
                    yield result
    finally:
        for job in unfinished:
            sweep(list(job.outputs.values()))


@contextmanager
def compile_notice(notify: Notify) -> Iterator[None]:
    with on_compilation(lambda: notify("compiling for this machine; later runs reuse the result")):
        yield


def _attempt(instructions: Instructions, job: Job) -> Outcome:
    try:
        return Outcome(run_job(job, instructions))
    except Exception as error:
        return Outcome(error=explain(error, job.folder / job.source))


def _attempt_locally(instructions: Instructions, job: Job, notify: Notify) -> Outcome:
    with compile_notice(notify):
        return _attempt(instructions, job)


def _with_threads(instructions: Instructions, threads: int) -> Instructions:
    return replace(instructions, keywords={"threads": threads, **instructions.keywords})
