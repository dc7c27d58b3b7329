"""From a hyperspectral cube and a library, as a user gives them, to the mixing model and its noise level."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ebdeblur.errors import InputError
from ebdeblur.recipes.unmixing.mixture import Mixture, differences

_RANK_TOLERANCE = 1e-6  # a singular value this far below the largest is rounding in a float32 library
_LEAST_NOISE = 1e-5  # times the signal; float32 resolves nothing finer after the library's conditioning
_MISFIT_RATIO = 1.5  # of the residual to its own white part, past which the library is at fault
_NORMAL_MEDIAN = 0.6745  # of the magnitude of a standard normal
_LEAST_COVERAGE = 0.5  # of the best band's pixels; a band with fewer would cost more than it tells
_LEVELS = (1e-30, 1e30)  # of the largest value; single precision holds no more
_WIDEST_RATIO = 1e9  # of a given value to its natural unit
_WINDOW = 112  # θ does not depend on the size, and this many pixels a side pin it down


@dataclass(frozen=True)
class Cube:
    """A checked cube, reduced to the library's span."""

    mixture: Mixture
    sigma: float
    unit: float  # the abundance that is 1 in the mixture
    warnings: list[str]
    notes: list[str]


def real_array(value: ArrayLike, name: str, layout: tuple[str, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"the {name} is not a rectangular array") from None
    if array.dtype.kind not in "buif":
        raise InputError(f"the {name} must hold real numbers, not {array.dtype}")
    if array.ndim != len(layout) or not array.size:
        raise InputError(f"the {name} must be {' × '.join(layout)}, but its shape is {array.shape}")
    return np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else array


def prepare_cube(cube: np.ndarray, library: np.ndarray, sigma: float | None) -> Cube:
    """Estimate σ unless it is given. What is not finite is unobserved: a band that mostly is, or else the pixel."""
    _check_bands(cube, library)
    _check_levels(cube, library)
    finite = np.isfinite(cube)
    coverage = finite.sum(axis=(0, 1))
    bands = (coverage > _LEAST_COVERAGE * coverage.max()) & np.isfinite(library).all(axis=1)
    observed = finite[..., bands].all(axis=2)
    if not (bands.any() and observed.any()):
        raise InputError("no pixel has a finite value in every band that the cube and the library share")
    notes, warnings = [], []
    if not bands.all():
        notes.append(
            f"left out {np.sum(~bands)} of {len(bands)} bands that are NaN in the cube or the library"
        )
    if not observed.all():
        notes.append(f"{np.sum(~observed)} pixels with NaN were treated as unobserved")
    library = library[bands].astype(float)
    if not library.any(axis=0).all():
        raise InputError(f"column {np.argmin(library.any(axis=0)) + 1} of the library is all zero")

    left, singular, basis = np.linalg.svd(library)
    rank = int(np.sum(singular > _RANK_TOLERANCE * singular[0]))
    if rank < library.shape[1]:
        warnings.append(
            f"only {rank} of the library's {library.shape[1]} spectra are independent, so the data cannot "
            "tell some materials apart; prune the library"
        )
    spectra = cube[observed][:, bands] @ left  # a row for each pixel, the library's span first
    brightness = float(np.sqrt(np.mean(library**2)))
    unit = float(np.sqrt(np.mean(spectra**2))) / brightness or 1.0
    noise, white = _noise_levels(spectra, rank)
    least = _LEAST_NOISE * unit * brightness
    if noise > _MISFIT_RATIO * max(white, least):
        warnings.append(
            f"the library leaves a pattern of {noise:.3g} unexplained, against noise of {white:.3g}; "
            "a material may be missing, or the bands may be in another order"
        )
    if sigma is not None and sigma > _WIDEST_RATIO * unit * brightness:
        warnings.append(
            f"sigma={sigma:g} is far too large for a cube whose values are near {unit * brightness:.3g}"
        )
        sigma = _WIDEST_RATIO * unit * brightness
    if sigma is not None and sigma < least:
        notes.append(f"sigma was raised to {least:.3g}, the least that single precision resolves")
    sigma = max(noise if sigma is None else sigma, least)

    gains = np.zeros((len(basis), 1, 1), np.float32)
    gains[:rank, 0, 0] = singular[:rank] * unit / sigma
    data = np.zeros((len(basis), *observed.shape), np.float32)
    data[:rank, observed] = spectra[:, :rank].T / sigma
    return Cube(Mixture(basis.astype(np.float32), gains, data, observed), sigma, unit, warnings, notes)


def typical_window(mixture: Mixture) -> Mixture:
    """A small cube as it is; of a large one, the well-observed window whose roughness is nearest the mean."""
    if mixture.observed.size <= _WINDOW**2:
        return mixture
    rows, columns = mixture.observed.shape
    height = min(rows, max(_WINDOW, _WINDOW**2 // columns))
    width = min(columns, _WINDOW**2 // height)
    windows = [
        np.s_[..., top : top + height, left : left + width]
        for top in np.linspace(0, rows - height, 2 * rows // height, dtype=int)
        for left in np.linspace(0, columns - width, 2 * columns // width, dtype=int)
    ]
    coverage = np.array([mixture.observed[window].mean() for window in windows])
    windows = [windows[index] for index in np.flatnonzero(coverage >= 0.9 * coverage.max())]
    roughness = np.array([np.abs(differences(mixture.data[window])).mean() for window in windows])
    chosen = windows[np.argmin(np.abs(roughness - roughness.mean()))]
    return replace(mixture, data=mixture.data[chosen].copy(), observed=mixture.observed[chosen].copy())


def _check_bands(cube: np.ndarray, library: np.ndarray) -> None:
    if cube.shape[2] == len(library):
        return
    if cube.shape[2] == library.shape[1]:
        hint = "the library must be bands × materials, so transpose it"
    elif cube.shape[0] == len(library):
        hint = "the cube must be rows × columns × bands, so move its first axis to the end"
    else:
        hint = "resample the library to the cube's bands"
    raise InputError(f"the cube has {cube.shape[2]} bands but the library has {len(library)}; {hint}")


def _check_levels(cube: np.ndarray, library: np.ndarray) -> None:
    for name, values in (("cube", cube), ("library", library)):
        known = np.isfinite(values)
        largest = max(float(values.max(initial=0, where=known)), -float(values.min(initial=0, where=known)))
        if largest and not _LEVELS[0] < largest < _LEVELS[1]:
            raise InputError(
                f"the {name}'s values reach {largest:.3g}; rescale it, or set its no-data value to NaN"
            )


def held_weight(cube: Cube, name: str, value: float | None) -> float | None:
    """Within what single precision can tell from none, or from all. The cube's warnings hear of a change."""
    if (
        not value
        or (held := min(max(value, 1 / _WIDEST_RATIO / cube.unit), _WIDEST_RATIO / cube.unit)) == value
    ):
        return value
    cube.warnings.append(
        f"{name}={value:g} is out of range for abundances near {cube.unit:.3g}; {held:.3g} is used"
    )
    return held


def _noise_levels(spectra: np.ndarray, rank: int) -> tuple[float, float]:
    """The level of what the library cannot explain, and of the part that changes from pixel to pixel.

    A library that spans every band explains everything. Then both are read along its weakest direction.
    """
    unexplained = spectra[:, min(rank, spectra.shape[1] - 1) :]
    steps = np.abs(np.diff(unexplained, axis=0))
    if not steps.size:
        level = float(np.sqrt(np.mean(unexplained**2))) if rank < spectra.shape[1] else 0.0
        return level, level
    white = float(np.median(steps, overwrite_input=True)) / _NORMAL_MEDIAN / np.sqrt(2)
    return float(np.sqrt(np.mean(unexplained**2))) if rank < spectra.shape[1] else white, white
