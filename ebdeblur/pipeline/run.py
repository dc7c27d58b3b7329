"""One run: each group of channels is surveyed, estimated and restored, and then all are reported."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.estimate.task import Estimate
from ebdeblur.model.blurs import Auto, NoBlur
from ebdeblur.model.model import Model
from ebdeblur.pipeline.estimator import ModelEstimator
from ebdeblur.pipeline.journal import Journal
from ebdeblur.pipeline.report import build_report, in_file_units
from ebdeblur.pipeline.request import Request
from ebdeblur.pipeline.tiles import Outcome, TileRestorer
from ebdeblur.scene.group import Group, Region, arranged
from ebdeblur.scene.source import Source, obstacle
from ebdeblur.settings import usable_cores
from ebdeblur.trace import Trace


@dataclass(frozen=True)
class Result:
    image: Any  # floats in the input's shape and units, not clipped; None from `estimate_parameters`
    report: dict[str, Any]
    trace: Trace
    kernel: np.ndarray | None  # the blur of the first channel
    uncertainty: np.ndarray | None = None  # the posterior standard deviation of each pixel, if asked for


class Run:
    def __init__(self, source: Source, request: Request, journal: Journal, solve: bool) -> None:
        self._source, self._request, self._journal = source, request, journal
        self._seconds = {"estimate": 0.0, "solve": 0.0}
        self._outcomes: list[Outcome] = []
        # What no group restores stays as it came.
        dtype = np.float64 if source.array.dtype == np.float64 else np.float32
        self._image = source.array.astype(dtype) if solve else None
        self._deviation = (
            np.full(source.array.shape, np.nan, dtype) if solve and request.settings.uncertainty else None
        )

    def result(self) -> Result:
        source, request, journal = self._source, self._request, self._journal
        journal.note(*request.notes)
        groups = source.groups(request)
        names = [
            name if len(groups) == 1 else f"{name} {index}".removeprefix("grey ")
            for index, (group, _) in enumerate(groups)
            for name in group.space.names
        ]
        estimates: list[Estimate] = []
        for index, (group, region) in enumerate(groups):
            first = len(estimates)
            count = len(group.space.names)
            models = [request.model(first + channel, len(names), rgb=count > 1) for channel in range(count)]
            journal.subject = f"channel {index}: " * (len(groups) > 1)
            estimates += self._group(index, group, region, models, first)
        journal.subject = ""

        solved = all(outcome.converged for outcome in self._outcomes)
        if not solved:
            journal.warn("the solver stopped before it converged; raise --solver-iterations")
        report = build_report(request, names, estimates, journal, solved) | {"seconds": self._seconds}
        sizes = [o.effective_sample_size for o in self._outcomes if o.effective_sample_size is not None]
        if self._deviation is not None:
            report["uncertainty"] = {"effective_sample_size": min(sizes, default=None)}
        if self._image is not None and source.array.dtype.kind == "f":
            missing = ~np.isfinite(source.array)
            self._image[missing] = source.array[missing]
            if self._deviation is not None:
                self._deviation[missing] = np.nan
        blur = estimates[0].model.blur
        return Result(
            self._image, report, journal.trace, None if blur.free else blur.kernel(), self._deviation
        )

    def _group(
        self, index: int, group: Group, region: Region, models: list[Model], first: int
    ) -> list[Estimate]:
        reason = obstacle(group)
        if reason:
            self._journal.warn(f"{reason}, so nothing could be estimated and it is returned unchanged")
            return [Estimate(replace(m, blur=NoBlur()) if isinstance(m.blur, Auto) else m) for m in models]
        full = arranged(self._source.array, self._source.axes).shape[-3:-1]
        if group.frame != full:
            self._journal.warn(
                f"a blank border is left as it is; the scene is the {group.frame[1]}×{group.frame[0]} pixels "
                f"from column {region[1].start}, row {region[0].start}"
            )
        blur = models[0].blur
        if not blur.free and blur.size() > 4 * max(full) + 64:
            raise InputError(f"the blur is {blur.size()} pixels wide, and the picture only {max(full)}")

        started = time.perf_counter()
        estimates = ModelEstimator(group, self._request, self._journal, self._source.jpeg_tables).fit(
            models, first
        )
        self._seconds["estimate"] += time.perf_counter() - started
        if self._image is not None:
            started = time.perf_counter()
            image, deviation = (
                None if out is None else arranged(out, self._source.axes)[index][(..., *region, slice(None))]
                for out in (self._image, self._deviation)
            )
            assert image is not None
            restorer = TileRestorer(
                group, [e.model for e in estimates], self._request, first, image, deviation, self._journal
            )
            self._outcomes.append(restorer.restore(self._request.settings.threads or usable_cores()))
            self._seconds["solve"] += time.perf_counter() - started
        return [in_file_units(estimate, group.scale) for estimate in estimates]
