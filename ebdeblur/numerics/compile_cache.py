"""Numba's cache of machine code, made safe and quick to load. It rests on Numba's internals."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core import serialize
from numba.core.runtime import rtsys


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
        code = serialize.dumps(data)
        self._files.save(key, (self._digest(key, code), code))

    def load(self, key: Any) -> Any:
        entry = self._files.load(key)
        return pickle.loads(entry[1]) if entry and entry[0] == self._digest(key, entry[1]) else None


class ForgivingCache:
    """Numba's cache, in which whatever goes wrong is a miss."""

    def __init__(self, cache: Any) -> None:
        self._cache, cache._cache_file = cache, _CheckedFiles(cache._cache_file)
        self._load = cache._load_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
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
