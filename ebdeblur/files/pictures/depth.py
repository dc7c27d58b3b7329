"""Casting to a file's number type: values keep their units, and whatever does not fit is reported."""

import numpy as np

from ebdeblur.files.pictures.picture import Packing, strips

_REMEDY = "--dtype float32 with a TIFF, FITS or .npy output keeps them"


def cast(pixels: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, list[str]]:
    """`pixels` as `dtype`, rounded and clipped, with a warning for each kind of loss."""
    if pixels.dtype == dtype:
        return pixels, []
    if dtype.kind in "iu":
        return packed(pixels, Packing(dtype))
    largest = float(np.finfo(dtype).max)
    result, clipped = np.empty(pixels.shape, dtype), 0
    for rows in strips(pixels):
        values = pixels[rows].astype(np.float64)
        beyond = np.isfinite(values) & (np.abs(values) > largest)
        clipped += int(np.count_nonzero(beyond))
        result[rows] = np.where(beyond, np.copysign(largest, values), values)
    remark = f"{clipped:,} values were clipped to the range of {dtype}; a wider --dtype keeps them"
    return result, [remark] if clipped else []


def packed(pixels: np.ndarray, packing: Packing) -> tuple[np.ndarray, list[str]]:
    """The integers that stand for `pixels`."""
    low, high = packing.codes
    result, clipped, missing = np.empty(pixels.shape, packing.dtype), 0, 0
    plain = (packing.scale, packing.zero) == (1, 0)
    working_type = (
        np.float32 if plain and packing.dtype.itemsize <= 2 and pixels.itemsize <= 4 else np.float64
    )
    for rows in strips(pixels):
        codes: np.ndarray = pixels[rows].astype(working_type)
        if not plain:
            codes = (codes - packing.zero) / packing.scale
        np.rint(codes, out=codes)
        clipped += int(np.count_nonzero((codes < low) | (codes > high)))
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

    warnings = []
    if clipped:
        span = "{:g}..{:g}".format(*packing.limits)
        warnings.append(
            f"{clipped:,} values ({100 * clipped / pixels.size:.2g} %) were clipped to {span}; {_REMEDY}"
        )
    if missing:
        warnings.append(f"{missing:,} NaN values were written as {packing.zero:g}; {_REMEDY}")
    return result, warnings
