"""The prior of a photograph."""

from dataclasses import dataclass

from ebdeblur.problem.priors.gradient import TotalVariation


@dataclass(frozen=True)
class SharedEdges(TotalVariation):
    """TV over all colours at once, so that they keep their edges together. Values are shares of white."""

    root: bool = False  # whether it acts on √(x + shift), as the eye does on light
    shift: float = 0.003  # darker pixels than this all move alike
