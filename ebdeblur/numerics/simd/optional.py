"""The way into vector code, which may be missing."""

import logging
from importlib import import_module
from typing import Any

from ebdeblur.numerics.jit import JIT_OFF


class OptionalKernel:
    """A kernel that cannot run if the JIT is off, or if this Numba cannot import or compile it."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name, self._usable = module, name, not JIT_OFF
        self._kernel: Any = None

    def ran(self, *arguments: Any) -> bool:
        """Run it if that can be done. If not, the arguments are untouched and the caller does the work."""
        if not self._usable:
            return False
        try:
            self._kernel = self._kernel or getattr(import_module(self._module), self._name)
            self._kernel(*arguments)
        except MemoryError:  # all that a kernel raises once it runs
            raise
        except Exception as error:
            self._usable = False
            logging.getLogger(__name__).warning(
                "this Numba cannot build %s (%s), so slower code is used", self._module, type(error).__name__
            )
            return False
        return True
