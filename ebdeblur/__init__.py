"""Restore a blurred, noisy image with nothing to tune.

The names in ``__all__`` are the public API; every submodule is internal. They load on first use, so that
``ebdeblur --help`` imports neither NumPy nor Numba.
"""

from importlib import import_module
from typing import Any

from ebdeblur.errors import DivergedError, EbdeblurError, InputError, UsageError

__version__ = "0.1.0"

_HOMES = {
    "restore": "pipeline.api",
    "estimate_parameters": "pipeline.api",
    "Result": "pipeline.api",
    "select": "pipeline.select",
    "degrade": "pipeline.degrade",
    "blur_kernel": "pipeline.degrade",
    "sapg": "estimate.soul",
    "sugar": "estimate.sugar_linear",
    "Penalty": "estimate.sugar_linear",
    "compare": "pipeline.compare",
    "unmix": "pipeline.unmix",
    "variational_bayes": "estimate.variational",
}

__all__ = ["DivergedError", "EbdeblurError", "InputError", "UsageError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ebdeblur' has no attribute {name!r}")
    return getattr(import_module(f"ebdeblur.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
