"""How every kernel is compiled, and the notice that the first run gives."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Full fast-math would let LLVM assume that NaN never occurs, and a diverged run must stay visible.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
}


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if any cache folder is writable."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def rowwise(function: F) -> F:
    """A kernel on 2-D arrays that takes any higher rank as a flat view of its rows, and so compiles once.

    Sums then run in float32 within a row, where they vectorise, and in float64 across rows.
    """
    compiled = kernel(function)

    @wraps(function)
    def on_rows(*arguments: Any) -> Any:
        return compiled(*(_rows(each) if getattr(each, "ndim", 0) > 2 else each for each in arguments))

    return cast(F, on_rows)


def _rows(array: np.ndarray) -> np.ndarray:
    if not array.flags.c_contiguous:  # the kernel would write to a copy
        raise ValueError("a kernel needs contiguous arrays")
    return array.reshape(-1, array.shape[-1])


def inline(function: F) -> F:
    """A helper for kernels. Numba's cache notices edits only within one file: keep it beside its callers."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify: Callable[[], None] | None = notify

    def on_start(self, event: event.Event) -> None:
        notify, self._notify = self._notify, None
        if notify:
            notify()

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if a kernel has to be compiled rather than loaded from the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(notify)):
        yield
