"""Find the parameters of a blur family that best explain a periodogram."""

import math
from collections.abc import Iterable
from functools import cached_property
from operator import attrgetter

import numpy as np
import scipy.fft
from scipy import ndimage

from ebdeblur.estimate.evidence import Evidence
from ebdeblur.estimate.noise_level import (
    BAND_FREQUENCIES,
    block_coefficients,
    block_spectrum,
    jpeg_error,
    quiet_spectrum,
    quiet_variance,
)
from ebdeblur.estimate.periodogram import Periodogram
from ebdeblur.estimate.spectral_terms import noise_terms, scene_terms
from ebdeblur.estimate.whittle import Fit, Whittle
from ebdeblur.model.blurs import Blur, NoBlur, parse_blur

FINE, COARSE = 48, 32  # cells across an octave: to search for a blur, and to read noise under a known one
_LARGEST_SHARE = 0.125  # of the frame that a blur may span: a tenth, and some room
_LEAST_SEARCH = 12.0  # px, however small the frame
_CEPSTRAL_PEAKS = 4
_SHORTEST_STREAK = 2.5
_STREAK_RATIOS = (0.7, 0.85, 1.0, 1.2, 1.45)  # to the length that has the best ellipse's variance
_POINT_LIKE = 5.0  # skewness of the intensities, as of stars or spots on an empty ground
_CONTENDERS, _FINALISTS = 6, 2
_cost = attrgetter("cost")
_SCENE_SCATTER = 0.25  # of a cell's log power about a smooth curve, where the scene dominates
_NOISE_SCATTER = 0.04  # and where the noise does
_JPEG_SCATTER = 0.1  # and where the power equals that of JPEG's rounding; below it, artefacts take over
_CLEAR_COLOUR = 4.0  # ratio of powers; faint texture alone tilts a quiet spectrum by up to 3
_LEAST_NOISE = 1e-4  # of the contrast: a noiseless picture still needs a σ, and float32 a condition number


