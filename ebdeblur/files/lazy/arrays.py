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

_Index = int | range


class PlaneArray:
    """Takes integers and slices as NumPy does, and fetches only the rows that they touch."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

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

    def _located(self, key: Any) -> tuple[list[int], tuple[int, int], tuple[Any, Any], tuple[int, ...]]:
        """The planes, the span of their rows, the index within that span, and the shape of the result."""
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        chosen: list[_Index] = [range(length)[index] for length, index in zip(self.shape, key, strict=True)]
        *leading, rows, _ = (each if isinstance(each, range) else range(each, each + 1) for each in chosen)
        planes = [int(np.ravel_multi_index(at, self.shape[:-2])) for at in itertools.product(*leading)]
        span = min(rows, default=0), max(rows, default=0) + 1
        shape = tuple(len(each) for each in chosen if isinstance(each, range))
        return planes, span, (slice(None, None, rows.step), key[-1]), shape


class RawArray(PlaneArray):
    """Values that lie in C order from `offset` on. It takes over the file, and closes it in the end."""

    def __init__(
        self,
        file: BinaryIO,
        offset: int,
        shape: tuple[int, ...],
        stored: Any,
        decode: Callable[[np.ndarray], np.ndarray] = lambda codes: codes,
    ) -> None:
        self._file, self._offset, self._stored, self._decode = file, offset, np.dtype(stored), decode
        weakref.finalize(self, file.close)
        super().__init__(shape, decode(np.zeros(1, stored)).dtype.newbyteorder("="))

    @classmethod
    def scratch(cls, folder: Path, shape: tuple[int, ...], dtype: Any) -> "RawArray":
        """Zeros, in a file that has no name: it is gone with the process, however that ends."""
        array = cls(tempfile.TemporaryFile(dir=folder, buffering=0), 0, shape, dtype)  # noqa: SIM115
        array._file.truncate(array.nbytes)
        return array

    def rows(self, plane: int, first: int, last: int) -> np.ndarray:
        codes = np.empty((last - first, self.shape[-1]), self._stored)
        self._through(self._file.readinto, plane, first, codes)  # type: ignore[attr-defined]
        return self._decode(codes)

    def __setitem__(self, key: Any, values: Any) -> None:
        planes, rows, within, shape = self._located(key)
        for plane, part in zip(planes, np.broadcast_to(values, shape).reshape(len(planes), -1), strict=True):
            block = self.rows(plane, *rows)
            block[within] = part.reshape(block[within].shape)
            self._through(self._file.write, plane, rows[0], block)

    def _through(self, move: Callable[[Any], int], plane: int, row: int, block: np.ndarray) -> None:
        self._file.seek(
            self._offset + (plane * self.shape[-2] + row) * self.shape[-1] * self._stored.itemsize
        )
        left = block.reshape(-1).view(np.uint8)
        while left.size:  # one call may move only a part
            if not (moved := move(left)):
                raise InputError("is truncated: the array ends early")
            left = left[moved:]


class PagedArray(PlaneArray):
    """A TIFF's pages, each decoded whole. It takes over `tiff` and its file."""

    def __init__(self, file: BinaryIO, tiff: Any, series: Any) -> None:
        super().__init__(series.shape, series.dtype.newbyteorder("="))
        self._tiff, self._pages = tiff, series.pages
        weakref.finalize(self, file.close)

    def rows(self, plane: int, first: int, last: int) -> np.ndarray:
        try:
            return np.asarray(self._pages[plane].asarray(maxworkers=1)).reshape(self.shape[-2:])[first:last]
        except MemoryError:
            raise
        except Exception as error:  # decoders meet bad bytes with errors of every type
            raise InputError(f"is truncated or damaged at plane {plane + 1} ({error})") from error
