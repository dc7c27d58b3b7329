"""Recognise an enlarged picture. Its interpolation is no blur: it smoothed the noise too, and erased nothing.

Between the original pixels an interpolant is smoother than on them, so the power of the finest detail repeats
with the factor of enlargement (Gallagher, "Detection of linear and cubic interpolation in JPEG compressed images").
"""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy import ndimage

from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.blurs.free_form import Found
from ebdeblur.problem.noise_colour import NoiseColour
from ebdeblur.survey.first_look import Survey, survey
from ebdeblur.survey.free_form.frame import reduced
from ebdeblur.survey.windows import SurveyWindows

# Of the differences. An original pixel may lie midway between two, where only an odd one sees it.
_ORDERS = (3, 4)
_CAP = 3.0  # times the mean detail, so that no hot pixel or strong edge makes a wave
_LINES = 96  # that are averaged
_FACTORS = (1.2, 6.5)
_DEPTH = 0.12  # of the modulation, along both axes
_LEAST_SIDE = 48
_KNOTS = np.array([0.05, 0.15, 0.25, 0.35, 0.5, 0.6])  # cycles per original pixel
# A cubic's, in power. The scene has gone where the noise has.
_RESPONSE = np.array([1, 1, 0.9, 0.7, 0.25, 0.1])
# Ratios of the powers just within the original's band and just beyond it: clear, and enough.
_CLIFFS = (6.0, 3.0)


def survey_at_original_size(view: SurveyWindows, blur: Blur, sigma: float | None) -> Survey:
    """`survey`, on the pixels as they were before any enlargement. A given kernel has only the present ones."""
    coded = view.jpeg_table is not None  # its blocks repeat too
    scalable = blur.unknown and "support" not in blur.options
    factor = _factor(view.windows[-1]) if scalable and not (coded or view.periodic) else 1.0
    if factor == 1:
        return survey(view, blur, sigma)
    windows = [_reduced(window, factor) for window in view.windows]
    view_before = replace(view, windows=windows, thumbnail=None, whole=reduced(view.whole, factor))
    small = survey(view_before, blur.magnified(1 / factor), None)
    if isinstance(small.blur, Found):  # its fine structure needs every pixel
        return survey(view, blur, sigma)
    notes = [
        *small.notes,
        f"the picture seems enlarged {factor:.2g} times; that softness is no blur, and is left",
    ]
    warnings = small.warnings if small.blur.size() == 1 else []  # the interpolation makes any fit look rough
    found = replace(small, blur=small.blur.magnified(factor), notes=notes, warnings=warnings, white=False)
    if sigma is not None:
        return replace(found, sigma=sigma, sigma_bounds=(sigma, sigma), colour=None)
    if found.blur.size() == 1 and (plain := survey(view, found.blur, None)).sigma < small.sigma * factor:
        return replace(plain, notes=notes, rule=found.rule)  # texture can only add to either reading
    power = _RESPONSE * (small.colour(_KNOTS) if small.colour else 1)
    colour = NoiseColour(tuple((_KNOTS / factor).tolist()), tuple(power.tolist()))
    sigma = small.sigma * factor  # the same variance lies in a band that many times narrower, each way
    return replace(found, sigma=sigma, sigma_bounds=(sigma, sigma), colour=colour)


def _reduced(window: np.ndarray, factor: float) -> np.ndarray:
    """Sampled on the original pixels. Elsewhere the interpolant is smoother, which would read as a blur."""
    known = np.isfinite(window)
    values = smooth_fill(window, known)
    places = np.meshgrid(*(_nodes(lines, factor) for lines in (values.T, values)), indexing="ij")
    values, known = (
        ndimage.map_coordinates(part, places, order=order, mode="mirror")
        for part, order in ((values, 3), (known, 0))
    )
    return np.where(known, values, np.float32(np.nan))


def _nodes(lines: np.ndarray, factor: float) -> np.ndarray:
    """The places along these lines, about `factor` apart, whose samples have the most fine detail."""
    from scipy.interpolate import CubicSpline

    lines, length = _some(lines), lines.shape[1]
    waves = 1 / factor + np.linspace(-1, 1, 33) / length
    phases = np.exp(2j * np.pi * np.outer(np.arange(length), waves))
    strength = sum(np.abs(profile @ phases[: len(profile)]) ** 2 for profile in _profiles(np.diff(lines)))
    step = 1 / waves[np.argmax(strength)]
    spline = CubicSpline(np.arange(length), lines, axis=1)
    lattices = ((np.arange(int((length - 1) / step)) + shift / 8) * step for shift in range(8))
    return max(lattices, key=lambda places: np.abs(np.diff(spline(places), 2)).mean())


def _some(lines: np.ndarray) -> np.ndarray:
    return lines[:: 1 + len(lines) // _LINES]


def _factor(window: np.ndarray) -> float:
    if min(window.shape) < _LEAST_SIDE:
        return 1.0
    length = 8 * max(window.shape)
    lines = [np.nan_to_num(np.diff(_some(side))) for side in (window, window.T)]
    depth = np.min([_modulation(steps, length) for steps in lines], axis=0)
    depth[: int(length / _FACTORS[1])] = 0
    if depth.max() < _DEPTH or np.mean(lines[0] == 0) > 0.4:  # repeated pixels make squares, which stay sharp
        return 1.0
    # The slowest strong wave is the fundamental. Under a factor of 2 it shows at its alias, 1 − 1/factor.
    first = int(np.argmax(depth > 0.6 * depth.max()))
    wave = (first + int(np.argmax(depth[first : first + 8]))) / length
    cliffs = {f: _cliff(lines, 0.5 / f) for f in (1 / wave, 1 / (1 - wave)) if f > _FACTORS[0]}
    return next((f for least in _CLIFFS for f, cliff in cliffs.items() if cliff > least), 1.0)


def _profiles(steps: np.ndarray) -> list[np.ndarray]:
    """The size of the finest detail along these lines, about its local mean: between the pixels, and on them."""
    details = (np.abs(np.diff(steps, order - 1)) for order in _ORDERS)
    sizes = (np.minimum(each, _CAP * each.mean()).mean(axis=0, dtype=float) for each in details)
    ratios = [size / np.maximum(ndimage.uniform_filter1d(size, 13), 1e-30) for size in sizes]
    return [ratio - ratio.mean() for ratio in ratios]


def _modulation(steps: np.ndarray, length: int) -> np.ndarray:
    """How deeply that size repeats, at each frequency."""
    waves = np.max(
        [2 * np.abs(scipy.fft.rfft(each, length)) / len(each) for each in _profiles(steps)], axis=0
    )
    return waves - 3 * np.median(waves)


def _cliff(lines: list[np.ndarray], nyquist: float) -> float:
    """How far the gradient's spectrum, which is about level in a sharp scene, falls across this frequency."""
    ratios = []
    for steps in lines:
        power = np.mean(np.abs(scipy.fft.rfft(steps * np.hanning(steps.shape[1]))) ** 2, axis=0)
        place = scipy.fft.rfftfreq(steps.shape[1]) / nyquist
        within, beyond = (place > 0.4) & (place < 0.8), (place > min(1.4, 0.45 / nyquist)) & (place < 1.9)
        ratios.append(power[within].mean() / max(power[beyond].mean(), 1e-30))
    return float(min(ratios))
