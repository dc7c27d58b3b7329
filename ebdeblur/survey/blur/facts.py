"""What a picture says of its blur, each fact measured once. `rules` draws the conclusions."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ebdeblur.problem.blurs import Blur, parse_blur
from ebdeblur.problem.blurs.base import ANGLE
from ebdeblur.survey.blur.edges import Edges
from ebdeblur.survey.blur.search import Search
from ebdeblur.survey.blur.sharp_parts import has_sharp_part
from ebdeblur.survey.spectrum.whittle import Fit

# What `auto` tries, with the nats by which each must win. At a tie the milder correction is the safer: a
# disk undoes less than the Gaussian that resembles it, and a Moffat more.
HANDICAPS = {
    "none": -2.0,
    "disk": 0.0,
    "gaussian:width": 2.0,
    "motion": 6.0,
    "disk:radius=2..4.2,edge=pixel": 10.0,  # as software draws them; larger ones pass for round
    "gaussian": 14.0,
    "moffat": 25.0,
}
SHALLOW_ZEROS = 0.3  # a misfit that leaves only dips
PLAIN_ZEROS = 2.0  # px of standard deviation from which several zeros vouch for a family
_VOUCHED = 0.1  # nats a cell that zeros gain, if they are all in place
_FOOTPRINT = 0.85  # px of standard deviation that a sharp picture's own pixels can account for
_RIPPLED_FOOTPRINT = 0.9  # a smaller kernel has no zero in view to tell its family by
_DIRECTED_FOOTPRINT = 1.1  # more along one direction: scenes and scanners have a grain
_SCENE_SHARE = 0.25  # of the unexplained cost that a directed blur must gain, or the grain is the scene's
_SLOPE_BAND = (0.02, 0.3)  # cycles per pixel
_SHARP_SLOPE = 3.0  # sharp photographs' spectra fall more slowly than this power of the frequency
_WIDEST_SHARE = 0.2  # of the frame; past it there are too few frequencies to tell a blur from a smooth scene


class Facts:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.fits = dict(zip(HANDICAPS, search.rank([parse_blur(spec) for spec in HANDICAPS]), strict=True))
        self.sharp = self.fits["none"]
        self.favourite = self._winner(self.fits)  # by the spectrum alone
        self.slope = self.slope_behind(self.sharp)
        self.edges = Edges(search.view, math.sqrt(search.reading.variance))
        self.compressed = search.view.jpeg_table is not None

    @cached_property
    def admissible(self) -> dict[str, Fit]:
        return {spec: fit for spec, fit in self.fits.items() if self.admits(fit)}

    def admits(self, fit: Fit) -> bool:
        """Whether neither the slope, the frame's size nor the edges speak against it."""
        widest = _WIDEST_SHARE * max(self.search.cells.shape)
        if self._mimic(fit) or fit.blur.span() > widest:
            return False
        return fit is self.sharp or self.edges.allow(fit.blur)

    @cached_property
    def strongest(self) -> Fit:
        return self._winner(self.admissible)

    @cached_property
    def modest(self) -> Fit:
        """The safe choice: a round Gaussian if there clearly is one, or else no blur."""
        round_ = self.admissible.get("gaussian:width")
        plain = {"gaussian:width": round_} if round_ and _beyond_footprint(round_) else {}
        return self._winner(plain | {"none": self.sharp})

    @cached_property
    def best(self) -> Fit:
        """The strongest, unless a sharp picture's own pixels could account for it."""
        return self.strongest if _beyond_footprint(self.strongest) else self.modest

    @cached_property
    def visible_slope(self) -> float:
        """How fast the picture's power falls where it stands out of the noise; infinite if it hardly does."""
        cells, (low, high) = self.search.cells, _SLOPE_BAND
        clear = (
            (cells.radius > low) & (cells.radius < high) & (self.sharp.power > 4 * self.search.reading.error)
        )
        if clear.sum() < 30:
            return math.inf
        return -float(np.polyfit(np.log(cells.radius[clear]), np.log(cells.power[clear]), 1)[0])

    @cached_property
    def bandwidth(self) -> float:
        """The frequency, in cycles per pixel, beyond which there is only noise."""
        clear = self.sharp.signal > self.sharp.noise
        return float(np.quantile(self.search.cells.radius[clear], 0.98)) if clear.any() else 0.0

    def sharp_in_places(self, blur: Blur | None = None) -> bool:
        """Whether part of the picture is sharp, and shows no sign of this blur."""
        noise = float(np.median(self.search.reading.error))
        return has_sharp_part(self.search.view, blur.kernel() if blur else None, noise)

    def unexplained(self, fit: Fit) -> float:
        """A fit's cost in nats a cell. Chance alone leaves up to a half."""
        return fit.cost / len(self.search.cells.power)

    def vouch_for(self, fit: Fit) -> bool:
        """Whether the spectrum shows this blur's zeros."""
        return fit.blur.rippled and self.unexplained(self.sharp) - self.unexplained(fit) > _VOUCHED

    def slope_behind(self, fit: Fit) -> float:
        """How fast the scene's power falls once the blur is undone; 0 if noise hides too much of it to tell."""
        cells, (low, high) = self.search.cells, _SLOPE_BAND
        clear = (cells.radius > low) & (cells.radius < high) & (fit.power > 4 * self.search.reading.error)
        if clear.sum() < 100 or np.quantile(cells.radius[clear], 0.9) < high / 2:
            return 0.0
        scene = cells.power[clear] / fit.gains[-1][clear]
        return -float(np.polyfit(np.log(cells.radius[clear]), np.log(scene), 1)[0])

    def _winner(self, fits: Mapping[str, Fit]) -> Fit:
        def score(spec: str) -> float:
            fit = fits[spec]
            excess = max(fit.cost - 0.5 * len(self.search.cells.power), 0)
            return fit.evidence - HANDICAPS[spec] - _SCENE_SHARE * excess * _directed(fit)

        return fits[max(fits, key=score)]

    def _mimic(self, fit: Fit) -> bool:
        """Shallow dips are no sign of a kernel if there is only one, or if the spectrum falls as a sharp one does."""
        drawn = fit.blur.options.get("edge") == "pixel"  # software leaves no misfit
        crisp = 0 < self.slope < _SHARP_SLOPE
        if fit.misfit > SHALLOW_ZEROS / 3 and (drawn or (crisp and not _directed(fit))):
            return True
        if crisp and _directed(fit) and not (fit.blur.rippled or fit.exact):  # the scene's own grain
            return True
        return fit.misfit > SHALLOW_ZEROS and (crisp or fit.blur.deviation() < PLAIN_ZEROS)


def _beyond_footprint(fit: Fit) -> bool:
    least = _DIRECTED_FOOTPRINT if _directed(fit) else _RIPPLED_FOOTPRINT if fit.blur.rippled else _FOOTPRINT
    return fit.blur.deviation() >= least


def _directed(fit: Fit) -> bool:
    return ANGLE in fit.blur.keys
