"""Find the parameters of a blur family that best explain a periodogram."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.fft
from scipy import ndimage

from ebdeblur.estimate.periodogram import Periodogram
from ebdeblur.estimate.spectral_terms import Terms, scene_terms
from ebdeblur.estimate.whittle import Fit, Whittle
from ebdeblur.model.blurs import Blur, NoBlur, Streak, parse_blur

_LARGEST_SHARE = 0.125  # of the frame that a blur may span: a tenth, and some room
_LEAST_SEARCH = 12.0  # px, however small the frame
_CEPSTRAL_PEAKS = 4
_SHORTEST_STREAK = 2.5
_FINALISTS = 2
STREAK_RATIOS = (0.7, 0.85, 1.0, 1.2, 1.45)


class Search:
    """Fits of any family to one periodogram, on one scale of evidence."""

    def __init__(self, cells: Periodogram, noise: Terms) -> None:
        self.cells = cells
        self.largest_span = max(_LARGEST_SHARE * max(cells.shape), _LEAST_SEARCH)
        scene = scene_terms(cells)
        rough = Whittle(cells, scene, noise)
        self._pilot = rough.improve(rough.start(NoBlur()), steps=6)
        self.model = rough
        self._pilot = self.fit(parse_blur("gaussian:width"))
        self.model = Whittle(cells, scene, noise, self._pilot.signal / self._pilot.power)

    def fit(self, blur: Blur, hints: Iterable[Blur] = ()) -> Fit:
        """The best fit over the free keys: scan the family's starts, then climb from the best few."""
        if not blur.free:
            return self.model.improve(self.model.start(blur, self._pilot))
        directed = blur.rippled and "angle" in {key.name for key in blur.keys}
        starts = [
            *blur.starts(self.largest_span, self._streaks if directed else ()),
            *(h.values for h in hints),
        ]
        distinct = {tuple(guess.values.items()): guess for guess in (blur.guess(**start) for start in starts)}
        scanned = [
            self.model.improve(self.model.start(guess, self._pilot), steps=1, move_blur=False)
            for guess in distinct.values()
        ]
        finalists = sorted(scanned, key=lambda fit: fit.cost)[: _FINALISTS if blur.rippled else 1]
        return max(map(self.model.improve, finalists), key=lambda fit: fit.evidence)

    @cached_property
    def ellipse(self) -> Fit:
        return self.fit(parse_blur("gaussian"))

    @cached_property
    def _streaks(self) -> list[Streak]:
        """Where the cepstrum dips, as evenly spaced zeros make it; and along the blur's long axis."""
        ellipse = self.ellipse
        power = self.cells.spread(ellipse.power)
        excess = (
            np.log(np.clip(self.cells.spectrum / np.where(power > 0, power, np.inf), 0.02, 20))
            + np.euler_gamma
        )
        weight = self.cells.spread(ellipse.signal / ellipse.power)
        cepstrum = scipy.fft.irfft2(excess * weight, self.cells.shape)
        down, across = (min(math.ceil(self.largest_span), side // 2) for side in self.cells.shape)
        y, x = np.mgrid[-down : down + 1, -across : across + 1]
        near, length = cepstrum[y, x], np.hypot(y, x)
        dips = (
            (near == ndimage.minimum_filter(near, 3))
            & (length >= _SHORTEST_STREAK)
            & ((y < 0) | (y == 0) & (x > 0))
        )
        deepest = np.argsort(near[dips])[:_CEPSTRAL_PEAKS]
        angles = np.degrees(np.arctan2(-y, x))
        streaks = list(zip(length[dips][deepest], angles[dips][deepest], strict=True))
        along, beside, angle = (ellipse.blur[name] for name in ("width_x", "width_y", "angle"))
        uniform = math.sqrt(12) * max(along, beside)
        return streaks + [(uniform * ratio, angle + 90 * (beside > along)) for ratio in STREAK_RATIOS]
