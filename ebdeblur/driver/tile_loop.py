"""The one loop over tiles: on this thread, on several, or in other processes."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from ebdeblur.cancellation import stoppable
from ebdeblur.run.log import RunLog
from ebdeblur.scene.tiling import Tile

Spread = Callable[[Callable[..., Any], Iterator[Any]], Generator[Any, None, None]]
"""A `map` over other processes. It keeps the order, and draws only as many jobs as it can work on."""


@dataclass(frozen=True)
class TileLoop:
    tiles: list[Tile]
    log: RunLog
    threads: int
    fitting: float  # how many tiles the memory holds at a time
    spread: Spread | None

    def __call__(
        self, stage: str, job: Callable[[Tile], Any], work: Callable[..., Any], steps: int | None = None
    ) -> Iterator[Any]:
        """Yield `work(job(tile), threads, tick)` for each tile. If it ticks so many `steps`, those are the progress."""
        each, done = steps or 1, 0
        total = each * len(self.tiles)

        def tick() -> None:
            nonlocal done
            if steps and (done + 1) % each:  # the last is told with the tile, however long that takes
                done += 1
                self.log.progress(stage, done, total)

        self.log.progress(stage, 0, total)
        with closing(self._results(map(job, self.tiles), work, tick)) as results:
            for count, result in enumerate(results, 1):
                yield result
                self.log.progress(stage, done := count * each, total)

    def _results(
        self, jobs: Iterator[Any], work: Callable[..., Any], tick: Callable[[], None]
    ) -> Generator[Any, None, None]:
        at_once = int(max(min(self.threads, len(self.tiles), self.fitting), 1))
        if self.spread and len(self.tiles) > 1:
            yield from self.spread(work, jobs)
        elif at_once == 1:  # the threads then share each iteration
            yield from (work(each, self.threads, tick) for each in jobs)
        else:
            with ThreadPoolExecutor(at_once) as pool, stoppable(pool, 2 * at_once) as mapped:
                yield from mapped(partial(work, threads=self.threads // at_once), jobs)
