"""Settle what `stars` means for one picture, and choose it for a star field when no prior is given."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ebdeblur.errors import UsageError
from ebdeblur.problem.blurs import Auto, Blur
from ebdeblur.problem.blurs.stars import FromStars
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.priors.stars import StarsAndSky
from ebdeblur.recipes.stars.recognition import may_be_sky
from ebdeblur.recipes.stars.windows import windows_of
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import Request, check
from ebdeblur.scene.group import Group, arranged, working_units
from ebdeblur.scene.source import Source, obstacle
from ebdeblur.scene.trust.verdict import product
from ebdeblur.settings import Settings

if TYPE_CHECKING:
    from ebdeblur.recipes.stars.psf.candidates import Candidates

_MISMATCH = 1.25  # the ratio of widths from which a given PSF is not that of the stars
_STEPS_IN_A_SNAPSHOT = 0.002  # eight bits are more often a street at night than the sky, and must show more
_JPEG = "a JPEG or the like is not linear in the light; start from the frame as it was before any stretch"
_RINGS = "can draw rings and terraces round stars"


def for_star_field(source: Source, request: Request, log: RunLog) -> Request:
    """The same request for any other picture. The rest of this folder loads only for one that may be sky."""
    model = request.models[0]
    asked = isinstance(model.blur, FromStars) or isinstance(model.prior, StarsAndSky)
    if not asked and not may_be_sky(_plane(source)):
        return request
    from ebdeblur.recipes.stars.psf.candidates import NoStars, Unlike

    log.progress("survey", 0, None)
    groups = list(map(centred, source.groups(replace(model, prior=parse_prior("stars")), request.settings)))
    street = source.array.dtype == np.uint8 and not may_be_sky(_plane(source), _STEPS_IN_A_SNAPSHOT)
    jpeg = bool(source.jpeg_tables or source.lossy) and not (asked or request.settings.linear)
    try:
        stars = [_stars(group) for group in groups]
    except NoStars as failure:
        sky = (failure.sky or jpeg) and (isinstance(failure, Unlike) or not street)
        return _without_stars(request, log, _JPEG if jpeg else str(failure), sky)
    if jpeg or (street and not asked):
        return _without_stars(request, log, _JPEG, not street)
    request = _with_prior(request, log, groups[0], stars[0])
    model = request.models[0]
    if isinstance(model.blur, FromStars) or (model.blur.unknown and isinstance(model.prior, StarsAndSky)):
        return _with_psf(request, log, groups, stars)
    return request


def star_psfs(
    array: np.ndarray, saturation: float | None = None, weight: np.ndarray | None = None
) -> list[Blur]:
    """The PSF that the stars of a grey or RGB picture show, for each colour. An `InputError` says why there is none."""
    from ebdeblur.recipes.stars.psf.measure import psfs_of

    source, request = Source.of(array, saturation=saturation, weight=weight), check(Settings(prior="stars"))
    group = centred(source.groups(request.models[0], request.settings)[0])
    return [psf.blur for psf in psfs_of(group, _stars(group), None)]


def centred(group: Group) -> Group:
    """Less its mean, so that single precision resolves the noise on any pedestal."""
    return replace(group, offset=working_units(group.pixels, product(group.verdicts), group.white)[0])


def _plane(source: Source) -> np.ndarray:
    """The middle plane of the first channel; of a colour picture, its green."""
    planes = arranged(source.array, source.axes)[0]
    return planes[(*(length // 2 for length in planes.shape[:-3]), ..., planes.shape[-1] // 2)]


def _stars(group: Group) -> "Candidates":
    from ebdeblur.recipes.stars.psf.candidates import NoStars, psf_stars

    if reason := obstacle(group):
        raise NoStars(reason, sky=False)
    return psf_stars(windows_of(group, group.space.lead))


def _prior_is_open(settings: Settings) -> bool:
    return settings.prior is None and not (settings.params or {}).get("prior")


def _without_stars(request: Request, log: RunLog, reason: str, sky: bool) -> Request:
    model, given = request.models[0], request.given
    points = isinstance(model.prior, StarsAndSky)
    if points and not model.blur.unknown:
        return request
    if points or isinstance(model.blur, FromStars):
        given = replace(given, blur="auto") if isinstance(model.blur, FromStars) else given
        request = check(replace(given, prior="tv", method=None) if points else given)
        log.warn(
            f"the stars give no PSF: {reason}. The blur was read from the spectrum instead"
            + ", under --prior tv; with --psf, --prior stars needs no stars of its own" * points
        )
    elif sky and _prior_is_open(given):
        log.note(f"it is restored as an ordinary picture, and not as a star field: {reason}")
    return request


def _with_prior(request: Request, log: RunLog, group: Group, stars: "Candidates") -> Request:
    """With `stars` for its prior, if none was given and nothing speaks against it."""
    model = request.models[0]
    mismatch = _mismatch(request.models[group.space.lead % len(request.models)].blur, stars)
    if isinstance(model.prior, StarsAndSky):
        log.warn(*[f"{mismatch}; --blur stars measures it"] * bool(mismatch))
        return request
    if not _prior_is_open(request.given):
        if model.blur.unknown or model.blur.size() > 1:
            log.note(f"this is a star field, for which --prior stars is made; {model.prior.family} {_RINGS}")
        return request
    if len(group.planes) > 1:
        mismatch = "the planes of a stack may differ in their seeing"
    try:
        chosen = check(replace(request.given, prior="stars"))
    except UsageError as conflict:
        chosen, mismatch = request, str(conflict)
    if not mismatch:
        return chosen
    if model.blur.unknown or model.blur.size() > 1:
        log.note(f"this star field gets --prior tv, which {_RINGS}, and not --prior stars: {mismatch}")
    return request


def _mismatch(blur: Blur, stars: "Candidates") -> str | None:
    from ebdeblur.recipes.stars.points.profile import Profile

    if blur.unknown:
        return None
    fwhm = Profile.of(blur.kernel()).fwhm
    if 1 / _MISMATCH < fwhm / stars.fwhm < _MISMATCH:
        return None
    return f"the PSF has a FWHM of {fwhm:.1f} px, and the stars of {stars.fwhm:.1f} px"


def _with_psf(request: Request, log: RunLog, groups: list[Group], stars: list["Candidates"]) -> Request:
    from ebdeblur.recipes.stars.psf.measure import measure_psf, nearest_of_family, psfs_of

    model, psfs = request.models[0], []
    support = int(model.blur.options.get("support", 0)) if isinstance(model.blur, Auto) else None
    for group, found in zip(groups, stars, strict=True):
        if isinstance(model.prior, StarsAndSky):
            psfs += psfs_of(group, found, support)
        else:  # under any other prior the colours share a blur
            psfs += [measure_psf(windows_of(group, group.space.lead), found, support)] * len(
                group.space.names
            )
    models = []
    for channel, psf in enumerate(psfs):
        asked = request.model(channel, len(psfs), rgb=False)
        blur = psf.blur if isinstance(asked.blur, Auto) else nearest_of_family(asked.blur, psf)
        models.append(replace(asked, blur=blur))
        log.stars[channel] = psf.describe()
        if isinstance(asked.blur, Auto):
            log.blur_rules[channel] = "stars"
    return replace(request, models=models)
