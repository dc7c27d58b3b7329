"""What a source of distrust says, and the product of several."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np


@dataclass(frozen=True)
class Verdict:
    weight: np.ndarray  # from 0 to 1, in the shape of the pixels; booleans save memory
    note: str = ""
    keep: bool = False  # pixels of weight 0 come back as they were, and are not filled in


def product(verdicts: Iterable[Verdict | None]) -> np.ndarray | None:
    """None if nothing is distrusted."""
    weights = [verdict.weight for verdict in verdicts if verdict is not None]
    return reduce(np.multiply, weights) if weights else None


def counted(weight: np.ndarray) -> str:
    """How many have weight 0, for a note. Samples lie along the last axis."""
    count = weight[..., 0].size - int(np.count_nonzero(weight.all(axis=-1)))
    return f"{count:,} pixel{'s' * (count != 1)}"
