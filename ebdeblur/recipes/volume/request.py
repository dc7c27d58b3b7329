"""Whether a stack is a volume, and from its options and its file's facts to a model for each channel."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.problem.blurs import Auto, Blur, NoBlur, parse_blur
from ebdeblur.problem.blurs.microscopes import MICROSCOPES, Microscope, Voxel
from ebdeblur.problem.blurs.psf_stack import MeasuredStack
from ebdeblur.problem.model import Model
from ebdeblur.problem.priors import parse_prior
from ebdeblur.recipes.volume.psf.computed import (
    Optics,
    completed,
    family_in,
    names_microscope,
    parse_by_channel,
)
from ebdeblur.recipes.volume.psf.measured import kernel_from_stack
from ebdeblur.recipes.volume.psf.sampling import spacing
from ebdeblur.recipes.volume.stack import UNNAMED, Stack
from ebdeblur.run.idle_options import no_effect
from ebdeblur.run.memory import memory_bytes
from ebdeblur.run.request import KNEE_NEEDS_DESCENT, Request, check
from ebdeblur.settings import SAPG_ONLY, Settings
from ebdeblur.solve.descent import solver as scaled_gradient

_DEFAULTS = {"noise": "poisson", "prior": "hessian"}
_WHAT_TO_GIVE = (
    "give a PSF stack (--psf) or the optics (--blur widefield:na=1.4,wavelength=520 --voxel Z,Y,X)"
)
PLANE_BY_PLANE = f"the stack is restored plane by plane; to restore it as a volume, {_WHAT_TO_GIVE}"


@dataclass(frozen=True)
class VolumeRequest:
    request: Request  # with a model for each channel
    voxel: Voxel | None
    sized_by_us: bool  # whether the support of a computed PSF is ours to change
    warnings: list[str]


def parse_voxel(voxel: Any, name: str = "--voxel") -> Voxel | None:
    if voxel is None:
        return None
    try:
        z, y, x = map(float, re.split(r"[\s,;x×]+", voxel.strip()) if isinstance(voxel, str) else voxel)
    except (TypeError, ValueError):
        z = y = x = math.nan
    if not all(0 < side < math.inf for side in (z, y, x)):
        raise UsageError(f"{name} takes three sizes in µm, Z,Y,X, such as 0.2,0.065,0.065; not {voxel!r}")
    return z, y, x


def channel_optics(optics: Sequence[Any] | None) -> list[Optics]:
    return [each._asdict() if hasattr(each, "_asdict") else dict(each) for each in optics or ()]


def is_volume(
    options: Mapping[str, Any], axes: str | None = None, optics: Sequence[Any] | None = None
) -> bool:
    """`options` are the keywords that were given. A 3-D `psf` alone still means one for each channel."""
    volume, params = options.get("volume"), options.get("params")
    unset = options.get("blur", "auto") == "auto" and options.get("psf") is None
    earlier = params.get("blur") if isinstance(params, Mapping) and unset else None
    families = np.ravel(earlier.get("family", ())) if isinstance(earlier, Mapping) else ()
    stored = isinstance(earlier, Mapping) and (
        "stack" in earlier or any(name in MICROSCOPES for name in families)
    )
    if names_microscope(options.get("blur")) or stored:
        if volume is False:
            whose = "--params holds the blur of a volume" if stored else "this --blur is for volumes"
            raise UsageError(f"{whose}, so it cannot go with --no-volume")
        return True
    if volume is not None:
        return bool(volume)
    described = bool(optics) and all(map(family_in, channel_optics(optics)))
    return (
        described
        and unset
        and params is None
        and "Z" in (axes or "").upper()
        and options.get("voxel") is not None
    )


def check_options(options: Mapping[str, Any]) -> Request:
    """Refuse what is wrong whatever the stack is."""
    spec = options.get("blur")
    point = MeasuredStack(weights=np.ones((1, 1, 1), np.float32))
    return _checked(options, parse_by_channel(str(spec)) if names_microscope(spec) else [point])


def volume_request(
    options: Mapping[str, Any], stack: Stack, optics: Sequence[Any] | None, psf_voxel: Any
) -> VolumeRequest:
    described, notes = channel_optics(optics), list[str]()
    if len(described) != stack.channels:
        described = described * stack.channels if len(described) == 1 else [{}] * stack.channels
    request = _checked(options, _blurs(options, described, parse_voxel(psf_voxel, "psf_voxel"), notes))
    if len(request.models) not in (1, stack.channels):
        whose = (
            "--psf" if options.get("psf") is not None else "--params" if options.get("params") else "--blur"
        )
        raise InputError(f"{whose} has {len(request.models)} channels, and this stack has {stack.channels}")
    first: Any = request.models[0].blur
    voxel = request.settings.voxel or first.voxel

    models = []
    for channel, facts in enumerate(described):
        model = request.models[channel % len(request.models)]
        if isinstance(model.blur, Microscope):
            blur, remarks = completed(model.blur, facts, voxel, stack.frame)
            models.append(replace(model, blur=blur))
        else:
            assert isinstance(model.blur, MeasuredStack)
            models.append(replace(model, blur=model.blur.on(voxel)))
            same = models[-1].blur == model.blur
            remarks = (
                []
                if same
                else [f"resampled the PSF from voxels of {_shown(model.blur.voxel)} to {_shown(voxel)}"]
            )
        notes += remarks
    if voxel is None:
        ratio = spacing(models[0].blur.kernel(), None)[0]
        notes.append(
            f"going by the PSF, a step in z was taken as {ratio:.2g} pixels; --voxel Z,Y,X gives the true size"
        )
    if (letter := stack.axes[stack.depth_axis]) not in "Z" + UNNAMED:
        notes.append(f"the {letter} axis was taken for z")
    warnings = [
        f"the voxel is {_shown(voxel)} in the order z, y, x, so its pixels are not square; check --voxel"
    ]
    swapped = voxel is not None and voxel[0] == voxel[1] != voxel[2]
    return VolumeRequest(
        replace(request, models=models, notes=[*request.notes, *notes]),
        voxel,
        "support" not in first.options,
        warnings * swapped,
    )


def _shown(voxel: Voxel | None) -> str:
    return ",".join(f"{side:.4g}" for side in voxel or ()) + " µm"


def _blurs(
    options: Mapping[str, Any], optics: list[Optics], voxel: Voxel | None, notes: list[str]
) -> list[Blur]:
    spec, psf = options.get("blur", "auto"), options.get("psf")
    if psf is not None:
        several = isinstance(psf, list | tuple) and all(np.ndim(each) == 3 for each in psf)
        prepared = [kernel_from_stack(each) for each in (psf if several or np.ndim(psf) == 4 else [psf])]
        notes += [note for _, remarks in prepared for note in remarks]
        return [MeasuredStack.of(kernel, voxel) for kernel, _ in prepared]
    if names_microscope(spec):
        return parse_by_channel(spec)
    blur = parse_blur(spec)
    if blur.family == NoBlur.family:
        return [MeasuredStack(weights=np.ones((1, 1, 1), np.float32))]
    if not isinstance(blur, Auto) or options.get("params") is not None:
        return [blur]
    families = [family_in(channel) for channel in optics]
    if all(families) and not all(channel.get("modality") for channel in optics):
        notes.append(
            f"the file does not name its kind of microscope, so it was taken for --blur {families[0]}"
        )
    return [parse_blur(family or "auto", for_volume=True) for family in families]


def _checked(options: Mapping[str, Any], blurs: list[Blur]) -> Request:
    """Under a volume's defaults, wherever neither the user nor an earlier report has chosen."""
    options = {name: value for name, value in options.items() if value is not None}
    options["voxel"] = parse_voxel(options.get("voxel"))
    given, earlier = Settings.from_keywords(options), options.get("params")
    memory_bytes(given.memory)
    if given.linear:
        raise UsageError("--linear is for photographs; a volume's values are taken as they are")
    defaults: dict[str, Any] = {
        part: spec
        for part, spec in _DEFAULTS.items()
        if not (isinstance(earlier, Mapping) and earlier.get(part))
    }
    prior = parse_prior(options.get("prior", _DEFAULTS["prior"]))
    by_sampling = len(prior.free) > 1 or any(name in options for name in SAPG_ONLY)
    defaults |= {"nonnegative": True, "method": None if by_sampling else "held-out"}
    request = check(Settings.from_keywords({**defaults, **options, "volume": True}), blurs)
    if any(model.blur.rank != 3 for model in request.models):
        raise InputError(
            f"a volume's blur cannot be found from the stack alone, nor be a plane's; {_WHAT_TO_GIVE}"
        )
    periodic = given.boundary == "periodic"
    fast = "solver" not in options and not any(scaled_gradient.obstacle(m, periodic) for m in request.models)
    solver = scaled_gradient.NAME if fast else given.solver
    served = solver == scaled_gradient.NAME and (
        request.method_name == "held-out" or not request.models[0].prior.free
    )
    if not served and any("knee" in model.prior.values for model in request.models):
        raise UsageError(KNEE_NEEDS_DESCENT)
    refine, notes = solver == scaled_gradient.NAME if given.refine is None else given.refine, request.notes
    if refine and not request.models[0].floored:
        refine, notes = False, [*notes, no_effect("refine", "it gives back light, which needs --nonnegative")]
    return replace(
        request, settings=replace(request.settings, solver=solver, refine=refine), given=given, notes=notes
    )


def with_floor(model: Model) -> Model:
    """No light is the camera's offset, which is known only once the noise is."""
    return replace(model, floor=model.noise.values.get("offset", 0.0)) if model.floored else model
