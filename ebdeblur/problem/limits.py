"""Values that a spec allows, but that no picture of this size and range can have."""

import itertools
import math

from ebdeblur.errors import InputError
from ebdeblur.problem.blurs import Auto, Blur
from ebdeblur.problem.model import Model
from ebdeblur.problem.spec import Component

_WORKING_RANGE = 255.0
# In decades from the picture's range. Above, squares overflow single precision. A noise may be all but nil,
# but a prior that stiff makes the sampler diverge.
_HIGHEST, _LOWEST, _LOWEST_FOR_A_PRIOR = 12, -18, -9


def refuse_absurd(model: Model, scale: float, side: int) -> None:
    """`scale` brings the picture's range near 255, and `side` is its longer one."""
    if (width := _least_width(model.blur)) > 4 * side + 64:
        least = "at least " * bool(model.blur.free)
        raise InputError(f"the blur is {least}{width} pixels wide, and the picture only {side}")
    refuse_levels("noise", model.noise, _WORKING_RANGE / scale)
    refuse_levels("prior", model.prior, _WORKING_RANGE / scale)


def refuse_levels(part: str, piece: Component, span: float) -> None:
    """Hold each key that has a unit of intensity, or the nearer end of its range, to the picture's `span`."""
    for key in (key for key in piece.keys if key.unit and span > 0):
        low, high = piece.bounds.get(key.name) or (piece[key.name],) * 2
        ends = [end for end in (low, high) if 0 < abs(end) < math.inf]
        levels = {end: math.log10(abs(end)) / key.unit - math.log10(span) for end in ends}
        stiff = part == "prior" and piece.source.get(key.name) != "params"
        lowest = (
            -math.inf if key.zero_allowed or not key.positive else _LOWEST_FOR_A_PRIOR if stiff else _LOWEST
        )
        for end, level in levels.items():
            if lowest <= level <= _HIGHEST:
                continue
            too_large = (level > 0) == (key.unit > 0)
            if end == (low if too_large == (end > 0) else high):
                raise InputError(
                    f"the {part}'s {key.name}={end:g} is far too {'large' if too_large else 'small'} for "
                    f"a picture whose values span about {span:.3g}"
                )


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
