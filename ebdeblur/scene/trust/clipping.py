"""Light that was cut off: where it is a lower bound, and how far round it a spectrum is spoilt."""

import numpy as np
from scipy import ndimage

from ebdeblur.model.observation import Patch
from ebdeblur.scene.trust.verdict import Verdict

_HIGHLIGHT_SHARE = 0.2  # more than this at the top level is paper or a backdrop that happens to be white
_GLARE_WIDTH, _GLARE_SHARE = 4.0, 0.01  # the margin grows with the clipped area, to about 9 px


def clipping_level(pixels: np.ndarray, saturation: float | None) -> float | None:
    """The level from which a pixel of (..., rows, columns, samples) means "at least this bright"."""
    if saturation is None or np.mean(pixels[..., ::3, ::3, :] >= saturation) > _HIGHLIGHT_SHARE:
        return None
    return saturation


def glare(patch: Patch) -> Verdict | None:
    """For a spectrum: clipped areas and their margin, since their cut-off tops look like detail."""
    if patch.clipped is None or not (areas := ndimage.binary_opening(patch.clipped, np.ones((2, 2)))).any():
        return None
    near = ndimage.gaussian_filter(areas.astype(np.float32), _GLARE_WIDTH) > _GLARE_SHARE
    return Verdict(~(near if near.mean() < 0.5 else areas))
