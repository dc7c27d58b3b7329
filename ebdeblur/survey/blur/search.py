"""Find the parameters of a blur family that best explain a periodogram."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
import scipy.fft
from scipy import ndimage

from ebdeblur.problem.blurs import Blur, NoBlur, parse_blur
from ebdeblur.survey.blur.edges import lattice_period
from ebdeblur.survey.blur.rings import ring_diameter
from ebdeblur.survey.noise.reading import NoiseReading
from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.spectrum.terms import noise_terms, scene_terms
from ebdeblur.survey.spectrum.whittle import Fit, Whittle
from ebdeblur.survey.windows import SurveyWindows

FINE, COARSE = 48, 32  # cells across an octave: to search for a blur, and to read noise under a known one
WITHIN_REACH = 30.0  # nats behind the best at which a fit is still worth refitting with white noise
_IDEAL_BONUS = 5.0  # nats in favour of white noise and an exact blur
_LARGEST_SHARE = 0.125  # of the frame that a blur may span: a tenth, and some room
_LEAST_SEARCH = 12.0  # px, however small the frame
_CEPSTRAL_PEAKS = 4
_SHORTEST_STREAK = 2.5
_STREAK_RATIOS = (0.7, 0.85, 1.0, 1.2, 1.45)  # to the length that has the best ellipse's variance
_POINT_LIKE = 5.0  # skewness of the intensities, as of stars or spots on an empty ground
_CONTENDERS, _FINALISTS = 4, 2
_HOPELESS = 0.1  # nats a cell behind the best
_cost = attrgetter("cost")
_SCENE_SCATTER = 0.25  # of a cell's log power about a smooth curve, where the scene dominates
_NOISE_SCATTER = 0.04  # and where the noise does
_JPEG_SCATTER = 0.1  # and where the power equals that of JPEG's rounding; below it, artefacts take over


class Search:
    """Fits of any family to the periodogram of some windows. Their evidences can be compared."""

    def __init__(self, view: SurveyWindows, resolution: int = FINE, known: Blur | None = None) -> None:
        """`known`, a blur that needs no search, saves the first look that a search starts from."""
        self.view = view
        self._fits: list[tuple[Blur, Fit]] = []
        self.cells = cells = Periodogram(view.windows, view.periodic, resolution)
        cells.power += view.float_variance
        self.largest_span = max(_LARGEST_SHARE * max(cells.shape), _LEAST_SEARCH)
        self.reading = reading = NoiseReading.of(view, cells)
        square = lattice_period(view.windows[0]) if view.jpeg_table is None else None
        scene = scene_terms(cells, view.skewness > _POINT_LIKE, square)
        as_read, coloured = (noise_terms(cells, reading.visible, free) for free in (False, True))

        # A first look tells where the scene dominates, and so how closely each cell can be fitted.
        self._model = Whittle(cells, scene, as_read, np.full(len(cells.power), _SCENE_SCATTER), exact=True)
        self._pilot = self._model.improve(self._model.start(known or NoBlur()), steps=5)
        if known is None:
            self._pilot = self._searched(parse_blur("gaussian:width"))
        scatter = np.sqrt(
            (_SCENE_SCATTER * (1 - self._pilot.noise / self._pilot.power)) ** 2
            + _NOISE_SCATTER**2
            + np.minimum(_JPEG_SCATTER**2 * reading.rounding / self._pilot.power, 1)
        )
        self._model = Whittle(cells, scene, coloured, scatter, exact=False)
        self._ideal = Whittle(cells, scene, as_read, scatter, exact=True)

    def fit(self, blur: Blur) -> Fit:
        """The best fit over the free keys. It is kept, since some families start from the fits of others."""
        if not blur.free:
            return self._model.improve(self._model.start(blur, self._pilot), steps=15)
        fit = next((fit for asked, fit in self._fits if asked == blur), None)
        if fit is None:
            self._fits.append((blur, fit := self._searched(blur)))
        return fit

    def _searched(self, blur: Blur) -> Fit:
        """Scan the family's starts, then climb from the best few."""
        guesses = [blur.guess(**start) for start in self._starts(blur)]
        scanned: list[Fit] = []
        for guess in {tuple(guess.values.items()): guess for guess in guesses}.values():
            scanned.append(
                self._model.improve(self._model.start(guess, self._pilot), steps=1, move_blur=False)
            )
            if len(blur.free) == 1 and not blur.rippled and self._far_too_wide(scanned):
                break
        contenders = [self._model.improve(fit, steps=2) for fit in _promising(scanned)]
        finalists = sorted(contenders, key=_cost)[: _FINALISTS if blur.rippled or len(blur.free) == 1 else 1]
        finalists += [self._model.start(blur.guess(**start), self._pilot) for start in blur.favourites(self)]
        return max(map(self._model.improve, finalists), key=lambda fit: fit.evidence)

    def _far_too_wide(self, scanned: list[Fit]) -> bool:
        """A smooth blur's scan grows in width, and its widest kernels cost the most."""
        last, least = [fit.cost for fit in scanned[-3:]], min(map(_cost, scanned))
        return len(last) == 3 and last == sorted(last) and last[0] > least + _HOPELESS * len(self.cells.power)

    def rank(self, blurs: Sequence[Blur]) -> list[Fit]:
        """The best fit of each blur, in the order given, under whichever noise model suits it."""
        fits = [self.fit(blur) for blur in blurs]
        best = max((fit.evidence for fit in fits), default=0.0)
        return [self.simplest(fit) if fit.evidence > best - WITHIN_REACH else fit for fit in fits]

    def simplest(self, fit: Fit) -> Fit:
        """The same with white noise and an exact blur, unless the evidence is against them."""
        ideal = self.idealised(fit)
        ideal = replace(ideal, evidence=ideal.evidence + _IDEAL_BONUS)
        return ideal if ideal.evidence >= fit.evidence else fit

    def idealised(self, fit: Fit) -> Fit:
        """The nearest fit with white noise and an exact blur."""
        return self._ideal.improve(self._ideal.start(fit.blur, fit))

    def _starts(self, blur: Blur) -> list[dict[str, float]]:
        starts = list(blur.starts(self.largest_span, self))
        if blur.rippled or len(blur.free) == 1:
            return starts
        # One smooth blur is about as wide as another.
        gaps = [
            round(abs(math.log(blur.at(**start).span() / self._round.blur.span())), 6) for start in starts
        ]
        return [start for start, gap in zip(starts, gaps, strict=True) if gap == min(gaps)]

    @cached_property
    def _round(self) -> Fit:
        return self.fit(parse_blur("gaussian:width"))

    @cached_property
    def _ellipse(self) -> Fit:
        return self.fit(parse_blur("gaussian"))

    def _cepstrum(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ripples that a fit leaves unexplained, by lag; and the lags, down and across."""
        power = self.cells.spread(fit.power)
        ratio = self.cells.spectrum / np.where(power > 0, power, np.inf)
        excess = np.log(np.clip(ratio, 0.02, 20)) + np.float32(np.euler_gamma)  # zero on average, if it fits
        ripples = scipy.fft.irfft2(excess * self.cells.spread(1 - fit.noise / fit.power), self.cells.shape)
        down, across = (min(math.ceil(self.largest_span), side // 2) for side in self.cells.shape)
        y, x = np.mgrid[-down : down + 1, -across : across + 1]
        return ripples[y, x], y, x

    @cached_property
    def diameter(self) -> float | None:
        return ring_diameter(self.cells, self.reading.visible, self.largest_span)

    @cached_property
    def streaks(self) -> list[tuple[float, float]]:
        """Where the cepstrum dips, as evenly spaced zeros make it; and along the blur's long axis."""
        ripples, y, x = self._cepstrum(self._ellipse)
        lengths, angles = np.hypot(y, x), np.degrees(np.arctan2(-y, x))
        dips = (ripples == ndimage.minimum_filter(ripples, 3)) & (lengths >= _SHORTEST_STREAK)
        dips &= (angles >= 0) & (angles < 180)
        deepest = np.argsort(ripples[dips])[:_CEPSTRAL_PEAKS]
        along, beside, angle = (self._ellipse.blur[name] for name in ("width_x", "width_y", "angle"))
        uniform = math.sqrt(12) * max(along, beside)
        return [
            *zip(lengths[dips][deepest], angles[dips][deepest], strict=True),
            *((uniform * ratio, angle + 90 * (beside > along)) for ratio in _STREAK_RATIOS),
        ]


def _promising(scanned: list[Fit]) -> list[Fit]:
    """The best of a scan, and its best dips, so that one broad valley cannot take every place."""
    costs = np.array([fit.cost for fit in scanned])
    order = np.argsort(costs)
    dips = order[(costs == ndimage.minimum_filter1d(costs, 3))[order]]
    return [scanned[index] for index in np.union1d(order[:_CONTENDERS], dips[:_CONTENDERS])]
