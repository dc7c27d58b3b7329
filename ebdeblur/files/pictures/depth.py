"""Casting to a file's number type: values keep their units, and whatever does not fit is reported."""

import math
from dataclasses import replace

import numpy as np

from ebdeblur.files.pictures.picture import Note, Packing, Picture, strips

_REMEDY = "--dtype float32 with a TIFF, FITS or .npy output keeps them"
_MUCH_LIGHT = 0.01  # of all that stands out from the background: the accuracy of ordinary photometry
_BACKGROUND_SAMPLE = 10**5
_FLOAT_MARGIN = 8  # steps of the last bit; GDAL takes a float this near the no-data value for it


def share(part: float, whole: float) -> str:
    percent = 100 * part / whole
    if percent < 0.01:
        return "under 0.01 %"
    return f"{percent:.2g} %" if percent < 10 else f"{percent:.0f} %"


class Cast:
    """Turns the pixels made from `source` into `target`, whole or block by block, and keeps count of the losses."""

    def __init__(
        self, target: np.dtype | Packing, source: Picture | None = None, in_blocks: bool = False
    ) -> None:
        self._packing = target if isinstance(target, Packing) else Packing(target)
        self._source, self._in_blocks = source, in_blocks
        self._size = self._clipped = self._missing = 0
        self._cut = self._light = 0.0

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        self._size += pixels.size
        if self._packing == Packing(pixels.dtype):
            return pixels
        result = np.empty(pixels.shape, self._packing.dtype)
        for rows in strips(pixels):
            (self._floats if result.dtype.kind == "f" else self._codes)(pixels[rows], result[rows])
        if (self._cut or self._in_blocks) and self._source and _is_measurement(self._source):
            self._light += _light(pixels)
        return result

    def _floats(self, pixels: np.ndarray, out: np.ndarray) -> None:
        values, largest = pixels.astype(np.float64), float(np.finfo(out.dtype).max)
        beyond = np.isfinite(values) & (np.abs(values) > largest)
        self._clipped += int(np.count_nonzero(beyond))
        out[...] = np.where(beyond, np.copysign(largest, values), values)

    def _codes(self, pixels: np.ndarray, out: np.ndarray) -> None:
        packing, (low, high) = self._packing, self._packing.codes
        plain = (packing.scale, packing.zero) == (1, 0)
        codes: np.ndarray = pixels.astype(
            np.float32 if plain and out.itemsize <= 2 and pixels.itemsize <= 4 else np.float64
        )
        if not plain:
            codes = (codes - packing.zero) / packing.scale
        np.rint(codes, out=codes)
        above = codes[codes > high]
        self._clipped += int(np.count_nonzero(codes < low)) + above.size
        self._cut += float(np.sum(above - high, dtype=np.float64)) * abs(packing.scale)
        np.clip(codes, low, high, out=codes)
        absent = np.isnan(codes)
        codes[absent] = 0
        if packing.blank is None:
            self._missing += int(np.count_nonzero(absent))
            out[...] = codes
        else:
            codes[codes == packing.blank] += 1  # a real value must not read back as a hole
            out[...] = codes
            out[absent] = packing.blank

    def remarks(self) -> list[str]:
        remarks = [self._clipping()] if self._clipped else []
        if self._missing:
            remarks.append(f"{self._missing:,} NaN values were written as {self._packing.zero:g}; {_REMEDY}")
        return remarks

    def _clipping(self) -> str:
        """A warning only if data is lost. Sharpening any picture with black or white in it overshoots them."""
        packing, count = self._packing, self._clipped
        if packing.dtype.kind == "f":
            return (
                f"{count:,} values were clipped to the range of {packing.dtype}; a wider --dtype keeps them"
            )
        fact = "{:,} values ({}) were clipped to {:g}..{:g}".format(
            count, share(count, self._size), *packing.limits
        )
        if self._source is None or not _holds(packing, self._source):
            return f"{fact}; {_REMEDY}"
        if self._light and self._cut > _MUCH_LIGHT * self._light:
            return f"{fact}, which cuts {share(min(self._cut, self._light), self._light)} of the light; {_REMEDY}"
        return Note(f"{fact}; {_REMEDY}")


