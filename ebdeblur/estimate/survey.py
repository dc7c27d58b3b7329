"""A first look at one channel: which blur, and how much noise of what colour. SAPG starts from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ebdeblur.estimate.blur_search import Search
from ebdeblur.estimate.noise_level import block_coefficients, quiet_variance
from ebdeblur.estimate.periodogram import Periodogram
from ebdeblur.estimate.spectral_terms import noise_terms, scene_terms
from ebdeblur.estimate.whittle import Whittle
from ebdeblur.model.blurs import Auto, Blur, NoBlur, parse_blur
from ebdeblur.model.noise_colour import NoiseColour

AUTO_CANDIDATES = ("none", "gaussian:width", "disk", "motion", "moffat")


@dataclass(frozen=True)
class Evidence:
    """The pixels of one channel to estimate from, and what their file says of them."""

    windows: Sequence[np.ndarray]  # float32; NaN is unobserved
    periodic: bool = False
    quantum: float = 0.0  # the size of one integer level; 0 for floats
    jpeg_table: np.ndarray | None = None
    overview: np.ndarray | None = None  # a large frame, block-averaged
    overview_factor: int = 1


@dataclass(frozen=True)
class Survey:
    """Every key of `blur` has a value; those still free, and σ within its bounds, are SAPG's to refine."""

    blur: Blur
    sigma: float
    sigma_bounds: tuple[float, float]
    colour: NoiseColour | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def survey(evidence: Evidence, blur: Blur, sigma: float | None) -> Survey:
    """Settle what the spectrum can. `sigma` is the user's value, if given."""
    searching = isinstance(blur, Auto) or bool(blur.free)
    cells = Periodogram(evidence.windows, evidence.periodic, 48 if searching else 32)
    variance = max(
        quiet_variance(block_coefficients(evidence.windows)) or 1.0, evidence.quantum**2 / 12, 1e-6
    )
    noise = noise_terms(cells, variance, 0.3, coloured=False)
    if searching:
        search = Search(cells, noise)
        candidates = map(parse_blur, AUTO_CANDIDATES) if isinstance(blur, Auto) else [blur]
        fit = max(map(search.fit, candidates), key=lambda fit: fit.evidence)
        if isinstance(blur, Auto) and fit.blur.span() < 2.5:
            blur = NoBlur()
        elif "support" in blur.options:
            blur = fit.blur
        else:
            blur = fit.blur.settle("spectrum", **fit.blur.canonical().values)
    else:
        model = Whittle(cells, scene_terms(cells), noise)
        fit = model.improve(model.start(blur))
    if sigma is not None:
        return Survey(blur, sigma, (sigma, sigma))
    sigma = math.sqrt(fit.noise[0] if blur.span() > 3 else variance)
    return Survey(blur, sigma, (0.95 * sigma, 1.05 * sigma))
