"""Whether the planes of a stack are frames of a film, which programs often save as slices.

Two things give one away: it changes faster than the PSF lets a volume, or no volume predicts it as its planes do.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ebdeblur.estimate.held_out import Split
from ebdeblur.numerics.kriging import smooth_fill
from ebdeblur.problem.blurs import Blur
from ebdeblur.problem.blurs.psf_stack import MeasuredStack, widths
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.model import Model
from ebdeblur.problem.noises import parse_noise
from ebdeblur.problem.priors import parse_prior
from ebdeblur.recipes.volume.channel import Channel
from ebdeblur.recipes.volume.estimator import calibrated
from ebdeblur.recipes.volume.psf.aberration import SHORT_RUN, Trials

_WINDOW = (24, 80, 80)
_UNRELATED = 1e3  # pixels between two planes that are to say nothing of each other
_LEAST_SIGNAL = 0.1  # of the detail's power, under which its change from plane to plane is not known
_ROUGHER = 1.5  # than a point of light; a real bead under a PSF from another has 1.2
_WORSE = 2.0  # times the planes' surprise; that bead has 1.5


def in_focus(kernel: np.ndarray) -> np.ndarray:
    """The PSF's sharpest plane, as a kernel of its own."""
    plane = kernel[kernel.max(axis=(1, 2)).argmax()].astype(float)
    return plane / plane.sum()


def is_film(channel: Channel, blur: Blur) -> bool:
    shape, kernel = tuple(map(min, channel.stack.frame, _WINDOW)), blur.kernel()
    model = Model(blur, calibrated(channel, parse_noise("poisson"), shape), parse_prior("hessian"))
    patch, scale = channel.window(shape, model=model), max(float(widths(kernel)[1:].mean()) / 2.355, 1)
    values, point = (
        smooth_fill(patch.values, np.isfinite(patch.values)),
        np.pad(kernel, [(1, 1), (10, 10), (10, 10)]),
    )
    if _roughness(values, scale) > _ROUGHER * _roughness(point, scale) > 0:
        return True
    planes = replace(model, blur=MeasuredStack.of(in_focus(kernel)[None], None))
    apart = replace(patch, spacing=(_UNRELATED, *channel.spacing[1:]))
    # A short run settles it for nearly every volume; the rest get the time to fit.
    return all(
        _surprise(patch, model, run) > _WORSE * _surprise(apart, planes, run) for run in (SHORT_RUN, 1.0)
    )


def _roughness(stack: np.ndarray, scale: float) -> float:
    """One less the correlation of detail at this scale from plane to plane. No scene has more than a point has.

    Powers are products between the black and the white pixels of a chequerboard, whose noise is independent.
    """
    white = np.indices(stack.shape[1:]).sum(axis=0) % 2
    one, other = (
        np.subtract(
            *(ndimage.gaussian_filter((stack - stack.mean()) * half, (0, s, s)) for s in (scale, 1.6 * scale))
        )
        for half in (white, 1 - white)
    )
    power = np.sum(one * other, axis=(1, 2))
    if not power.sum() > _LEAST_SIGNAL * np.sum(one**2):
        return 0.0
    return float(np.sum(np.diff(one, axis=0) * np.diff(other, axis=0)) / np.sum(power[1:] + power[:-1]))


def _surprise(patch: Patch, model: Model, run: float) -> float:
    scores = Trials(Split.of(patch, np.random.default_rng(0)), model, run=run)(model.blur)
    return float(scores.sum()) / max(scores.size, 1)
