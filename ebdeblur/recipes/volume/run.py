"""One run on a stack of volumes: a model for each channel, then every block of every time point."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ebdeblur.driver.driver import Result
from ebdeblur.driver.report import build_report, in_file_units
from ebdeblur.errors import InputError
from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.model import Model
from ebdeblur.recipes.volume.blocks import Block, Budget, cut
from ebdeblur.recipes.volume.channel import Channel
from ebdeblur.recipes.volume.estimator import VolumeEstimator
from ebdeblur.recipes.volume.overview import Overview
from ebdeblur.recipes.volume.psf.sampling import spacing, undersampling
from ebdeblur.recipes.volume.request import VolumeRequest
from ebdeblur.recipes.volume.restorer import Problem, planned_steps, restore_block
from ebdeblur.recipes.volume.stack import Piece, Stack
from ebdeblur.run.idle_options import RESTORING, idle_notes, no_effect
from ebdeblur.run.log import RunLog
from ebdeblur.run.methods import Restored
from ebdeblur.run.strength import strengthened
from ebdeblur.solve import scaled_gradient
from ebdeblur.threads import shared_map

Spread = Callable[[Callable[..., Restored], Iterator[Problem]], Generator[Restored, None, None]]
"""A `map` over other processes. It keeps the order, and draws only as many problems as it can work on."""

_SMALLEST = (2, 8, 8)


class VolumeRun:
    """`image` and `deviation` are written region by region, so they may be on disk. None is not asked for."""

    def __init__(
        self,
        stack: Stack,
        asked: VolumeRequest,
        log: RunLog,
        image: Any,
        deviation: Any,
        spread: Spread | None,
    ) -> None:
        self._stack, self._asked, self._log, self._spread = stack, asked, log, spread
        self._image, self._deviation, self._settings = image, deviation, asked.request.settings
        self._seconds = {"estimate": 0.0, "solve": 0.0}
        self._outcomes: list[Restored] = []  # without their arrays
        self._blocks = 0

    def result(self) -> Result:
        request, log, count = self._asked.request, self._log, self._stack.channels
        log.note(*request.notes, *(verdict.note for verdict in self._stack.verdicts if verdict.note))
        log.warn(*self._asked.warnings)
        estimates = []
        for number, model in enumerate(request.models):
            log.subject = f"channel {number}: " * (count > 1)
            estimates.append(self._channel(number, model))
        log.subject = ""

        log.used.update(("volume", "voxel", "memory"))
        if self._image is not None:
            log.used.update(RESTORING, ["seed"] * self._settings.uncertainty)
            if request.given.refine and not self._settings.refine:
                log.note(no_effect("refine", f"for a volume it belongs to --solver {scaled_gradient.NAME}"))
        if not all(estimate.model.free for estimate in estimates):
            log.note(*idle_notes(request.given, log.used))
        solved = all(outcome.converged for outcome in self._outcomes)
        if not solved:
            log.warn("the solver stopped before it converged; raise --solver-iterations")
        names = [str(number) for number in range(count)] if count > 1 else ["grey"]
        report = build_report(request, names, estimates, log, solved)
        report["summary"] = f"volume; {report['summary']}"
        report["volume"] = {
            "shape": list(self._stack.frame),
            "voxel": self._asked.voxel and list(self._asked.voxel),
            "blocks": self._blocks,
        }
        report["seconds"] = self._seconds
        if self._deviation is not None:
            sizes = [
                outcome.effective_sample_size for outcome in self._outcomes if outcome.effective_sample_size
            ]
            method = "bootstrap" if request.models[0].floored else "posterior"
            report["uncertainty"] = {"effective_sample_size": min(sizes, default=None), "method": method}
        blur = estimates[0].model.blur
        return Result(self._image, report, log.trace, None if blur.free else blur.kernel(), self._deviation)

    def _channel(self, number: int, model: Model) -> Estimate:
        stack, log, started, ticks = self._stack, self._log, time.perf_counter(), itertools.count()
        overview = Overview.of(stack, number, lambda: log.progress("survey", next(ticks), None))
        small = np.less(stack.frame, _SMALLEST).any()
        if small or not overview.span:
            reason = "has under 2 planes, or is under 8 pixels across" if small else "has no variation"
            log.warn(f"the volume {reason}, so nothing could be estimated and it is returned unchanged")
            self._copy(number)
            return Estimate(model)
        if doubt := undersampling(model.blur, self._asked.voxel):
            log.warn(doubt)
        steps = spacing(model.blur.kernel(), self._asked.voxel)
        channel = Channel(stack, number, overview, steps, self._settings.boundary == "periodic")
        with shared_map(self._settings.thread_count) as each:
            estimate = VolumeEstimator(channel, self._asked, log, each).fit(model.rescaled(channel.scale))
        self._seconds["estimate"] += time.perf_counter() - started
        if self._image is not None:
            started = time.perf_counter()
            self._restore(channel, strengthened(estimate.model, self._settings.strength))
            self._seconds["solve"] += time.perf_counter() - started
        return in_file_units(estimate, channel.scale)

    def _copy(self, number: int) -> None:
        for moment, slab in itertools.product(range(self._stack.times), self._stack.slabs(1)):
            index = self._stack.index(number, moment, slab)
            if self._image is not None:
                self._image[index] = values = np.asarray(self._stack.array[index])
            if self._deviation is not None:
                self._deviation[index] = np.full(values.shape, np.nan, np.float32)

    def _restore(self, channel: Channel, model: Model) -> None:
        settings, log = replace(self._settings, psf=None, params=None), self._log
        jobs = list(itertools.product(range(self._stack.times), self._cut(model)))
        steps, pieces, done = planned_steps(model, settings), deque[Piece](), 0
        total = steps and steps * len(jobs)

        def problems() -> Iterator[Problem]:
            for place, (moment, block) in enumerate(jobs):
                pieces.append(channel.read(moment, block.region, model))
                yield Problem(pieces[-1].patch, model, settings, (settings.seed, channel.number, place, 1))

        def tick() -> None:
            nonlocal done
            done += 1
            log.progress("solve", done, total)

        if self._spread and len(jobs) > 1:
            results = self._spread(restore_block, problems())
        else:
            results = (restore_block(problem, tick) for problem in problems())
        rows: list[dict[str, float]] = []
        log.progress("solve", 0, total)
        with closing(results):
            for count, (moment, block) in enumerate(jobs, 1):
                restored = next(results)
                self._lay(channel, moment, block, pieces.popleft(), restored)
                restored = replace(restored, field=np.empty(0), variance=None)
                self._outcomes.append(replace(restored, rows=[]))
                rows = max(rows, restored.rows, key=len)  # the slowest speaks for all
                done = max(done, count * (steps or 1))
                log.progress("solve", done, total)
        for row in rows:
            log.add(channel.number, "solve", row)

    def _cut(self, model: Model) -> list[Block]:
        settings = self._settings
        budget = Budget.of(settings, model.blur.kernel().shape, settings.solver == scaled_gradient.NAME)
        blocks = cut(self._stack.frame, budget, settings.tile)
        if len(blocks) > 1 and settings.boundary == "periodic":
            raise InputError(
                "--boundary periodic needs the whole volume at once; raise --memory, and give no --tile"
            )
        if not all(budget.admits(block.shape) for block in blocks):
            need = math.ceil(max(budget.need(block.shape) for block in blocks) / 2**20)
            self._log.warn(f"--memory is too small for this PSF: even small blocks take {need} MiB to solve")
        self._blocks = max(self._blocks, len(blocks))
        return blocks

    def _lay(self, channel: Channel, moment: int, block: Block, piece: Piece, restored: Restored) -> None:
        self._log.note(*piece.notes)
        index, raw = self._stack.index(channel.number, moment, block.core), piece.raw[block.inner]
        kept = None if piece.kept is None else piece.kept[block.inner]

        def lay(out: Any, values: np.ndarray, untouched: Any) -> None:
            with np.errstate(invalid="ignore"):  # infinities that are kept
                values = block.blended(np.divide(values, channel.scale, dtype=out.dtype), lambda: out[index])
            out[index] = values if kept is None else np.where(kept, untouched, values).astype(out.dtype)

        lay(self._image, restored.field, raw)
        if self._deviation is not None:
            variance = (
                np.full_like(restored.field, np.nan) if restored.variance is None else restored.variance
            )
            lay(self._deviation, np.sqrt(variance), np.nan)
