"""`--save-psf`: the kernels of a run, in a file that `--psf` reads back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur import files
from ebdeblur.errors import UsageError
from ebdeblur.files.psf_stack import psf_picture
from ebdeblur.problem.blurs.varying import as_sheet
from ebdeblur.run.stored import stored_parts

_TIFF = (".tif", ".tiff")
_EXACT = (*_TIFF, ".fits", ".fit", ".npy", ".csv")  # the others round a kernel's faint weights away


def check_psf_name(path: Path, picture: files.Picture | None = None) -> None:
    """Raise if this file could not hold the kernels of a run on `picture`."""
    suffix = path.suffix.lower()
    if suffix not in _EXACT:
        raise UsageError(f"--save-psf {path}: a kernel needs floats; write a .tif, .fits, .npy or .csv file")
    if suffix != ".csv":
        files.check_writable_as(path, None, "float64")
    if picture and "C" in picture.axes and picture.pixels.shape[picture.axes.index("C")] > 1:
        _require_tiff(path, "a kernel for each channel")


def write_psf(path: Path, report: Mapping[str, Any]) -> None:
    """One kernel, or one for each channel if they differ. A channel with no estimate has a single point."""
    blurs = [parts["blur"] for parts in stored_parts(report)]
    rank = blurs[0].rank
    kernels = [np.ones((1,) * rank) if blur.free else as_sheet(blur) for blur in blurs]
    if all(np.array_equal(kernel, kernels[0], equal_nan=True) for kernel in kernels):
        pixels, axes = kernels[0], "ZYX"[-rank:]
    else:
        shape = np.max([kernel.shape for kernel in kernels], axis=0)
        pixels, axes = np.array([_padded(kernel, shape) for kernel in kernels]), "C" + "ZYX"[-rank:]
    if rank == 3 and path.suffix.lower() != ".csv":  # as `ebdeblur psf` writes it, with its voxel
        like = psf_picture(pixels.astype(np.float32), report["volume"]["voxel"], path.suffix)
        files.write_picture(path, like.pixels, like, "float32")
        return
    if path.suffix.lower() != ".csv":
        files.write_picture(path, pixels, files.Picture(pixels, axes), "float64")
        return
    if pixels.ndim > 2:
        _require_tiff(Path(path.name), "a stack")
    np.savetxt(path, pixels, "%.17g", ",")


def _require_tiff(path: Path, content: str) -> None:
    if path.suffix.lower() not in _TIFF:
        raise UsageError(f"{path}: write a .tif file, which can hold {content}")


def _padded(kernel: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Index n // 2 stays the centre. A sheet of kernels gets more of the NaN that parts them."""
    before = shape // 2 - np.array(kernel.shape) // 2
    margins = np.transpose([before, shape - kernel.shape - before])
    return np.pad(kernel, margins, constant_values=np.nan if np.isnan(kernel).any() else 0)
