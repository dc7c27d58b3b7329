"""Real FFTs over the last two axes. They are half again as fast as SciPy's, which serves for all that they lack:
other types than float32, small planes, sides with a prime factor above 5, and a Numba without vector code."""

import numpy as np
import scipy.fft

from ebdeblur.numerics.fft.plans import SLOT, plan
from ebdeblur.numerics.simd.optional import OptionalKernel

_VECTOR_CODE = OptionalKernel("ebdeblur.numerics.fft.passes", "transform_planes")


def rfft2(
    field: np.ndarray, shape: tuple[int, ...], scale: float = 1.0, out: np.ndarray | None = None
) -> np.ndarray:
    """`scale` times the half spectrum of the field, which zeros fill out to this shape."""
    rows, columns = shape
    if out is None:
        out = np.empty((*field.shape[:-2], rows, columns // 2 + 1), np.result_type(field, np.complex64))
    if _suits(field, out, shape) and _ran(False, np.ascontiguousarray(field), out, out, shape, scale):
        return out
    return np.multiply(scipy.fft.rfft2(field, shape), scale, out=out)


def irfft2(
    spectrum: np.ndarray,
    shape: tuple[int, ...],
    scale: float = 1.0,
    destroy: bool = False,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """`scale` times the sum of the waves, or the corner of it that `out` holds. It may `destroy` the spectrum."""
    if out is None:
        out = np.empty((*spectrum.shape[:-2], *shape), spectrum.real.dtype)
    if _suits(out, spectrum, shape) and out.flags.c_contiguous:
        halfway = spectrum if destroy else np.empty_like(spectrum)
        if _ran(True, out, spectrum, halfway, shape, scale):
            return out
    field = scipy.fft.irfft2(spectrum, shape, norm="forward")
    return np.multiply(field[..., : out.shape[-2], : out.shape[-1]], scale, out=out)


def _suits(field: np.ndarray, spectrum: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Also all that keeps the kernel within its arrays."""
    return (
        (field.dtype, spectrum.dtype) == (np.float32, np.complex64)
        and spectrum.flags.c_contiguous
        and spectrum.shape == (*field.shape[:-2], shape[0], shape[1] // 2 + 1)
        and all(
            SLOT <= n <= side and plan(side, False) for n, side in zip(field.shape[-2:], shape, strict=True)
        )
    )


def _ran(
    inverse: bool,
    field: np.ndarray,
    spectrum: np.ndarray,
    halfway: np.ndarray,
    shape: tuple[int, ...],
    scale: float,
) -> bool:
    stacks = [array.reshape(-1, *array.shape[-2:]) for array in (field, spectrum, halfway)]
    down, across = plan(shape[0], inverse), plan(shape[1], inverse)
    assert down and across
    buffer = np.empty((max(shape) + 2) * SLOT, np.float32)
    return _VECTOR_CODE.ran(inverse, *stacks, float(scale), buffer, *down, *across)
