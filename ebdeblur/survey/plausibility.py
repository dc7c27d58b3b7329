"""Whether a blur that the user gave can be this picture's."""

import numpy as np

from ebdeblur.numerics.block_dct import block_coefficients
from ebdeblur.problem.blurs import Blur, NoBlur
from ebdeblur.survey.blur.search import COARSE, Search
from ebdeblur.survey.noise.quiet_blocks import quiet_variance
from ebdeblur.survey.windows import SurveyWindows

_LIGHT = 0.9  # of a kernel, that has to fit in the frame; faint wings may be as wide as they like
_SUSPECT = 2.0  # the fitted σ over the quiet blocks'. A blur that fits leaves little to pass for noise
_FAR_WORSE = 0.04  # nats a cell; a blur of the right size and the wrong shape stays under 0


def too_wide(kernel: np.ndarray, frame: tuple[int, ...]) -> str | None:
    for axis, length in enumerate(frame):
        light = np.cumsum(np.abs(np.moveaxis(kernel, axis, 0)).reshape(kernel.shape[axis], -1).sum(axis=1))
        first, last = np.searchsorted(light / light[-1], [(1 - _LIGHT) / 2, (1 + _LIGHT) / 2])
        if last - first + 1 > length:
            return (
                f"the PSF is larger than the picture: it spreads a point over {last - first + 1} pixels, and the "
                f"picture has {length}; check that it is this picture's, and its pixel size"
            )
    return None


def worse_than_none(view: SurveyWindows, blur: Blur, sigma: float) -> str | None:
    """`sigma` is the noise that the survey found under this blur."""
    blocks = block_coefficients(view.windows[-1:])
    if not len(blocks) or sigma**2 < _SUSPECT**2 * max(quiet_variance(blocks), view.least_variance):
        return None
    search = Search(view, COARSE, known=blur)
    if search.fit(NoBlur()).evidence - search.fit(blur).evidence < _FAR_WORSE * len(search.cells.power):
        return None
    return (
        "this PSF fits the picture far worse than no blur at all, so detail was taken for noise; check that it is "
        "this picture's, and its pixel size and direction, or leave the blur to be estimated"
    )
