"""Every way of choosing θ on one picture whose truth is known, beside the best θ that there is."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from ebdeblur.api.restore import estimate_parameters, restore
from ebdeblur.driver.driver import Result
from ebdeblur.driver.report import checked_truth
from ebdeblur.errors import DivergedError, InputError, UsageError
from ebdeblur.problem.priors import parse_prior
from ebdeblur.problem.priors.base import Prior
from ebdeblur.run.idle_options import RESTORING
from ebdeblur.scene.group import checked_axes
from ebdeblur.settings import MYULA_ONLY, SAPG_ONLY, Settings, flag

ORACLE = "oracle"
_OWN_OPTIONS = {"sapg": (*SAPG_ONLY, *MYULA_ONLY), "sugar": ("risk",)}
_CURVE_POINTS = 9
_MARGIN = math.log(2.5)  # of the curve, past the outermost method
_EXTENSIONS = 8  # further margins, while the error still falls at an end
_ORACLE_TOLERANCE = 0.03  # on log θ


@dataclass(frozen=True)
class Comparison:
    report: dict[str, Any]  # "methods" holds the table's rows and "curve" the error against θ
    images: dict[str, np.ndarray]  # by method, with "oracle", "input" and "truth"
    axes: str  # of those images

    def table(self) -> str:
        report = self.report
        rows: list[tuple[str, ...]] = [("method", report["key"], "MSE (dB)", "PSNR (dB)", "seconds", "")]
        for row in ({"method": "input", **report["baseline"]}, *report["methods"]):
            numbers = (("theta", ".3g"), ("mse_db", ".2f"), ("psnr", ".2f"), ("seconds", ".2f"))
            cells = ("-" if row.get(name) is None else format(row[name], style) for name, style in numbers)
            rows.append((row["method"], *cells, "" if row.get("converged", True) else "not converged"))
        lines = ["{:<12}{:>11}{:>11}{:>11}{:>9}  {}".format(*row).rstrip() for row in rows]
        return "\n".join(
            lines + [f"{method} left out: {reason}" for method, reason in report["skipped"].items()]
        )


def compare(array: np.ndarray, truth: np.ndarray, **options: Any) -> Comparison:
    """Restore with each method that suits the model, and with the oracle: the θ nearest to the truth.

    The keywords are `restore`'s. The blur and the noise are estimated once and then shared, so that only the
    choice of θ differs. With several weights or channels, the curve and the oracle scale all of the best
    method's weights by one factor.
    """
    for name in ("method", "uncertainty", "strength"):
        if options.pop(name, None):
            raise UsageError(f"compare runs every method for its error alone, so it takes no {flag(name)}")
    options["prior"] = options.get("prior") or "tv"
    prior = parse_prior(options["prior"])
    weights = [key.name for key in prior.free if key.unit < 0]
    if not weights:
        raise UsageError("compare needs a prior with a theta left to choose, such as --prior tv")
    array = np.asarray(array)
    truth = checked_truth(truth, array)
    own = {
        method: {n: options.pop(n) for n in names if n in options} for method, names in _OWN_OPTIONS.items()
    }
    Settings(method="sugar", **own["sugar"])  # a misspelt risk is an error, not a reason to leave SUGAR out
    if options.get("params"):
        options["params"] = _without(options["params"], "prior")
    survey = estimate_parameters(array, **_without(options, *RESTORING), **own["sapg"]).report
    if survey["prior"].get(weights[0]) is None or None in np.ravel(survey["prior"][weights[0]]):
        raise InputError(f"there is nothing to compare: {survey['warnings'][0]}")

    shared = {
        **_without(options, "blur", "psf", "noise"),
        "truth": truth,
        "params": _without(survey, "prior"),
    }
    results, seconds, skipped = {}, {}, {}
    for method in Prior.METHODS:
        started = time.perf_counter()
        try:
            results[method] = restore(array, method=method, **shared, **own.get(method, {}))
        except (UsageError, DivergedError) as error:
            skipped[method] = str(error)
        seconds[method] = time.perf_counter() - started
    if not results:
        raise InputError(f"no method gave a result: {next(iter(skipped.values()))}")

    started = time.perf_counter()
    curve = _Curve(array, _without(shared, "prior"), min(results.values(), key=_error), weights)
    results[ORACLE] = curve.search([_theta(result, weights[0]) for result in results.values()])
    seconds[ORACLE] = time.perf_counter() - started

    quality = results[ORACLE].report["quality"]
    rows = [_row(method, result, weights[0], seconds[method]) for method, result in results.items()]
    own_warnings = (f"{row['method']}: {text}" for row in rows for text in row["warnings"])
    report = {
        **{name: survey[name] for name in ("format", "version", "seed", "blur", "noise", "notes")},
        "prior": prior.family,
        "key": weights[0],
        "baseline": {"mse_db": _mse_db(quality, "input_psnr"), "psnr": quality["input_psnr"]},
        "methods": rows,
        "skipped": skipped,
        "curve": curve.points(),
        "warnings": [
            *survey["warnings"],
            *(w for w in own_warnings if w.split(": ", 1)[1] not in survey["warnings"]),
        ],
    }
    images = {"input": array, "truth": truth, **{method: result.image for method, result in results.items()}}
    return Comparison(report, images, checked_axes(array, options.get("axes")))


class _Curve:
    """The error of the MAP as the weights of one result are scaled together."""

    def __init__(
        self, array: np.ndarray, options: dict[str, Any], centre: Result, weights: list[str]
    ) -> None:
        self._array, self._options, self._weights = array, options, weights
        self._prior, self._theta = centre.report["prior"], _theta(centre, weights[0])
        self._errors, self._best = {0.0: _error(centre)}, centre

    def search(self, marks: list[float]) -> Result:
        """Draw the curve past all of these θ, and return the result at its lowest point."""
        low, high = (math.log(pick(marks) / self._theta) for pick in (min, max))
        for shift in np.linspace(low - _MARGIN, high + _MARGIN, _CURVE_POINTS).tolist():
            self._at(shift)
        for _ in range(_EXTENSIONS):
            shifts = sorted(self._errors)
            lowest = min(range(len(shifts)), key=lambda index: self._errors[shifts[index]])
            if 0 < lowest < len(shifts) - 1:
                between = shifts[lowest - 1], shifts[lowest + 1]
                scipy.optimize.minimize_scalar(self._at, bounds=between, options={"xatol": _ORACLE_TOLERANCE})
                break
            self._at(shifts[lowest] + (_MARGIN if lowest else -_MARGIN))
        return self._best

    def points(self) -> dict[str, list[float]]:
        shifts = sorted(self._errors)
        return {
            "theta": [self._theta * math.exp(s) for s in shifts],
            "mse_db": [self._errors[s] for s in shifts],
        }

    def _at(self, shift: float) -> float:
        scaled = {name: np.multiply(self._prior[name], math.exp(shift)).tolist() for name in self._weights}
        params = {**self._options["params"], "prior": {**self._prior, **scaled}}
        result = restore(self._array, **{**self._options, "params": params})
        self._errors[float(shift)], self._best = _error(result), min(self._best, result, key=_error)
        return _error(result)


def _row(method: str, result: Result, key: str, seconds: float) -> dict[str, Any]:
    report = result.report
    return {
        "method": method,
        "theta": _theta(result, key),
        "prior": report["prior"],
        "mse_db": _error(result),
        "psnr": report["quality"]["psnr"],
        "seconds": seconds,
        "converged": report["converged"],
        "warnings": report["warnings"],
    }


def _theta(result: Result, key: str) -> float:
    """The first channel's."""
    return float(np.ravel(result.report["prior"][key])[0])


def _error(result: Result) -> float:
    error = _mse_db(result.report["quality"], "psnr")
    if error is None:
        raise InputError("the truth is flat or has no finite pixel, so there is no error to compare")
    return error


def _mse_db(quality: dict[str, Any], psnr: str) -> float | None:
    return None if quality[psnr] is None else 20 * math.log10(quality["peak"]) - quality[psnr]


def _without(entries: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if name not in names}
