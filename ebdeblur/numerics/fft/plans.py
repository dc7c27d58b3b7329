"""The stages of an FFT of one length, and the order of its samples."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ebdeblur.numerics.simd import LANES

SLOT = 2 * LANES
RADICES = (5, 4, 3, 2)  # larger ones measured no faster


class Plan(NamedTuple):
    stages: np.ndarray  # a row for each: the radix, and the length of the spectra that it joins
    twiddles: np.ndarray  # cosines and sines; a stage's start at that length
    slots: np.ndarray  # where each sample goes, and the first once more


@cache
def plan(length: int, inverse: bool) -> Plan | None:
    """None if the length has a prime factor above 5. The inverse is the same transform of the samples, turned back."""
    stages, angles, span = [], [np.zeros(1)], 1
    for radix in RADICES:
        while length % (span * radix) == 0:
            stages.append((radix, span))
            angles.append(np.outer(range(span), range(1, radix)).ravel() / (span * radix))
            span *= radix
    if span < length:
        return None
    slots = SLOT * np.arange(length, dtype=np.int64).reshape([radix for radix, _ in stages[::-1]]).T.ravel()
    twiddles = np.exp(2j * np.pi * np.concatenate(angles)).astype(np.complex64).view(np.float32)
    return Plan(np.array(stages, np.int64), twiddles, np.append(slots, 0)[:: -1 if inverse else 1].copy())