def cast(
    pixels: np.ndarray, target: np.dtype | Packing, source: Picture | None = None
) -> tuple[np.ndarray, list[str]]:
    """`pixels`, made from `source`, as `target`: rounded and clipped, with a remark on each kind of loss."""
    convert = Cast(target, source)
    return convert(pixels), convert.remarks()


def _holds(packing: Packing, source: Picture) -> bool:
    """Whether the input's own values would fit."""
    if packing == source.packing or packing.dtype == source.pixels.dtype:
        return True
    low, high = packing.limits
    for rows in strips(source.pixels):
        part = replace(source, pixels=source.pixels[rows])
        outside = (part.pixels < low - 0.5) | (part.pixels > high + 0.5)
        if (outside if source.no_data is None else outside & ~holes(part)).any():
            return False
    return True


def _is_measurement(picture: Picture) -> bool:
    """Whether its values are counts that someone may add up, rather than shades to look at."""
    if picture.format in ("fits", "xisf") or picture.voxel or picture.optics:
        return True
    is_snapshot = picture.axes == "YXS" or (picture.axes == "YX" and picture.pixels.dtype == np.uint8)
    return picture.format in ("tiff", "npy", "czi", "nd2", "lif", "zarr") and not is_snapshot


def _light(pixels: np.ndarray) -> float:
    """The sum above the background, in which the noise cancels; for an even scene, the sum of its contrast."""
    sample = pixels.flat[:: (1 + pixels.size // _BACKGROUND_SAMPLE) | 1]
    known = sample[np.isfinite(sample)]
    background, net, above = float(np.median(known)) if known.size else 0.0, 0.0, 0.0
    for rows in strips(pixels):
        excess = np.nan_to_num(pixels[rows] - background, posinf=0, neginf=0)
        net += float(excess.sum(dtype=float))
        above += float(np.maximum(excess, 0).sum(dtype=float))
    return max(net, above / 2)


def holes(picture: Picture) -> np.ndarray:
    """Where the picture has its no-data value."""
    value = picture.no_data
    assert value is not None
    if math.isnan(value):
        return np.isnan(picture.pixels)
    stored = representable(value, picture.pixels.dtype)
    return np.zeros(picture.pixels.shape, bool) if stored is None else picture.pixels == stored


def representable(value: float, dtype: np.dtype) -> np.generic | None:
    """`value` as `dtype`. A float may be rounded, as when its text was written with too few digits."""
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        if not math.isfinite(value):
            return dtype.type(value)
        return dtype.type(min(max(value, -largest), largest)) if abs(value) / largest < 1.00001 else None
    info = np.iinfo(dtype)
    whole = math.isfinite(value) and value == int(value) and info.min <= int(value) <= info.max
    return dtype.type(int(value)) if whole else None


def cast_round_holes(
    pixels: np.ndarray, dtype: np.dtype, source: Picture
) -> tuple[np.ndarray, float, list[str]]:
    """As `cast`, and the no-data value: the source's holes have it exactly, and nothing else does."""
    assert source.no_data is not None
    absent, value, remarks = holes(source), representable(source.no_data, dtype), list[str]()
    if value is None:
        value = dtype.type(np.nan if dtype.kind == "f" else np.iinfo(dtype).min)
        remarks.append(Note(f"{dtype} has no {source.no_data:g}, so the no-data value is now {value}"))
    result, losses = cast(np.where(absent, 0, pixels), dtype, source)
    if dtype.kind != "f":
        near, info = result == value, np.iinfo(dtype)
        upward = (value == info.min) | ((value != info.max) & (pixels[near] >= value))
        result[near] = np.where(
            upward, dtype.type(min(int(value) + 1, info.max)), dtype.type(max(int(value) - 1, info.min))
        )
    elif math.isfinite(level := value.item()):
        margin = max(_FLOAT_MARGIN * float(np.finfo(dtype).eps) * abs(level), float(np.finfo(dtype).tiny))
        with np.errstate(over="ignore"):
            result[np.abs(result - value) < margin] = level - math.copysign(margin, level or -1)
    result[absent] = value
    return result, value.item(), remarks + losses
