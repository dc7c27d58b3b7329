"""At night each small light draws the kernel itself, while the scene may have no edge to sketch one from.

Shapes may recur in a sharp scene too, as letters do. A trail is the kernel only if all the thin bright marks of the
picture are sums of it: x ≥ 0 with H·x close to them exists, and is far more concentrated than they are.
"""

import numpy as np
from scipy import ndimage

from ebdeblur.numerics.binning import block_means
from ebdeblur.numerics.fourier import Grid
from ebdeblur.problem.blurs.free_form import like_a_lens
from ebdeblur.problem.blurs.kernels import centred, extent, zoomed
from ebdeblur.problem.inexact_kernel import InexactKernel
from ebdeblur.problem.measurement import Patch
from ebdeblur.problem.priors.shared_edges import SharedEdges
from ebdeblur.solve.descent.solver import ScaledDescent
from ebdeblur.survey.free_form.frame import Frame
from ebdeblur.survey.free_form.pyramid import Sketch

_SIDE = 640  # of the window, in its own pixels
_COARSEST = 0.25  # scale; a light is the finest thing there is, whatever the rest of the spectrum holds
_THICKEST, _SHORTEST = 9, 16  # px of a trail
_THIN = 0.17  # its mean width over its length
_BRIGHT = 0.08  # of the contrast, above its surroundings
_LIKE, _RECURRENCES = 0.8, 2  # the correlation of two trails of one shake, and how many others must have it
_MOST_COMPARED, _MOST_TRIED, _STEPS = 40, 5, 30
_UNEXPLAINED = 0.18  # of the marks' energy; long shapes of sharp scenes leave 0.25 or more
_CONCENTRATION = 2.2  # the norm of x over that of the marks; shapes that explain them reach 1.7


def best_trail(frame: Frame, support: int, finest: float) -> Sketch | None:
    """The recurring trail that best explains the others, if any does."""
    scale = float(np.clip(finest, _COARSEST, 1))
    box = frame.richest(_SIDE / scale)
    window = frame.window(box, scale)
    shown, light = (
        ndimage.white_tophat(np.nan_to_num(each.patch.values), _THICKEST)
        for each in (frame.as_stored().window(box, scale), window)
    )
    trails = _recurring(_trails(shown, light, support * scale))
    errors = [_unexplained(light, trail) for trail in trails]
    return Sketch(trails[int(np.argmin(errors))], window) if min(errors, default=1) < _UNEXPLAINED else None


def _trails(shown: np.ndarray, light: np.ndarray, support: float) -> list[np.ndarray]:
    """Thin bright shapes as kernels, the thinnest for its length first: it is that of the smallest light."""
    labels, _ = ndimage.label(ndimage.gaussian_filter(shown, 0.7) > _BRIGHT, np.ones((3, 3)))
    trails = []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        length = max(part.stop - part.start for part in box)
        inside = all(part.start > 0 and part.stop < n for part, n in zip(box, labels.shape, strict=True))
        if inside and _SHORTEST <= length <= support:
            trails.append(centred(np.pad(light[box] * (labels[box] == number), 1)))
    thin = [trail for trail in trails if _width(trail) < _THIN * extent(trail) and not like_a_lens(trail)]
    return sorted(thin, key=lambda trail: _width(trail) / extent(trail))[:_MOST_COMPARED]


def _width(trail: np.ndarray) -> float:
    return 1 / (float(np.square(trail).sum()) * extent(trail))


def _recurring(trails: list[np.ndarray]) -> list[np.ndarray]:
    if len(trails) <= _RECURRENCES:
        return []
    side = max(map(len, trails)) + 4
    shapes = np.array([ndimage.gaussian_filter(centred(trail, side), 2).ravel() for trail in trails])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    others = (shapes @ shapes.T > _LIKE).sum(axis=1) - 1
    return [trail for trail, count in zip(trails, others, strict=True) if count >= _RECURRENCES][:_MOST_TRIED]


def _unexplained(marks: np.ndarray, trail: np.ndarray) -> float:
    """The share of their energy; 1 if x is not concentrated. At half size, since trails differ over the frame."""
    kernel, marks = zoomed(trail, 0.5), ndimage.gaussian_filter(block_means(marks, 2), 0.5)
    problem = InexactKernel.stated(
        Patch(marks[None].astype(np.float32)), kernel, 0.0, 1.0, SharedEdges({"theta": 0.0}), marks + 0.01
    )
    (x,) = ScaledDescent(_STEPS, 0).solve(problem).picture
    if np.linalg.norm(x) < _CONCENTRATION * np.linalg.norm(marks):
        return 1.0
    grid, inner = Grid(x.shape), (slice(len(kernel) // 2, -(len(kernel) // 2)),) * 2
    residual = grid.filter(x, grid.transfer(kernel)) - marks
    return float(np.square(residual[inner]).sum() / max(np.square(marks[inner]).sum(), 1e-20))
