"""Choose a blur family by its evidence, and decide how much of the fitted blur it is safe to undo."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ebdeblur.model.blurs import Auto, Blur, parse_blur
from ebdeblur.model.blurs.base import ANGLE
from ebdeblur.survey.blur.edges import Edges
from ebdeblur.survey.blur.search import Search
from ebdeblur.survey.spectrum.whittle import Fit
from ebdeblur.survey.windows import SurveyWindows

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
_WITHIN_REACH = 30.0  # nats behind the best at which a fit is still worth refitting with white noise
_IDEAL_BONUS = 5.0  # nats in favour of white noise and an exact blur
_FOOTPRINT = 0.85  # px of standard deviation that a sharp picture's own pixels can account for
_RIPPLED_FOOTPRINT = 0.9  # a smaller kernel has no zero in view to tell its family by
_DIRECTED_FOOTPRINT = 1.1  # more along one direction: scenes and scanners have a grain
_SCENE_SHARE = 0.25  # of the unexplained cost that a directed blur must gain, or the grain is the scene's
_MOST_CAUTION = 0.2  # in log width: too wide a kernel rings, and too narrow a one only softens
_OWN_SOFTNESS = 0.5  # px² of a fitted variance that may be the sharp original's own
_SLOPE_BAND = (0.02, 0.3)  # cycles per pixel
_SHARP_SLOPE = 3.0  # sharp photographs' spectra fall more slowly than this power of the frequency
_USUAL_SLOPE = 2.7  # most of them, than this
_CRISP_SLOPE = 2.0  # and no blurred one's, than this
_STEEPEST_SCENE = 3.6  # shaken ones' fall faster than 4
_SHALLOW_ZEROS = 0.3  # a misfit that leaves only dips
_PLAIN_ZEROS = 2.0  # px of standard deviation from which several zeros vouch for a family
_SLIGHT = parse_blur("gaussian:width=1.5")  # a picture whose edges rule even this out is simply sharp
_WIDEST_SHARE = 0.2  # of the frame; past it there are too few frequencies to tell a blur from a smooth scene
_HINT = 2.0  # nats by which a Gaussian must beat no blur, in a JPEG with a steep spectrum, to earn `_FAINT`
_FAINT = parse_blur("gaussian:width=0.7..0.8")
_OVERVIEW_DEVIATION = 1.5  # px of the overview: a narrower blur is seen better in windows
_WINDOW_SHARE = 0.08  # of a window's side, that a smooth blur may span and still be sized there


@dataclass(frozen=True)
class Choice:
    """A fit, and the search that it came from, whose pixels are `scale` of the picture's wide."""

    search: Search
    fit: Fit
    scale: int = 1
    unexplained: bool = False  # the picture is blurred in a way that no family describes
    vetoed: Blur | None = None  # the spectrum's own choice, if the edges ruled it out

    @property
    def blur(self) -> Blur:
        return self.fit.blur.magnified(self.scale)

    @property
    def rough(self) -> bool:
        """Whether the picture shows only dips where this blur has zeros."""
        return self.fit.misfit > _SHALLOW_ZEROS


def _rank(search: Search, blurs: Sequence[Blur]) -> list[Fit]:
    """The best fit of each blur, in the order given, under whichever noise model suits it."""
    fits = [search.fit(blur) for blur in blurs]
    best = max((fit.evidence for fit in fits), default=0.0)
    return [simplest(search, fit) if fit.evidence > best - _WITHIN_REACH else fit for fit in fits]


def simplest(search: Search, fit: Fit) -> Fit:
    """The same with white noise and an exact blur, unless the evidence is against them."""
    ideal = search.idealised(fit)
    ideal = replace(ideal, evidence=ideal.evidence + _IDEAL_BONUS)
    return ideal if ideal.evidence >= fit.evidence else fit


def choose(view: SurveyWindows, blurs: Sequence[Blur]) -> list[Choice]:
    """The best fit of each blur, with evidences that compare; on the overview, if the blur is wide enough."""
    scalable = all("support" not in blur.options for blur in blurs) and any(blur.unknown for blur in blurs)
    if view.overview is not None and view.overview_factor > 1 and scalable:
        overview = SurveyWindows([view.overview], view.periodic)
        if overview.readable:
            choices = _choose(Search(overview), blurs, view.overview_factor)
            best = max((choice.fit for choice in choices), key=lambda fit: fit.evidence)
            if _needs_overview(best.blur, view):
                return choices
    return _choose(Search(view), blurs, 1)


def _needs_overview(coarse: Blur, view: SurveyWindows) -> bool:
    """Zeros vouch for a blur at any scale. A smooth one may be a smaller kernel whose zeros are out of view."""
    if coarse.deviation() < _OVERVIEW_DEVIATION:
        return False
    room = _WINDOW_SHARE * max(view.windows[0].shape)
    return coarse.rippled or coarse.span() * view.overview_factor > room


