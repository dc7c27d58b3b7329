"""Restore a blurred, noisy image with nothing to tune.

The names in ``__all__`` are the public API; every submodule is internal. They load on first use, so that
``ebdeblur --help`` imports neither NumPy nor Numba.
"""

from importlib import import_module
from typing import Any

from ebdeblur.errors import Cancelled, DivergedError, EbdeblurError, InputError, UsageError

__version__ = "0.1.0"

_HOMES = {
    "restore": "api.restore",
    "estimate_parameters": "api.restore",
    "Result": "driver.driver",
    "select": "api.select",
    "degrade": "api.degrade",
    "blur_kernel": "api.degrade",
    "make_psf": "api.psf",
    "sapg": "api.sapg",
    "sugar": "api.sugar",
    "Penalty": "api.sugar",
    "compare": "api.compare",
    "unmix": "api.unmix",
    "variational_bayes": "api.variational_bayes",
}

__all__ = ["Cancelled", "DivergedError", "EbdeblurError", "InputError", "UsageError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ebdeblur' has no attribute {name!r}")
    return getattr(import_module(f"ebdeblur.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
