"""How `auto` decides: the first rule of `RULES` that applies picks the fit, and the report names it."""

from collections.abc import Callable
from dataclasses import dataclass

from ebdeblur.problem.blurs import parse_blur
from ebdeblur.survey.blur.facts import PLAIN_ZEROS, SHALLOW_ZEROS, Facts
from ebdeblur.survey.blur.search import WITHIN_REACH
from ebdeblur.survey.spectrum.whittle import Fit

SHARP_SUBJECT = (
    "part of the picture is sharp, so the blur of the rest ({favourite}) is left; --blur {family} insists"
)
_USUAL_SLOPE = 2.7  # most sharp photographs' spectra fall more slowly than this power of the frequency
_CRISP_SLOPE = 2.0  # no blurred one's falls more slowly than this
_STEEPEST_SCENE = 3.6  # shaken ones' fall faster than 4
# A misfit under which ripples vouch for a blur, though coloured noise keeps it from being exact.
_CLOSE_FIT = 0.05
_SLIGHT = parse_blur("gaussian:width=1.5")  # a picture whose edges rule even this out is simply sharp
_HINT = 2.0  # nats by which a Gaussian must beat no blur, in a JPEG with a steep spectrum, to earn `_FAINT`
_FAINT = parse_blur("gaussian:width=0.7..0.8")


@dataclass(frozen=True)
class Rule:
    name: str
    applies: Callable[[Facts], bool]
    fit: Callable[[Facts], Fit]
    note: str = ""  # `favourite` and `family` in braces stand for the spectrum's own choice
    warning: str = ""


def _coders_loss(facts: Facts) -> bool:
    """In a crisp JPEG, what looks like a small blur is the coder's own loss of detail."""
    small = facts.best.blur.deviation() < PLAIN_ZEROS and not facts.best.exact
    return facts.compressed and 0 < facts.slope < _CRISP_SLOPE and small


def _crisp_edges(facts: Facts) -> bool:
    """Edges that rule out even a slight blur leave nothing to warn of, whatever the spectrum suggests."""
    return not facts.edges.allow(_SLIGHT)


def _edges_veto(facts: Facts) -> bool:
    """A spectrum cannot tell a blur from sharp shapes that look like its kernel."""
    return not (facts.edges.allow(facts.favourite.blur) or facts.favourite.misfit > SHALLOW_ZEROS)


def _sharp_subject(facts: Facts) -> bool:
    """A sharp part fills the zeros of the blur behind it, so an exact fit has none."""
    best = facts.best
    return not best.exact and best.blur.deviation() > PLAIN_ZEROS and facts.sharp_in_places(best.blur)


def _unexplained(facts: Facts) -> bool:
    """The picture stays softer than any sharp scene once the best blur, if credible, is undone."""
    best, sharp = facts.best, facts.sharp
    if best.blur.rippled and (best.exact or best.misfit < _CLOSE_FIT or best.blur.deviation() > PLAIN_ZEROS):
        return False
    credible = best.exact or not facts.search.reading.white or best.evidence > sharp.evidence + WITHIN_REACH
    return facts.slope_behind(best if credible else sharp) > _STEEPEST_SCENE


def _disguised(facts: Facts) -> bool:
    """JPEG's rounding disguises a small blur, and merely smoothing such a picture would make it worse."""
    hinted = facts.fits["gaussian:width"].evidence > facts.sharp.evidence + _HINT
    return facts.best is facts.sharp and facts.compressed and hinted and not 0 < facts.slope < _USUAL_SLOPE


def _within_footprint(facts: Facts) -> bool:
    """A sharp picture's own pixels read as a blur of almost a pixel."""
    return facts.best is not facts.strongest


RULES = (
    Rule("compression loss", _coders_loss, lambda facts: facts.sharp),
    Rule("crisp edges", _crisp_edges, lambda facts: facts.best),
    Rule(
        "edges too sharp",
        _edges_veto,
        lambda facts: facts.modest,
        note="the spectrum suggests {favourite}, but some edges are too sharp for it; --blur {family} insists",
    ),
    Rule("sharp in places", _sharp_subject, lambda facts: facts.sharp, note=SHARP_SUBJECT),
    Rule(
        "no family fits",
        _unexplained,
        lambda facts: facts.modest,
        warning="no blur family fits this picture and no free-form kernel is credible (a blur that changes with "
        "depth, or a scene that is itself smooth), so little was undone; give the kernel with --psf",
    ),
    Rule("faint blur under compression", _disguised, lambda facts: facts.search.fit(_FAINT)),
    Rule("within a pixel", _within_footprint, lambda facts: facts.modest),
    Rule("best evidence", lambda facts: True, lambda facts: facts.best),
)
