"""From settings to the model that they ask for. Whatever is wrong with them is refused here, before any work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ebdeblur.errors import InputError, UsageError
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs import Auto, Blur, Measured, parse_blur
from ebdeblur.problem.blurs.free_form import Found, Free
from ebdeblur.problem.blurs.psf import prepare_psf
from ebdeblur.problem.blurs.varying import from_sheet
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.run.methods import METHODS, Method
from ebdeblur.run.stored import stored_parts, stored_photograph
from ebdeblur.run.strength import check_strength
from ebdeblur.settings import SAPG_ONLY, Settings, flag
from ebdeblur.solve.descent.solver import obstacle

_DEFAULTS = Settings()
KNEE_NEEDS_DESCENT = "the prior's knee needs a volume, with --solver scaled-gradient and --method held-out"


@dataclass(frozen=True)
class Request:
    """`models` has one entry, or one for each channel of the PSF or of the report in `params`."""

    settings: Settings
    models: list[Model]
    method_name: str
    notes: list[str]
    given: Settings  # before any default was settled

    @property
    def method(self) -> Method:
        return METHODS[self.method_name]

    @property
    def shortcuts(self) -> bool:
        """Whether the solver may spare work. A report that does not say so gives the pixels that it gave."""
        return self.settings.params is None or self.settings.params.get("solver_shortcuts") is True

    def model(self, channel: int, channels: int, rgb: bool) -> Model:
        rgb = rgb and self.models[0].prior.family != "stars"  # which has a PSF for each colour
        if _has_channels(self.settings.psf) and (rgb or len(self.models) != channels):
            have = "is RGB, whose colours share one blur" if rgb else f"has {channels}"
            raise InputError(
                f"the PSF has {len(self.models)} channels, and this picture {have}; give a 2-D PSF"
            )
        if len(self.models) not in (1, channels):
            raise InputError(
                f"--params describes {len(self.models)} channels, and this picture has {channels}"
            )
        return self.models[channel % len(self.models)]


def check(settings: Settings, blurs: list[Blur] | None = None) -> Request:
    """A volume brings its own `blurs`."""
    check_strength(settings.strength)
    notes: list[str] = []
    if blurs is None:
        blurs, notes = (
            ([parse_blur(settings.blur, for_volume=True)], [])
            if settings.psf is None
            else _measured(settings.psf)
        )
    noise, prior = (
        parse_noise(settings.noise),
        parse_prior("tv" if settings.prior is None else settings.prior),
    )
    floor = max(noise.values.get("offset", 0.0), 0.0) if settings.nonnegative else -math.inf
    models = [Model(blur, noise, prior, floor) for blur in blurs]
    if settings.params is not None:
        stored = stored_parts(settings.params)
        if 1 < len(models) != len(stored) > 1:
            raise InputError(f"the PSF has {len(models)} channels, and --params describes {len(stored)}")
        models = [
            _reusing(models[index % len(models)], stored[index % len(stored)], settings)
            for index in range(max(len(models), len(stored)))
        ]
        if models[0].blur == stored[0]["blur"]:
            models[0] = replace(models[0], photograph=stored_photograph(settings.params))
    given = settings
    if settings.refine is None:
        noise, prior = models[0].noise, models[0].prior
        settings = replace(settings, refine=noise.REFINED and not (prior.given or prior.POINT_SOURCES))
    elif settings.refine and models[0].prior.family == "sparse":
        settings = replace(settings, refine=False)
        notes.append("--refine is skipped: its blocks would spread the sources that this prior has resolved")
    request = Request(settings, models, settings.method or models[0].prior.METHODS[0], list(notes), given)
    reason = _conflict(request, models[0])
    if reason:
        raise UsageError(reason)
    return request


def _has_channels(psf: Any) -> bool:
    return isinstance(psf, np.ndarray) and np.squeeze(psf).ndim == 3


def _measured(psf: Any) -> tuple[list[Blur], list[str]]:
    prepared = [_prepared(plane) for plane in (np.squeeze(psf) if _has_channels(psf) else [psf])]
    return [blur for blur, _ in prepared], [n for _, notes in prepared for n in notes]


def _prepared(plane: Any) -> tuple[Blur, list[str]]:
    if varying := from_sheet(plane):
        return varying, []
    kernel, notes = prepare_psf(plane)
    return Measured(weights=kernel), notes


def kernel_of(report: Mapping[str, Any]) -> np.ndarray | None:
    """The kernel of a stored report's first channel; None if it could not be estimated."""
    blur = stored_parts(report)[0]["blur"]
    return None if blur.free else blur.kernel()


def _reusing(model: Model, stored: Mapping[str, Any], settings: Settings) -> Model:
    """A part left at its default is the report's. One that is named takes from the report what it leaves free."""
    parts = {}
    for part, earlier in stored.items():
        asked = getattr(model, part)
        default = (
            isinstance(asked, Auto) if part == "blur" else getattr(settings, part) == getattr(_DEFAULTS, part)
        )
        if default and not (isinstance(asked, Free) and not isinstance(earlier, Found)):
            parts[part] = earlier
        elif asked.family == earlier.family and asked.free:
            same = replace(asked, options={**earlier.options, **asked.options})
            same_form = {key.name for key in same.keys} == set(earlier.values) or len(same.free) < len(
                same.keys
            )
            parts[part] = same.settle("params", **earlier.values) if same_form else earlier
    return replace(model, **parts)


def _conflict(request: Request, model: Model) -> str | None:
    settings, prior, method = request.settings, model.prior, request.method_name
    if method not in prior.METHODS:
        return (
            f"--method {method} cannot serve --prior {prior.family}; choose from {', '.join(prior.METHODS)}"
        )
    earlier = (settings.params or {}).get("settings", {})
    if isinstance(earlier, Mapping) and earlier.get("linear", settings.linear) != settings.linear:
        return "--linear must be as in the run that wrote --params, whose estimates depend on it"
    if reason := request.method.refuse(model, settings):
        return reason
    if settings.solver == "scaled-gradient" and (need := obstacle(model, settings.boundary == "periodic")):
        return f"--solver scaled-gradient needs {need}"
    if "knee" in prior.values and model.blur.rank == 2:
        return KNEE_NEEDS_DESCENT
    if method != "sapg":
        given = (name for name in SAPG_ONLY if getattr(settings, name) != getattr(_DEFAULTS, name))
        return next((f"{flag(name)} belongs to --method sapg, not {method}" for name in given), None)
    if settings.sampler not in prior.SAMPLERS:
        return f"--sampler {settings.sampler} needs a cheap proximal map, which --prior {prior.family} lacks"
    homogeneous = prior.expected(Grid((16, 16))) is not None
    if settings.update == "exact" and not homogeneous:
        return f"--update exact needs a homogeneous prior, and {prior.family} is not one"
    if settings.thinning is not None and homogeneous:
        return f"--thinning is for the prior's own chain, which --prior {prior.family} does not need"
    return None
