"""Values that a spec allows, but that no picture of this size and range can have, and what stands in for them."""

import itertools
import math
from dataclasses import replace

from ebdeblur.errors import InputError
from ebdeblur.problem.blurs import Auto, Blur
from ebdeblur.problem.model import Model
from ebdeblur.problem.spec import C

_WORKING_RANGE = 255.0
# In decades from the picture's range. Above, squares overflow single precision. A noise may be all but nil,
# but a prior that stiff makes the sampler diverge.
_HIGHEST, _LOWEST, _LOWEST_FOR_A_PRIOR = 9, -18, -9


def within_limits(model: Model, scale: float, side: int) -> tuple[Model, list[str]]:
    """The nearest model that can be computed, and a warning for each change.

    `scale` brings the picture's range near 255, and `side` is its longer one.
    """
    changes: list[str] = []
    blur = _narrowed(model.blur, side, changes)
    noise = _levelled("noise", model.noise, _WORKING_RANGE / scale, changes)
    prior = _levelled("prior", model.prior, _WORKING_RANGE / scale, changes)
    return replace(model, blur=blur, noise=noise, prior=prior), changes


def _narrowed(blur: Blur, side: int, changes: list[str]) -> Blur:
    if (width := _least_width(blur)) <= 4 * side + 64:
        return blur
    cause = f"the blur is {'at least ' * bool(blur.free)}{width} pixels wide, and the picture only {side}"
    if not blur.free:
        raise InputError(cause)
    if "support" in blur.options:
        changes.append(f"{cause}; support={2 * side + 1} is used")
        return replace(blur, options={**blur.options, "support": 2 * side + 1})
    changes.append(f"{cause}; its lengths were divided by {width / side:.3g}")
    return blur.magnified(side / width)


def _levelled(part: str, piece: C, span: float, changes: list[str]) -> C:
    """Hold each key that has a unit of intensity, or the nearer end of its range, to the picture's `span`."""
    for key in (key for key in piece.keys if key.unit and span > 0):
        low, high = piece.bounds.get(key.name) or (piece[key.name],) * 2
        stiff = part == "prior" and piece.source.get(key.name) != "params"
        lowest = (
            -math.inf if key.zero_allowed or not key.positive else _LOWEST_FOR_A_PRIOR if stiff else _LOWEST
        )
        for end in {end for end in (low, high) if 0 < abs(end) < math.inf}:
            level = math.log10(abs(end)) / key.unit - math.log10(span)
            too_large = (level > 0) == (key.unit > 0)
            if lowest <= round(level, 9) <= _HIGHEST or end != (low if too_large == (end > 0) else high):
                continue
            limit = math.copysign((span * 10.0 ** min(max(level, lowest), _HIGHEST)) ** key.unit, end)
            changes.append(
                f"the {part}'s {key.name}={end:g} is far too {'large' if too_large else 'small'} for "
                f"a picture whose values span about {span:.3g}; {limit:.3g} is used"
            )
            piece = replace(piece, bounds={**piece.bounds, key.name: (limit, limit)})
            piece = piece.settle(piece.source.get(key.name, "given"), **{key.name: limit})
    return piece


def _least_width(blur: Blur) -> int:
    """In pixels, of the narrowest kernel that the spec allows."""
    if isinstance(blur, Auto):
        return 1
    if not blur.free:
        return blur.size()
    if "support" in blur.options:
        return int(blur.options["support"])
    lengths = [key for key in blur.keys if key.name in blur.LENGTHS]
    if all(blur.bounds.get(key.name, (math.inf,))[0] <= key.low for key in lengths):
        return 1
    ends = {
        key.name: [max(blur.bounds[key.name][0], key.low)]
        if key in lengths
        else [end for end in blur.bounds[key.name] if 0 < end < math.inf] or [0.0]
        for key in blur.free
    }
    corners = (
        blur.at(**dict(zip(ends, corner, strict=True))) for corner in itertools.product(*ends.values())
    )
    return min(2 * math.ceil(corner.reach()) + 1 for corner in corners)
