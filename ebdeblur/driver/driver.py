"""One run: each group of channels is surveyed, estimated and restored, and then all are reported."""

import time
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from ebdeblur.driver.guard import FLAT, came_out_flat, fallback_warning
from ebdeblur.driver.report import build_report, in_file_units
from ebdeblur.driver.tiles import Outcome, TileRestorer
from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.blurs import Auto, NoBlur
from ebdeblur.problem.limits import refuse_absurd
from ebdeblur.problem.model import Model
from ebdeblur.recipes.photograph import NO_PHOTOGRAPH, PhotographRestorer, tones_of
from ebdeblur.recipes.plane_estimator import ModelEstimator
from ebdeblur.recipes.stars.choice import for_star_field, star_field
from ebdeblur.recipes.stars.summary import with_star_facts
from ebdeblur.run.idle_options import RESTORING, idle_notes
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import Request
from ebdeblur.run.strength import strengthened
from ebdeblur.scene.group import Group, arranged
from ebdeblur.scene.source import Source, obstacle
from ebdeblur.survey.plausibility import too_wide
from ebdeblur.threads import meanwhile
from ebdeblur.trace import Trace


@dataclass(frozen=True)
class Result:
    image: Any  # floats in the input's shape and units, not clipped; None from `estimate_parameters`
    report: dict[str, Any]
    trace: Trace
    kernel: np.ndarray | None  # the blur of the first channel
    uncertainty: np.ndarray | None = None  # the posterior standard deviation of each pixel, if asked for


class Run:
    def __init__(self, source: Source, request: Request, log: RunLog, solve: bool) -> None:
        self._source, self._request, self._log = source, request, log
        self._seconds = {"estimate": 0.0, "solve": 0.0}
        self._outcomes: list[Outcome] = []
        # What no group restores stays as it came.
        dtype = np.float64 if source.array.dtype == np.float64 else np.float32
        self._image = (
            meanwhile(lambda: source.array.astype(dtype), request.settings.thread_count) if solve else None
        )
        self._deviation = (
            np.full(source.array.shape, np.nan, dtype) if solve and request.settings.uncertainty else None
        )

    def result(self) -> Result:
        self._request = for_star_field(self._source, self._request, self._log)
        source, request, log = self._source, self._request, self._log
        log.note(*request.notes)
        groups = source.groups(request.models[0], request.settings)
        names = [
            name if len(groups) == 1 else f"{name} {index}".removeprefix("grey ")
            for index, group in enumerate(groups)
            for name in group.space.names
        ]
        estimates: list[Estimate] = []
        for index, group in enumerate(groups):
            first = len(estimates)
            count = len(group.space.names)
            models = [request.model(first + channel, len(names), rgb=count > 1) for channel in range(count)]
            log.subject = f"channel {index}: " * (len(groups) > 1)
            estimates += self._group(index, group, models, first)
        log.subject = ""

        if self._image is not None:
            log.used.update(RESTORING, ["seed"] * request.settings.uncertainty)
        if not all(
            estimate.model.free for estimate in estimates
        ):  # else a warning says that nothing was done
            log.note(*idle_notes(request.given, log.used))
        if log.fallbacks:
            log.warn(fallback_warning(log.fallbacks))
        solved = all(outcome.converged for outcome in self._outcomes)
        if not solved:
            log.warn("the solver stopped before it converged; raise --solver-iterations")
        report = build_report(request, names, estimates, log, solved) | {"seconds": self._seconds}
        report["solver_shortcuts"] = request.shortcuts
        report = with_star_facts(report, log.stars)
        sizes = [o.effective_sample_size for o in self._outcomes if o.effective_sample_size is not None]
        if self._deviation is not None:
            report["uncertainty"] = {"effective_sample_size": min(sizes, default=None)}
        blur = estimates[0].model.blur
        return Result(
            self._image() if self._image else None,
            report,
            log.trace,
            None if blur.free else blur.kernel(),
            self._deviation,
        )

    def _group(self, index: int, group: Group, models: list[Model], first: int) -> list[Estimate]:
        reason = obstacle(group)
        if reason:
            self._log.warn(f"{reason}, so nothing could be estimated and it is returned unchanged")
            return [Estimate(replace(m, blur=NoBlur()) if isinstance(m.blur, Auto) else m) for m in models]
        full = arranged(self._source.array, self._source.axes).shape[-3:-1]
        self._log.note(*(verdict.note for verdict in group.verdicts if verdict.note))
        for model in models:
            refuse_absurd(model, group.scale, max(full))
        blur = models[0].blur
        if not blur.free and (doubt := too_wide(blur.kernel(), full)):
            self._log.warn(doubt)

        if models[0].photograph and not tones_of(group, models[0], self._request.settings):
            self._log.note(NO_PHOTOGRAPH)
            models = [replace(model, photograph=None) for model in models]

        started = time.perf_counter()
        stars = star_field(group, self._request, self._log)
        estimator = stars or ModelEstimator(
            group, self._request, self._log, self._source.jpeg_tables, self._source.lossy
        )
        estimates = estimator.fit(models, first)
        self._seconds["estimate"] += time.perf_counter() - started
        if self._image is not None:
            started = time.perf_counter()
            image, deviation = (
                None
                if out is None
                else arranged(out, self._source.axes)[index][(..., *group.region, slice(None))]
                for out in (self._image(), self._deviation)
            )
            assert image is not None
            models = [strengthened(e.model, self._request.settings.strength) for e in estimates]
            restorer = (PhotographRestorer if models[0].photograph else TileRestorer)(
                group, models, self._request, first, image, deviation, self._log
            )
            threads = self._request.settings.thread_count
            self._outcomes.append(stars.restore(restorer, threads) if stars else restorer.restore(threads))
            if came_out_flat(image, models[0], group.scale):
                self._log.warn(FLAT)
            for verdict in filter(attrgetter("keep"), group.verdicts):
                kept = verdict.weight == 0
                np.copyto(image, group.pixels, where=kept)
                if deviation is not None:
                    deviation[kept] = np.nan
            self._seconds["solve"] += time.perf_counter() - started
        return [in_file_units(estimate, group.scale) for estimate in estimates]