class Search:
    """Fits of any family to the periodogram of some evidence. Their evidences can be compared."""

    def __init__(self, evidence: Evidence, resolution: int = FINE, known: Blur | None = None) -> None:
        """`known`, a blur that needs no search, saves the first look that a search starts from."""
        self.cells = cells = Periodogram(evidence.windows, evidence.periodic, resolution)
        self.largest_span = max(_LARGEST_SHARE * max(cells.shape), _LEAST_SEARCH)
        self.evidence = evidence
        self.blocks = block_coefficients(evidence.windows)
        self.least_variance = max(evidence.quantum**2 / 12, (_LEAST_NOISE * evidence.contrast) ** 2)
        quiet = quiet_variance(self.blocks)
        self.quiet_variance = max(np.median(cells.power) / 4 if quiet is None else quiet, self.least_variance)
        self._floor, self._artefacts = np.zeros(len(cells.power), np.float32), np.zeros(1)
        self.quiet_power = None
        bands = quiet_spectrum(self.blocks) if evidence.jpeg_table is None else None
        self.has_plain_noise = bands is not None
        if bands is not None and bands.max() > _CLEAR_COLOUR * bands.min():
            self.quiet_power = np.exp(np.interp(cells.radius, BAND_FREQUENCIES, np.log(bands)))
        if evidence.jpeg_table is not None:
            self._floor = block_spectrum(jpeg_error(self.blocks, evidence.jpeg_table), cells.fy, cells.fx)
            self.quiet_variance = max(self.quiet_variance, float(np.median(self._floor)))
            self._artefacts = block_spectrum(evidence.jpeg_table**2 / 12, cells.fy, cells.fx)
        cells.power += (_LEAST_NOISE * evidence.contrast) ** 2
        self._scene = scene_terms(cells, evidence.skewness > _POINT_LIKE)
        self._scatter = np.full(len(cells.power), _SCENE_SCATTER)
        self._pilot: Fit | None = None
        self.model = self.whittle(ideal=evidence.jpeg_table is None and self.quiet_power is None)
        self._pilot = self.model.improve(self.model.start(known or NoBlur()), steps=5)
        if known is None:
            self._pilot = self.fit(parse_blur("gaussian:width"))
        power = self._pilot.power
        self._scatter = np.sqrt(
            (_SCENE_SCATTER * (1 - self._pilot.noise / power)) ** 2
            + _NOISE_SCATTER**2
            + np.minimum(_JPEG_SCATTER**2 * self._artefacts / power, 1)
        )
        self.model, self._ideal = self.whittle(ideal=False), self.whittle(ideal=True)

    def whittle(self, ideal: bool) -> Whittle:
        """The `ideal` model has white noise and an exact blur."""
        noise = noise_terms(
            self.cells,
            self.quiet_variance,
            not ideal,
            self._floor,
            self.quiet_power,
            0.3 if self.evidence.jpeg_table is None else 1.5,
        )
        return Whittle(self.cells, self._scene, noise, self._scatter, exact=ideal)

    def fit(self, blur: Blur, hints: Iterable[Blur] = ()) -> Fit:
        """The best fit over the free keys: scan the family's starts, then climb from the best few."""
        if not blur.free:
            return self.model.improve(self.model.start(blur, self._pilot))
        guesses = [blur.guess(**start) for start in (*self._starts(blur), *(hint.values for hint in hints))]
        scanned = [
            self.model.improve(self.model.start(guess, self._pilot), steps=1, move_blur=False)
            for guess in {tuple(guess.values.items()): guess for guess in guesses}.values()
        ]
        contenders = [self.model.improve(fit, steps=2) for fit in sorted(scanned, key=_cost)[:_CONTENDERS]]
        finalists = sorted(contenders, key=_cost)[: _FINALISTS if blur.rippled else 1]
        return max(map(self.model.improve, finalists), key=lambda fit: fit.evidence)

    def idealised(self, fit: Fit) -> Fit:
        """The nearest fit with white noise and an exact blur."""
        return self._ideal.improve(self._ideal.start(fit.blur, fit))

    def _starts(self, blur: Blur) -> list[dict[str, float]]:
        starts = list(blur.starts(self.largest_span, lambda: self._streaks))
        if blur.rippled or not (self._pilot and self._pilot.blur.span()):
            return starts
        # One smooth blur is about as wide as another.
        gaps = [
            round(abs(math.log(blur.at(**start).span() / self._pilot.blur.span())), 6) for start in starts
        ]
        return [start for start, gap in zip(starts, gaps, strict=True) if gap == min(gaps)]

    @cached_property
    def ellipse(self) -> Fit:
        return self.fit(parse_blur("gaussian"))

    def cepstrum(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ripples that a fit leaves unexplained, by lag; and the lags, down and across."""
        power = self.cells.spread(fit.power)
        ratio = self.cells.spectrum / np.where(power > 0, power, np.inf)
        excess = np.log(np.clip(ratio, 0.02, 20)) + np.float32(np.euler_gamma)  # zero on average, if it fits
        ripples = scipy.fft.irfft2(excess * self.cells.spread(1 - fit.noise / fit.power), self.cells.shape)
        down, across = (min(math.ceil(self.largest_span), side // 2) for side in self.cells.shape)
        y, x = np.mgrid[-down : down + 1, -across : across + 1]
        return ripples[y, x], y, x

    @cached_property
    def _streaks(self) -> list[tuple[float, float]]:
        """Where the cepstrum dips, as evenly spaced zeros make it; and along the blur's long axis."""
        ripples, y, x = self.cepstrum(self.ellipse)
        lengths, angles = np.hypot(y, x), np.degrees(np.arctan2(-y, x))
        dips = (ripples == ndimage.minimum_filter(ripples, 3)) & (lengths >= _SHORTEST_STREAK)
        dips &= (angles >= 0) & (angles < 180)
        deepest = np.argsort(ripples[dips])[:_CEPSTRAL_PEAKS]
        along, beside, angle = (self.ellipse.blur[name] for name in ("width_x", "width_y", "angle"))
        uniform = math.sqrt(12) * max(along, beside)
        return [
            *zip(lengths[dips][deepest], angles[dips][deepest], strict=True),
            *((uniform * ratio, angle + 90 * (beside > along)) for ratio in _STREAK_RATIOS),
        ]
