"""Casting to a file's number type: values keep their units, and whatever does not fit is reported."""

import math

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


def cast(pixels: np.ndarray, dtype: np.dtype, source: Picture | None = None) -> tuple[np.ndarray, list[str]]:
    """`pixels`, made from `source`, as `dtype`: rounded and clipped, with a remark on each kind of loss."""
    if pixels.dtype == dtype:
        return pixels, []
    if dtype.kind in "iu":
        return packed(pixels, Packing(dtype), source)
    largest = float(np.finfo(dtype).max)
    result, clipped = np.empty(pixels.shape, dtype), 0
    for rows in strips(pixels):
        values = pixels[rows].astype(np.float64)
        beyond = np.isfinite(values) & (np.abs(values) > largest)
        clipped += int(np.count_nonzero(beyond))
        result[rows] = np.where(beyond, np.copysign(largest, values), values)
    remark = f"{clipped:,} values were clipped to the range of {dtype}; a wider --dtype keeps them"
    return result, [remark] if clipped else []


def packed(
    pixels: np.ndarray, packing: Packing, source: Picture | None = None
) -> tuple[np.ndarray, list[str]]:
    """The integers that stand for `pixels`."""
    low, high = packing.codes
    result, clipped, missing, cut = np.empty(pixels.shape, packing.dtype), 0, 0, 0.0
    plain = (packing.scale, packing.zero) == (1, 0)
    working_type = (
        np.float32 if plain and packing.dtype.itemsize <= 2 and pixels.itemsize <= 4 else np.float64
    )
    for rows in strips(pixels):
        codes: np.ndarray = pixels[rows].astype(working_type)
        if not plain:
            codes = (codes - packing.zero) / packing.scale
        np.rint(codes, out=codes)
        above = codes[codes > high]
        clipped += int(np.count_nonzero(codes < low)) + above.size
        cut += float(np.sum(above - high, dtype=np.float64)) * abs(packing.scale)
        np.clip(codes, low, high, out=codes)
        absent = np.isnan(codes)
        codes[absent] = 0
        if packing.blank is None:
            missing += int(np.count_nonzero(absent))
            result[rows] = codes
        else:
            codes[codes == packing.blank] += 1  # a real value must not read back as a hole
            result[rows] = codes
            result[rows][absent] = packing.blank

    remarks = [_clipping(clipped, cut, pixels, packing, source)] if clipped else []
    if missing:
        remarks.append(f"{missing:,} NaN values were written as {packing.zero:g}; {_REMEDY}")
    return result, remarks


def _clipping(count: int, cut: float, pixels: np.ndarray, packing: Packing, source: Picture | None) -> str:
    """A warning only if data is lost. Sharpening any picture with black or white in it overshoots them."""
    span = "{:g}..{:g}".format(*packing.limits)
    fact = f"{count:,} values ({share(count, pixels.size)}) were clipped to {span}"
    if source is None or not _holds(packing, source):
        return f"{fact}; {_REMEDY}"
    if cut and _is_measurement(source) and cut > _MUCH_LIGHT * (light := _light(pixels)):
        return f"{fact}, which cuts {share(min(cut, light), light)} of the light; {_REMEDY}"
    return Note(f"{fact}; {_REMEDY}")


def _holds(packing: Packing, source: Picture) -> bool:
    """Whether the input's own values would fit."""
    if packing == source.packing or packing.dtype == source.pixels.dtype:
        return True
    low, high = packing.limits
    outside = (source.pixels < low - 0.5) | (source.pixels > high + 0.5)
    return not (outside if source.no_data is None else outside & ~holes(source)).any()


def _is_measurement(picture: Picture) -> bool:
    """Whether its values are counts that someone may add up, rather than shades to look at."""
    if picture.format in ("fits", "xisf") or picture.voxel or picture.optics:
        return True
    is_snapshot = picture.axes == "YXS" or (picture.axes == "YX" and picture.pixels.dtype == np.uint8)
    return picture.format in ("tiff", "npy", "czi", "nd2", "lif", "zarr") and not is_snapshot


def _light(pixels: np.ndarray) -> float:
    """The sum above the background, in which the noise cancels; for an even scene, the sum of its contrast."""
    background = float(np.nanmedian(pixels.flat[:: (1 + pixels.size // _BACKGROUND_SAMPLE) | 1]))
    above = sum(
        float(np.nansum(np.maximum(pixels[rows] - background, 0), dtype=float)) for rows in strips(pixels)
    )
    net = sum(float(np.nansum(pixels[rows] - background, dtype=float)) for rows in strips(pixels))
    return max(net, above / 2, np.finfo(float).tiny)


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
