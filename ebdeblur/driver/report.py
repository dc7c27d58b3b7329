"""The report of a run: what was found, which stage found it, and how far to trust it."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ebdeblur import __version__
from ebdeblur.errors import InputError
from ebdeblur.estimate.task import Estimate
from ebdeblur.problem.model import PARTS, Model
from ebdeblur.run.log import RunLog
from ebdeblur.run.request import Request
from ebdeblur.run.stored import for_each_channel, merged
from ebdeblur.settings import Settings

FORMAT = 1
_ALWAYS_SHOWN = ("boundary", "sampler", "solver", "linear", "nonnegative", "refine")
_NEVER_SHOWN = (*PARTS, "psf", "params", "seed", "threads", "method")


def in_file_units(estimate: Estimate, scale: float) -> Estimate:
    errors = {
        name: error / scale ** estimate.model.unit(name) for name, error in estimate.standard_error.items()
    }
    return Estimate(estimate.model.rescaled(1 / scale), estimate.converged, errors)


def build_report(
    request: Request, channels: list[str], estimates: list[Estimate], log: RunLog, solved: bool
) -> dict[str, Any]:
    models = [estimate.model for estimate in estimates]
    strength = float(request.settings.strength)
    sources = [
        {
            f"{part}.{key.name}": piece.source[key.name]
            for part, piece in model.parts()
            for key in piece.keys
            if key.name in piece.source
        }
        for model in models
    ]
    return {
        "format": FORMAT,
        "version": __version__,
        "seed": int(request.settings.seed),
        "summary": _summary(models) + f"; strength {strength:g}" * (strength != 1),
        "channels": channels,
        **{part: merged([getattr(model, part).describe() for model in models]) for part in PARTS},
        **({"photograph": asdict(models[0].photograph)} if models[0].photograph else {}),
        "source": merged(sources),
        **merged([{"blur_rule": rule} for rule in _rules(log, len(models))] if log.blur_rules else []),
        "standard_error": merged(_shared_blur_errors(estimates)),
        "converged": solved and all(estimate.converged for estimate in estimates),
        **({"fallbacks": log.fallbacks} if log.fallbacks else {}),
        "warnings": log.warnings,
        "notes": log.notes,
        "settings": {"method": request.method_name, **_shown(request.settings)},
        "solver_shortcuts": request.shortcuts,
    }


def _rules(log: RunLog, channels: int) -> list[str | None]:
    """The colours of a picture share the blur, and so the rule, of one of them."""
    rules = log.blur_rules
    return [rules.get(channel) for channel in range(channels)] if len(rules) > 1 else list(rules.values())


def _estimated(model: Model) -> list[str]:
    sources = (
        (f"{part}.{name}", source) for part, piece in model.parts() for name, source in piece.source.items()
    )
    return [name for name, source in sources if source not in ("given", "params", "file", "default")]


def _shared_blur_errors(estimates: list[Estimate]) -> list[dict[str, Any]]:
    """None where the stage gives none. A blur found on one channel and used by its fellows has one."""
    errors = [dict.fromkeys(_estimated(estimate.model)) | estimate.standard_error for estimate in estimates]
    for own, estimate in zip(errors, estimates, strict=True):
        for other in estimates:
            if other.model.blur == estimate.model.blur:
                own |= {
                    name: error for name, error in other.standard_error.items() if name.startswith("blur.")
                }
    return errors


def _shown(settings: Settings) -> dict[str, Any]:
    values = {
        f.name: (getattr(settings, f.name), f.default) for f in fields(settings) if f.name not in _NEVER_SHOWN
    }
    return {
        name: value for name, (value, default) in values.items() if name in _ALWAYS_SHOWN or value != default
    }


def _summary(models: list[Model]) -> str:
    if any(model.free for model in models):
        if all(model.free for model in models):
            return "nothing estimated"
        models = [model for model in models if not model.free]
    words = [for_each_channel([model.blur.summary() for model in models])]
    words[0] += models[0].photograph.summary() if models[0].photograph else ""
    for part in ("noise", "prior"):
        pieces = [getattr(model, part) for model in models]
        for key in pieces[0].keys:
            label = "noise" if key.name == getattr(pieces[0], "SPREAD", None) else key.name
            numbers = [f"{float(f'{piece[key.name]:.3g}'):g}" for piece in pieces]
            words.append(f"{label} {for_each_channel(numbers)}")
    return "; ".join(words)


def checked_truth(truth: np.ndarray, array: np.ndarray) -> np.ndarray:
    truth = np.asarray(truth)
    if truth.shape != array.shape:
        raise InputError(f"the truth has shape {truth.shape}, and the picture {array.shape}")
    if truth.dtype.kind in "ui" and array.dtype.kind in "ui" and truth.dtype.itemsize != array.dtype.itemsize:
        raise InputError(f"the truth is {truth.dtype} and the picture {array.dtype}, so their units differ")
    return truth


def quality(truth: np.ndarray, before: np.ndarray, after: np.ndarray) -> dict[str, float | None]:
    """PSNR in dB. The peak is an 8- or 16-bit type's largest value, else the truth's range."""
    small_integers = truth.dtype.kind == "u" and truth.dtype.itemsize <= 2
    peak = (
        float(np.iinfo(truth.dtype).max)
        if small_integers
        else float(np.nanmax(truth)) - float(np.nanmin(truth))
    )
    first, last = (_psnr(truth, image, peak) for image in (before, after))
    gain = None if first is None or last is None else last - first
    return {"psnr": last, "input_psnr": first, "gain": gain, "peak": peak}


def _psnr(truth: np.ndarray, image: np.ndarray, peak: float) -> float | None:
    total = count = 0.0
    for true_line, line in zip(truth, image, strict=True):  # a line at a time keeps the memory flat
        error = np.subtract(line, true_line, dtype=float)
        error = error[np.isfinite(error)]
        total, count = total + float(np.square(error).sum()), count + error.size
    return 10 * math.log10(peak**2 * count / total) if total > 0 and peak > 0 else None
