"""Arrays that stay in their files. A memory map would do, but its pages count as the process's own memory, and a
full disk kills the process that writes to one."""

import itertools
import math
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import cause_of, hushed

_Index = int | range


class PlaneArray:
    """Takes integers and slices as NumPy does, and fetches only the rows that they touch.

    A plane is the last two axes, or with `colour` the last three.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any, colour: bool = False) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self.stacked, self.plane_shape = self.shape[: -2 - colour], self.shape[-2 - colour :]

    def rows(self, plane: int, first: int, last: int) -> np.ndarray:
        """Of the plane with this number, counted through all the leading axes."""
        raise NotImplementedError

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        planes, rows, within, shape = self._located(key)
        result = np.empty(shape, self.dtype)
        if result.size:
            for plane, part in zip(planes, result.reshape(len(planes), -1), strict=True):
                part[:] = self.rows(plane, *rows)[within].ravel()
        return result

    def _located(self, key: Any) -> tuple[list[int], tuple[int, int], tuple[Any, ...], tuple[int, ...]]:
        """The planes, the span of their rows, the index within that span, and the shape of the result."""
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        chosen: list[_Index] = [range(length)[index] for length, index in zip(self.shape, key, strict=True)]
        outer = chosen[: len(self.stacked) + 1]
        *leading, rows = (each if isinstance(each, range) else range(each, each + 1) for each in outer)
        planes = [int(np.ravel_multi_index(at, self.stacked)) for at in itertools.product(*leading)]
        span = min(rows, default=0), max(rows, default=0) + 1
        shape = tuple(len(each) for each in chosen if isinstance(each, range))
        return planes, span, (slice(None, None, rows.step), *key[len(outer) :]), shape


class RawArray(PlaneArray):
    """Values that lie in C order from `offset` on. It takes over the file, and closes it in the end."""

    def __init__(
        self,
        file: BinaryIO,
        offset: int,
        shape: tuple[int, ...],
        stored: Any,
        decode: Callable[[np.ndarray], np.ndarray] = lambda codes: codes,
        colour: bool = False,
    ) -> None:
        self._file, self._offset, self._stored, self._decode = file, offset, np.dtype(stored), decode
        weakref.finalize(self, file.close)
        super().__init__(shape, decode(np.zeros(1, stored)).dtype.newbyteorder("="), colour)

    @classmethod
    def scratch(cls, folder: Path, shape: tuple[int, ...], dtype: Any, colour: bool = False) -> "RawArray":
        """Zeros, in a file that has no name: it is gone with the process, however that ends."""
        array = cls(tempfile.TemporaryFile(dir=folder, buffering=0), 0, shape, dtype, colour=colour)  # noqa: SIM115
        array._file.truncate(array.nbytes)
        return array

    def rows(self, plane: int, first: int, last: int) -> np.ndarray:
        codes = np.empty((last - first, *self.plane_shape[1:]), self._stored)
        self._through(self._file.readinto, plane, first, codes)  # type: ignore[attr-defined]
        return self._decode(codes)

    def __setitem__(self, key: Any, values: Any) -> None:
        planes, rows, within, shape = self._located(key)
        for plane, part in zip(planes, np.broadcast_to(values, shape).reshape(len(planes), -1), strict=True):
            block = self.rows(plane, *rows)
            block[within] = part.reshape(block[within].shape)
            self._through(self._file.write, plane, rows[0], block)

    def _through(self, move: Callable[[Any], int], plane: int, row: int, block: np.ndarray) -> None:
        row_bytes = math.prod(self.plane_shape[1:]) * self._stored.itemsize
        self._file.seek(self._offset + (plane * self.plane_shape[0] + row) * row_bytes)
        left = block.reshape(-1).view(np.uint8)
        while left.size:  # one call may move only a part
            if not (moved := move(left)):
                raise InputError("is truncated: the array ends early")
            left = left[moved:]


class DecodedArray(PlaneArray):
    """Planes that `decode` gives whole, by their index. What it needs is closed with the array."""

    def __init__(
        self,
        decode: Callable[[tuple[int, ...]], np.ndarray],
        shape: tuple[int, ...],
        dtype: np.dtype,
        colour: bool,
        close: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(shape, dtype.newbyteorder("="), colour)
        self._decode = decode
        weakref.finalize(self, close)

    def rows(self, plane: int, first: int, last: int) -> np.ndarray:
        try:
            with hushed():
                values = self._decode(tuple(map(int, np.unravel_index(plane, self.stacked))))
            return np.reshape(values, self.plane_shape)[first:last]
        except MemoryError:
            raise
        except Exception as error:  # decoders meet bad bytes with errors of every type
            raise InputError(f"is truncated or damaged at plane {plane + 1} ({cause_of(error)})") from error
