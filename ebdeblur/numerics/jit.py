"""How every kernel is compiled, and the notice that the first run gives.

Numba's internals are imported where they are used, so that a change in them costs only the cache or the notice.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

JIT_OFF: bool = bool(getattr(numba.config, "DISABLE_JIT", False))

# Full fast-math would let LLVM assume that NaN never occurs, and a diverged run must stay visible.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # one wrapper less to compile
}
_HELPER_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}  # LLVM inlines far faster


class _CheckedFiles:
    """Numba's cache files, with a digest in each entry.

    Numba updates its index before it writes the code. After a full disk or a race the index can thus lead to
    another signature's code or to an older source's, and running that, or damaged code, would crash.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def _digest(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(repr((key, self._files._source_stamp)).encode() + code).digest()

    def save(self, key: Any, data: Any) -> None:
        from numba.core import serialize

        code = serialize.dumps(data)
        self._files.save(key, (self._digest(key, code), code))

    def load(self, key: Any) -> Any:
        entry = self._files.load(key)
        return pickle.loads(entry[1]) if entry and entry[0] == self._digest(key, entry[1]) else None


class _ForgivingCache:
    """Numba's cache, in which whatever goes wrong is a miss."""

    def __init__(self, cache: Any) -> None:
        self._cache, cache._cache_file = cache, _CheckedFiles(cache._cache_file)
        self._load = cache._load_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            # Numba's own method first loads all that compiling needs, which takes a fifth of a short run.
            rtsys.initialize(context)
            return self._load(signature, context)
        except Exception:
            with suppress(Exception):
                self._cache.flush()  # a damaged index would stop every later save too
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments)


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk if that can be done."""
    if JIT_OFF:
        return _interpreted(function)
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
        compiled._cache = _ForgivingCache(compiled._cache)
    except Exception:  # no folder is writable, or this Numba is built otherwise
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(F, compiled)


def _interpreted(function: F) -> F:
    """Machine code wraps its integers round and divides by zero in silence, and kernels count on that."""

    @wraps(function)
    def silently(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return cast(F, silently)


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
    return cast(F, numba.njit(**_OPTIONS, **_HELPER_OPTIONS)(function))


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if a kernel has to be compiled rather than loaded from the cache."""
    due = [notify]
    with ExitStack() as listening:
        with suppress(Exception):  # a Numba that is built otherwise compiles without notice
            from numba.core import event

            class FirstCompilation(event.Listener):
                def on_start(self, event: Any) -> None:
                    if due:
                        due.pop()()

                def on_end(self, event: Any) -> None:
                    pass

            listening.enter_context(event.install_listener("numba:compile", FirstCompilation()))
        yield
