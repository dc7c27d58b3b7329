"""`--strength`: more or less detail than was estimated. It acts on the model just before the solve."""

from dataclasses import replace
from numbers import Real

from ebdeblur.errors import UsageError
from ebdeblur.problem.model import Model

_WEAKEST, _STRONGEST = 0.01, 100  # beyond these the result is flat, or all noise


def check_strength(strength: object) -> None:
    if not (isinstance(strength, Real) and _WEAKEST <= float(strength) <= _STRONGEST):
        raise UsageError(
            f"--strength must be a number from {_WEAKEST} to {_STRONGEST}, not {strength!r}; "
            "2 gives more detail and 0.5 a smoother picture"
        )


def strengthened(model: Model, strength: float) -> Model:
    """The model whose prior expects `strength` times the contrast: each key goes as strength^unit.

    So TV's θ is divided by it and the quadratic's by its square, and both move the frequency at which detail
    gives way to smoothing alike. A key that may be negative is a level, not a contrast, and stays.
    """
    prior = model.prior
    scaled = {key.name: prior[key.name] * strength**key.unit for key in prior.keys if key.positive}
    return replace(model, prior=prior.at(**scaled), strength=float(strength))
