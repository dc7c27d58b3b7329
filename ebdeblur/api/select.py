"""Rank candidate blurs for one picture."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from ebdeblur import __version__
from ebdeblur.api.restore import restore
from ebdeblur.driver.driver import Result
from ebdeblur.errors import InputError, UsageError
from ebdeblur.numerics.blas import serial_blas
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs import Blur, parse_blur
from ebdeblur.problem.blurs.varying import shares
from ebdeblur.recipes.planes.estimator import ModelEstimator
from ebdeblur.run.idle_options import idle_notes
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import check
from ebdeblur.run.stored import stored_parts
from ebdeblur.scene.group import arranged
from ebdeblur.scene.source import Source, obstacle
from ebdeblur.scene.trust.verdict import product
from ebdeblur.settings import Settings
from ebdeblur.survey.blur.choice import choose
from ebdeblur.survey.free_form.frame import reader

CRITERIA = ("evidence", "residual")
_OF_THE_PICTURE = ("axes", "mask", "weight", "jpeg_tables", "saturation", "mosaic", "lossy")
_SHAPE_THE_SPECTRUM = ("boundary", "linear")
_OF_THE_RUN = ("progress", "truth")


def select(
    array: np.ndarray, candidates: Sequence[str], criterion: str = "evidence", **options: Any
) -> dict[str, Any]:
    """Fit each candidate blur spec and return a report whose `ranking` lists them, best first.

    With "evidence" the score is the log marginal likelihood of the picture's spectrum, in nats relative to
    the best candidate's: higher is better. With "residual" (thesis algorithm 8) it is the mean of
    (y − Hx)² at the MAP x under that candidate's own estimates: lower is better. The keywords
    are `restore`'s.

    >>> select(blurred, ["disk", "motion", "gaussian:width"])["ranking"][0]["candidate"]  # doctest: +SKIP
    """
    if criterion not in CRITERIA:
        raise UsageError(f"unknown criterion {criterion!r}; choose from {', '.join(CRITERIA)}")
    if isinstance(candidates, str) or len(candidates) == 0:
        raise UsageError('give the candidates as a list of blurs, such as ["disk", "motion"]')
    if "blur" in options or any(options.get(name) is not None for name in ("psf", "params")):
        raise UsageError("the candidates are the blurs to compare, so blur, psf and params do not apply")
    blurs = [parse_blur(candidate) for candidate in candidates]
    if any(blur.family == "stars" for blur in blurs):
        raise UsageError("stars is a way to measure a PSF, and no candidate; use restore --blur stars")
    source = Source.of(array, **{name: options.get(name) for name in _OF_THE_PICTURE if name != "mosaic"})
    settings = {name: value for name, value in options.items() if name not in _OF_THE_PICTURE + _OF_THE_RUN}
    request = check(Settings.from_keywords(settings))
    group = next(
        (group for group in source.groups(request.models[0], request.settings) if not obstacle(group)), None
    )
    view = group and ModelEstimator(
        group, request, RunLog(None), source.jpeg_tables, source.lossy
    ).survey_windows(group.space.lead)
    if not (group and view and view.readable):
        raise InputError("the picture is too small or too flat to tell one blur from another")

    if criterion == "evidence":
        with serial_blas():
            choices = choose(replace(view, whole=reader(group, group.space.lead, *blurs)), blurs)
        notes = idle_notes(request.given, _SHAPE_THE_SPECTRUM, "the evidence comes from the spectrum alone")
        best = max(choice.fit.evidence for choice in choices)
        entries = [_entry(choice.fit.evidence - best, choice.blur.canonical()) for choice in choices]
    else:
        options["prior"] = options.get("prior") or "tv"
        residuals, remarks = [], []
        for candidate in candidates:
            result = restore(array, candidate, **options)
            residuals.append(_residual(source, result, request.settings.boundary == "periodic"))
            remarks.append(result.report["notes"])
        notes = [note for note in remarks[0] if all(note in others for others in remarks)]
        # All are judged on the same pixels: those that the widest kernel leaves.
        judged = np.all([np.isfinite(errors) for errors, _ in residuals], axis=0)
        if not judged.any():
            raise InputError("these blurs are too wide to leave a residual in this picture")
        entries = [
            _entry(float(np.mean(errors[judged] ** 2, dtype=float)), blur) for errors, blur in residuals
        ]
    ranking = [
        {"candidate": candidate, **entry} for candidate, entry in zip(candidates, entries, strict=True)
    ]
    ranking.sort(key=lambda entry: entry["score"], reverse=criterion == "evidence")
    return {"format": 1, "version": __version__, "criterion": criterion, "ranking": ranking, "notes": notes}


def _entry(score: float, blur: Blur) -> dict[str, Any]:
    return {"score": score, "blur": blur.describe(), "summary": blur.summary()}


def _residual(source: Source, result: Result, periodic: bool) -> tuple[np.ndarray, Blur]:
    """y − Hx, NaN where it is unknown; and the blur of the first channel."""
    blurs = [parts["blur"] for parts in stored_parts(result.report)]
    observed, restored = (arranged(array, source.axes) for array in (source.array, result.image))
    errors = np.full(restored.shape, np.nan, restored.dtype)
    for plane in np.ndindex(restored.shape[:-3]):
        blur = blurs[plane[0] * len(blurs) // len(restored)]
        if not blur.free:  # a channel with no variation has no estimates
            errors[plane] = _errors(observed[plane], restored[plane], blur, periodic)
    if (weight := product(source.verdicts)) is not None:
        weight = arranged(weight, source.axes)
        errors *= np.where(weight > 0, np.sqrt(weight, dtype=np.float32), np.nan)
    return errors, blurs[0]


def _errors(observed: np.ndarray, restored: np.ndarray, blur: Blur, periodic: bool) -> np.ndarray:
    """y − Hx for each sample of a plane; NaN wherever the kernel reaches a pixel that x lacks."""
    grid, kernel = Grid(restored.shape[:2]), blur.kernel()
    samples = np.moveaxis(restored, -1, 0)
    errors = np.moveaxis(observed, -1, 0).astype(restored.dtype)
    for node, share in shares(blur, grid.shape):
        errors -= share * grid.filter(np.nan_to_num(samples), grid.transfer(node))
    lacking = maximum_filter(
        np.isnan(samples), (1, *kernel.shape), mode="wrap" if periodic else "constant", cval=True
    )
    return np.moveaxis(np.where(lacking, np.nan, errors), 0, -1)
