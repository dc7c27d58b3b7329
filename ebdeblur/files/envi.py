"""ENVI cubes: raw numbers beside a text header."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, opened
from ebdeblur.files.pictures.depth import representable
from ebdeblur.files.pictures.layout import reordered
from ebdeblur.files.pictures.picture import check_size
from ebdeblur.files.text import read_text

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_INTERLEAVES = {"bsq": "CYX", "bil": "YCX", "bip": "YXC"}
_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip")
_FIELD = re.compile(r"^([^=;\n]+)=[^\S\n]*(\{[^{}]*\}|[^;\n]*)", re.MULTILINE)


def _beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    spellings = [case(suffix) for suffix in suffixes for case in (str.lower, str.upper)]
    candidates = (path.parent / (stem + suffix) for stem in (path.name, path.stem) for suffix in spellings)
    return next((candidate for candidate in candidates if candidate != path and candidate.is_file()), None)


def header_of(path: AnyPath) -> Path | None:
    """The header of the cube that `path`, the header or the data, belongs to."""
    return Path(path) if Path(path).suffix.lower() == ".hdr" else _beside(Path(path), (".hdr",))


def data_of(path: AnyPath, header: Path) -> Path | None:
    return Path(path) if Path(path) != header else _beside(header, _DATA_SUFFIXES)


def read_envi(path: AnyPath, header: Path, max_pixels: int, notes: list[str]) -> np.ndarray:
    """Rows × columns × bands, divided by any reflectance scale factor, with ignored values and bad bands as NaN."""
    with opened(header) as file:
        text = read_text(file)
        if not text.lstrip().upper().startswith("ENVI"):
            raise InputError("is not an ENVI header: its first line must be ENVI")
        fields = {" ".join(key.lower().split()): value.strip() for key, value in _FIELD.findall(text)}
        axes = _INTERLEAVES.get(fields.get("interleave", "").lower())
        if axes is None:
            raise InputError("`interleave` must be bsq, bil or bip")
        sides = {"Y": "lines", "X": "samples", "C": "bands"}
        shape = [_count(fields, sides[axis]) for axis in axes]
        check_size(shape, max_pixels)
        dtype = _dtype(fields)
        offset = _count(fields, "header offset") if "header offset" in fields else 0
        scale, ignored = _real(fields, "reflectance scale factor"), _real(fields, "data ignore value")
        if scale and not 0 < scale < math.inf:
            notes.append(
                f"the header's `reflectance scale factor`, {scale:g}, is no scale and was not applied"
            )
            scale = None
        good = _good_bands(fields, notes)
        data = data_of(path, header)
        if data is None:
            raise InputError(f"its data file, such as {header.stem}.img, is not beside it")

    with opened(data) as file:
        needed, size = offset + math.prod(shape) * dtype.itemsize, file.seek(0, 2)
        if size != needed:
            raise InputError(f"has {size:,} bytes, but its header describes {needed:,}")
        file.seek(offset)
        stored = reordered(np.fromfile(file, dtype).reshape(shape), axes, "YXC")
    if "data gain values" in fields or "data offset values" in fields:
        notes.append("the header's `data gain values` and `data offset values` were not applied")
    if not scale and ignored is None and good is None:
        return stored
    cube = stored.astype(np.result_type(dtype, np.float32))
    if ignored is not None and (absent := _ignored(stored, ignored)).any():
        cube[absent] = np.nan
        notes.append(f"values equal to the header's `data ignore value`, {ignored:g}, were read as NaN")
    if good is not None and not good.all():
        cube[..., good == 0] = np.nan
        notes.append(f"the header's `bbl` marks {np.sum(good == 0)} bad bands, which were read as NaN")
    if scale:
        cube /= scale
    return cube


def _ignored(stored: np.ndarray, value: float) -> np.ndarray:
    """0 is also a dark band's real value, so it counts only where it fills a pixel or a band."""
    code = representable(value, stored.dtype.newbyteorder("="))
    absent = np.zeros(stored.shape, bool) if code is None else stored == code
    return absent if value else np.asarray(absent.all(axis=2, keepdims=True) | absent.all(axis=(0, 1)))


def _good_bands(fields: dict[str, str], notes: list[str]) -> np.ndarray | None:
    if "bbl" not in fields:
        return None
    cells, bands = fields["bbl"].strip("{}").replace(",", " ").split(), _count(fields, "bands")
    with suppress(ValueError):
        if len(cells) == bands:
            return np.array(cells, float)
    notes.append(f"the header's `bbl` is not a number for each of the {bands} bands, and was not applied")
    return None


def _dtype(fields: dict[str, str]) -> np.dtype:
    code = _count(fields, "data type")
    if code not in _TYPES:
        raise InputError(f"`data type` {code} is not one of the real types {', '.join(map(str, _TYPES))}")
    big_endian = code != 1 and _count(fields, "byte order")
    return np.dtype((">" if big_endian else "<") + _TYPES[code])


def _count(fields: dict[str, str], key: str) -> int:
    if key not in fields:
        raise InputError(f"the header has no `{key}`")
    if not fields[key].isdecimal():
        raise InputError(f"`{key}` must be a whole number, not {fields[key][:40]!r}")
    return int(fields[key])


def _real(fields: dict[str, str], key: str) -> float | None:
    try:
        return float(fields[key]) if key in fields else None
    except ValueError:
        raise InputError(f"`{key}` must be a number, not {fields[key][:40]!r}") from None