def _choose(search: Search, blurs: Sequence[Blur], scale: int) -> list[Choice]:
    named = iter(_rank(search, [blur.magnified(1 / scale) for blur in blurs if not isinstance(blur, Auto)]))
    choices = (
        _automatic(search) if isinstance(blur, Auto) else Choice(search, next(named)) for blur in blurs
    )
    return [replace(choice, scale=scale) for choice in choices]


def _automatic(search: Search) -> Choice:
    """The family with the best evidence, among those that nothing else in the picture speaks against."""
    fits = dict(zip(HANDICAPS, _rank(search, [parse_blur(spec) for spec in HANDICAPS]), strict=True))
    sharp, favourite = fits["none"], _winner(search, fits)
    slope, edges = _slope(search, sharp), Edges(search.view, math.sqrt(search.reading.variance))
    hinted = fits["gaussian:width"].evidence > sharp.evidence + _HINT and not 0 < slope < _USUAL_SLOPE
    widest = _WIDEST_SHARE * max(search.cells.shape)
    fits = {spec: fit for spec, fit in fits.items() if not _mimic(fit, slope) and fit.blur.span() <= widest}
    fits = {spec: fit for spec, fit in fits.items() if fit is sharp or edges.allow(fit.blur)}
    plain = {spec: fit for spec, fit in fits.items() if spec == "gaussian:width" and _beyond_footprint(fit)}
    modest, best = _winner(search, plain | {"none": sharp}), _winner(search, fits)
    if not _beyond_footprint(best):
        best = modest
    lossy = search.view.jpeg_table is not None
    if lossy and 0 < slope < _CRISP_SLOPE and best.blur.deviation() < _PLAIN_ZEROS and not best.exact:
        return Choice(search, sharp)  # what looks like a small blur is the coder's own loss of detail
    if not edges.allow(_SLIGHT):
        return Choice(search, best)
    if not (edges.allow(favourite.blur) or favourite.misfit > _SHALLOW_ZEROS):
        return Choice(search, modest, vetoed=favourite.blur)
    if _unexplained(search, best, sharp):
        return Choice(search, modest, unexplained=True)
    if best is sharp and hinted and lossy:
        # Rounding disguises a small blur, and merely smoothing such a picture would make it worse.
        best = search.fit(_FAINT)
    return Choice(search, best)


def _unexplained(search: Search, best: Fit, sharp: Fit) -> bool:
    """Whether the picture stays softer than any sharp scene once the best blur, if credible, is undone."""
    if best.blur.rippled and (best.exact or best.blur.deviation() > _PLAIN_ZEROS):
        return False
    credible = best.exact or not search.reading.white or best.evidence > sharp.evidence + _WITHIN_REACH
    return _slope(search, best if credible else sharp) > _STEEPEST_SCENE


def _winner(search: Search, fits: Mapping[str, Fit]) -> Fit:
    def score(spec: str) -> float:
        fit = fits[spec]
        excess = max(fit.cost - 0.5 * len(search.cells.power), 0)
        return fit.evidence - HANDICAPS[spec] - _SCENE_SHARE * excess * _directed(fit)

    return fits[max(fits, key=score)]


def _beyond_footprint(fit: Fit) -> bool:
    least = _DIRECTED_FOOTPRINT if _directed(fit) else _RIPPLED_FOOTPRINT if fit.blur.rippled else _FOOTPRINT
    return fit.blur.deviation() >= least


def _mimic(fit: Fit, slope: float) -> bool:
    """Shallow dips are no sign of a kernel if there is only one, or if the spectrum falls as a sharp one does."""
    drawn = fit.blur.options.get("edge") == "pixel"  # software leaves no misfit
    if fit.misfit > _SHALLOW_ZEROS / 3 and (drawn or (0 < slope < _SHARP_SLOPE and not _directed(fit))):
        return True
    return fit.misfit > _SHALLOW_ZEROS and fit.blur.deviation() < _PLAIN_ZEROS


def _directed(fit: Fit) -> bool:
    return ANGLE in fit.blur.keys


def _slope(search: Search, fit: Fit) -> float:
    """How fast the scene's power falls once the blur is undone; 0 if noise hides too much of it to tell."""
    cells, (low, high) = search.cells, _SLOPE_BAND
    clear = (cells.radius > low) & (cells.radius < high) & (fit.power > 4 * search.reading.error)
    if clear.sum() < 100 or np.quantile(cells.radius[clear], 0.9) < high / 2:
        return 0.0
    scene = cells.power[clear] / fit.gains[-1][clear]
    return -float(np.polyfit(np.log(cells.radius[clear]), np.log(scene), 1)[0])


def cautious(choice: Choice) -> dict[str, float]:
    """The fitted values, with the width of a blur that no zeros pin down at the low end of its doubt."""
    blur = choice.blur
    values = dict(blur.canonical().values)
    for key, error in zip(blur.free, choice.fit.key_errors, strict=True):
        if key.name in blur.LENGTHS and not blur.SHARP_EDGED and blur[key.name] < blur.bounds[key.name][1]:
            doubt = math.hypot(error, _OWN_SOFTNESS / (2 * values[key.name] ** 2))
            values[key.name] *= math.exp(-min(doubt, _MOST_CAUTION))
    return values
