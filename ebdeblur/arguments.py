"""Checks of the arguments of public functions."""

import math
from numbers import Integral, Real

from ebdeblur.errors import UsageError


def require_count(name: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_positive(name: str, value: object) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise UsageError(f"{name} must be a positive number, not {value!r}")
