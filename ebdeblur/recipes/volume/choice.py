"""Whether a stack is a volume. If the user did not say so, it must serve the options and fit the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.problem.blurs.psf_stack import MeasuredStack
from ebdeblur.recipes.base import Recognised
from ebdeblur.recipes.volume.channel import Channel
from ebdeblur.recipes.volume.film import in_focus, is_film
from ebdeblur.recipes.volume.recipe import Volume
from ebdeblur.recipes.volume.request import PLANE_BY_PLANE, VolumeRequest, is_volume, volume_request
from ebdeblur.recipes.volume.stack import Stack
from ebdeblur.run.facts import Facts
from ebdeblur.run.idle_options import no_effect
from ebdeblur.run.log import RunLog
from ebdeblur.run.memory import room_to_solve
from ebdeblur.run.stored import merged
from ebdeblur.scene.tiling import tiling

_SEAM = 2.0  # times the greatest squared step between neighbouring planes


def as_volume(array: Any, facts: Facts, options: dict[str, Any], log: RunLog) -> Recognised | None:
    """None for planes. A volume that only its file implied then leaves a note, and takes its voxel from `options`."""
    implied = facts.psf_stack is not None or not is_volume(options)
    if facts.psf_stack is None and not is_volume(options, facts.axes, facts.optics):
        unset = all(options.get(name) is None for name in ("volume", "psf", "params"))
        stacked = "Z" in (facts.axes or "").upper() or options.get("voxel") is not None
        log.note(*[PLANE_BY_PLANE] * (unset and stacked and options.get("blur", "auto") == "auto"))
        log.note(*[no_effect("psf_voxel", "it is for volumes")] * (facts.psf_voxel is not None))
        return None
    try:
        stack = Stack.of(array, facts.axes, facts.mask, facts.weight, facts.saturation)
        own = options if facts.psf_stack is None else options | {"psf": facts.psf_stack}
        asked = volume_request(own, stack, facts.optics, facts.psf_voxel)
        volumes = [Volume(stack, number, asked, log) for number in range(stack.channels)]
        _require_whole_if_periodic(volumes[0], asked)
        if implied and (reason := _against(volumes, asked)):
            raise InputError(reason)
    except (InputError, UsageError) as reason:
        if not implied:
            raise
        log.note(f"the stack is restored plane by plane, and not as a volume: {reason}")
        options.pop("voxel", None)
        return None
    log.note(*(verdict.note for verdict in stack.verdicts if verdict.note))
    log.warn(*asked.warnings)
    log.used.update(("volume", "voxel", "memory"))

    def described(report: dict[str, Any]) -> dict[str, Any]:
        entry = {"shape": list(stack.frame), "voxel": asked.voxel and list(asked.voxel), "blocks": log.tiles}
        blurs = [model.blur for model in asked.request.models]
        if isinstance(blurs[0], MeasuredStack):
            report["blur"] |= merged([{"kernel": in_focus(blur.kernel()).tolist()} for blur in blurs])
        return {**report, "summary": f"volume; {report['summary']}", "volume": entry}

    names = [str(number) for number in range(stack.channels)] if stack.channels > 1 else ["grey"]
    return Recognised(stack.array, asked.request, volumes, names, described, in_parts=True)


def _require_whole_if_periodic(volume: Volume, asked: VolumeRequest) -> None:
    settings, models = asked.request.settings, asked.request.models
    if settings.boundary == "periodic":
        room = room_to_solve(volume.memory)
        if tiling(volume.frame, [()], volume.footprint(models), settings.tile, room)[1:]:
            raise InputError(
                "--boundary periodic needs the whole volume at once; raise --memory, and give no --tile"
            )


def _against(volumes: Sequence[Volume], asked: VolumeRequest) -> str | None:
    settings = asked.request.settings
    for name, slow in (("solver", "primal-dual"), ("sampler", "myula")):
        if getattr(settings, name) == slow:
            return f"--{name} {slow} is far too slow for that; --volume insists"
    pairs = zip(volumes, asked.request.models, strict=True)
    volume, model = next(((volume, model) for volume, model in pairs if not volume.obstacle()), (None, None))
    if not (volume and model):
        return None
    if settings.boundary == "periodic" and not _wraps_in_depth(volume.channel):
        return (
            "--boundary periodic would join its last plane to its first, which is unlike it; --volume insists"
        )
    if is_film(volume.channel, model.blur):
        return "its planes do not blur into each other as the PSF says, so it may be a film; --volume insists"
    return None


def _wraps_in_depth(channel: Channel) -> bool:
    """Whether the step from the last plane to the first is like the others."""
    values = channel.window(channel.stack.frame).values
    steps = np.nansum(np.square(values - np.roll(values, 1, axis=0)), axis=(1, 2))
    return not steps[0] > _SEAM * steps[1:].max()
