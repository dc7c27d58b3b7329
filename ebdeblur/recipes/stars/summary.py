"""What a report says of a frame's stars."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ebdeblur.run.stored import for_each_channel, merged


def with_star_facts(report: dict[str, Any], channels: Mapping[int, dict[str, Any]]) -> dict[str, Any]:
    """With the entry `stars`, and a summary that starts with it. Any other picture's report stays as it is."""
    if not channels:
        return report
    facts = merged([channels.get(number, {}) for number in range(len(report["channels"]))])
    return _summarised({**report, "stars": facts})


def with_arcseconds(report: Mapping[str, Any], per_pixel: float) -> dict[str, Any]:
    if "stars" not in report:
        return dict(report)
    return _summarised({**report, "stars": {**report["stars"], "arcsec_per_pixel": per_pixel}})


def _summarised(report: dict[str, Any]) -> dict[str, Any]:
    facts, (blur, *rest) = report["stars"], report["summary"].split("; ")
    if "used" in facts and report["blur"]["family"] == "psf":
        blur = f"PSF from {_listed(facts['used'], 'd')} stars" + ", varying over the frame" * (
            "field" in report["blur"]
        )
        if "fwhm_before" not in facts:  # another prior draws them as it may
            blur += f", FWHM {_listed(facts['major'], '.1f')} by {_listed(facts['minor'], '.1f')} px"
    if "fwhm_before" in facts:
        widths = _change(facts, 1, ".1f", "px")
        if "arcsec_per_pixel" in facts:
            widths += f" ({_change(facts, facts['arcsec_per_pixel'], '.2f', 'arcsec')})"
        found = [f"{_listed(facts['found'], 'd')} stars redrawn"] if "found" in facts else []
        others = [
            part for part in rest if not part.lower().startswith("fwhm") and not part.endswith("redrawn")
        ]
        drawn = np.any(facts.get("found", True))
        rest = [*[f"FWHM {widths}"] * bool(drawn), *found, *others]
    return {**report, "summary": "; ".join([blur, *rest])}


def _change(facts: Mapping[str, Any], factor: float, form: str, unit: str) -> str:
    before, after = (_listed(facts[name], form, factor) for name in ("fwhm_before", "fwhm_after"))
    return f"{before} to {after} {unit}"


def _listed(values: Any, form: str, factor: float = 1) -> str:
    words = [format(value * factor, form) for value in np.ravel(values).tolist() if value is not None]
    return for_each_channel(words)
