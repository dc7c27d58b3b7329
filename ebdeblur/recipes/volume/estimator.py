"""The model of one channel: the camera's noise, then the optics, then the method, all on one window."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.estimate import held_out
from ebdeblur.estimate.task import Estimate, Task
from ebdeblur.problem.blurs.microscopes import Microscope
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import Noise, parse_noise
from ebdeblur.recipes.volume.camera import calibrate
from ebdeblur.recipes.volume.channel import Channel, footprint
from ebdeblur.recipes.volume.psf.aberration import fit_optics
from ebdeblur.recipes.volume.request import VolumeRequest, with_floor
from ebdeblur.run.diagnosis import diagnose
from ebdeblur.run.log import RunLog
from ebdeblur.run.memory import room_to_solve
from ebdeblur.solve.descent import solver as scaled_gradient
from ebdeblur.solve.descent.penalties import with_knee
from ebdeblur.threads import Each

# A window takes a third of a stack, within these many voxels. The fewest leave θ an error of about a fifth.
_WINDOW_SHARE, _FEWEST, _MOST = 1 / 3, 160_000, 1_000_000
_DEPTHS, _NARROWEST = (32, 64), 32


@dataclass(frozen=True)
class VolumeEstimator:
    channel: Channel
    asked: VolumeRequest
    log: RunLog
    each: Each

    def fit(self, model: Model) -> Estimate:
        """Both are in working units."""
        channel, request, log = self.channel, self.asked.request, self.log
        settings, given = request.settings, model
        if not model.free and not (isinstance(model.blur, Microscope) and self.asked.sized_by_us):
            return Estimate(with_floor(model))
        log.used.add("window")
        shape = self._window_shape(model)
        model = with_floor(replace(model, noise=calibrated(channel, model.noise, shape)))

        def record(row: dict[str, Any]) -> None:
            log.record(channel.number, row, model, channel.scale)

        task = Task(
            [channel.window(shape, model=model)],
            model,
            settings,
            np.random.default_rng([settings.seed, channel.number]),
            channel.scale,
            record,
            self.each,
        )
        if isinstance(model.blur, Microscope) and (model.blur.free or self.asked.sized_by_us):
            log.used.add("seed")
            photons = (
                model.noise
                if model.noise.SPREAD is None
                else calibrated(channel, parse_noise("poisson"), shape)
            )
            model = replace(
                model, blur=fit_optics(task, replace(model, noise=photons), self.asked.sized_by_us)
            )
        if not model.free:
            return Estimate(model)

        if settings.solver != scaled_gradient.NAME or request.method_name != held_out.NAME:
            settings = replace(settings, solver="admm")  # the quickest way to the exact minimiser
        if settings.solver == scaled_gradient.NAME:
            model = with_knee(model, task.patches[0])
        log.used.update(request.method.reads(model, settings))
        estimate = request.method.estimate(replace(task, model=model, settings=settings))
        diagnose(given, estimate, log, channel.scale, ("prior",))
        return estimate

    def _window_shape(self, model: Model) -> tuple[int, ...]:
        settings, frame, kernel = self.asked.request.settings, self.channel.stack.frame, model.blur.kernel()
        if settings.boundary == "periodic" and math.prod(frame) <= _MOST and not settings.window:
            return frame
        depth = min(frame[0], max(len(kernel), _DEPTHS[0]), _DEPTHS[1])
        voxels = min(max(_WINDOW_SHARE * math.prod(frame), _FEWEST), _MOST)
        side = settings.window or math.isqrt(round(voxels / depth))
        warm = settings.solver == scaled_gradient.NAME and self.asked.request.method_name == held_out.NAME
        need, room = footprint(kernel.shape, warm).need, room_to_solve(settings.memory)
        while side > _NARROWEST and not settings.window and need((depth, side, side)) > room:
            side -= side // 8
        return depth, min(side, frame[1]), min(side, frame[2])


def calibrated(channel: Channel, noise: Noise, shape: tuple[int, ...]) -> Noise:
    """The darkest place anchors the line of the variance."""
    if not noise.free:
        return noise
    patches = [channel.window(shape), channel.window(tuple(n - n // 3 for n in shape), fullest=False)]
    cells = channel.scan.cells * channel.scale
    return calibrate(noise, [p for p in patches if not p.empty], cells, math.prod(channel.scan.cell))
