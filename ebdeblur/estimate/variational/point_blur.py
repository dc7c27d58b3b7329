"""The blur of a field of points. Their own spectrum is flat, so the data's is S = A·|H|² + σ².

The survey allows for the falling spectrum of an ordinary scene, and errs on the narrow side. That only softens
a photograph, but a kernel a tenth too narrow breaks each star into a ring of points.
"""

import numpy as np
from scipy.optimize import minimize

from ebdeblur.problem.blurs import Auto, Blur, parse_blur
from ebdeblur.problem.measurement import Patch
from ebdeblur.survey.spectrum.periodogram import Periodogram
from ebdeblur.survey.windows import levelled

_STAR_SHAPES = ("gaussian:width", "gaussian", "moffat")  # what `auto` tries, beside the survey's family
_NATS_PER_KEY = 8.0  # what one more parameter must gain
_RESOLUTION = 16
_SKY_CYCLES = 0.15  # across the blur's span; slower waves belong to the sky and to clusters
_ROOM = 2.0  # the factor by which a length may leave the survey's


def blur_of_points(patches: list[Patch], asked: Blur, surveyed: Blur) -> Blur:
    """Refit what the user left free in `asked` by the Whittle likelihood, starting from the survey's blur."""
    cells = Periodogram([levelled(patch) for patch in patches], patches[0].periodic, _RESOLUTION)
    weights = cells.count * (cells.radius * surveyed.span() > _SKY_CYCLES)
    if not weights.any():
        return surveyed
    candidates = [asked.guess(**surveyed.values)]
    if isinstance(asked, Auto):
        own = parse_blur(f"{surveyed.family}:{','.join(surveyed.values)}").guess(**surveyed.values)
        width = surveyed.deviation()
        start = {"width": width, "width_x": 1.05 * width, "width_y": 0.95 * width, "angle": 45, "shape": 3}
        candidates = [own, *(parse_blur(spec).guess(**start) for spec in _STAR_SHAPES)]
    _, best = min((_fit(cells, weights, blur) for blur in candidates), key=lambda fit: fit[0])
    return best.settle("point spectrum", **best.values)


def _fit(cells: Periodogram, weights: np.ndarray, blur: Blur) -> tuple[float, Blur]:
    """The penalised cost in nats, and the blur that reaches it. The angle moves in radians, the rest in logs."""
    lengths = {name: (blur[name] / _ROOM, blur[name] * _ROOM) for name in blur.LENGTHS if name in blur.bounds}
    blur = blur.narrow(**lengths)
    keys = blur.free
    spans = np.array([[blur[key.name], *blur.bounds[key.name]] for key in keys])
    spans = np.array(
        [np.log(row) if key.positive else np.radians(row) for key, row in zip(keys, spans, strict=True)]
    )

    def at(point: np.ndarray) -> Blur:
        values = zip(keys, point[1:], strict=True)
        return blur.at(
            **{key.name: np.exp(value) if key.positive else np.degrees(value) for key, value in values}
        )

    def cost(point: np.ndarray) -> float:
        # This is S/σ², and σ² has a closed form.
        shape = np.exp(point[0]) * cells.gains(at(point).kernel(size))[0] + 1
        noise = np.average(cells.power / shape, weights=weights)
        return float(np.average(np.log(noise * shape), weights=weights))

    size = blur.size() if "support" in blur.options else 3 * blur.size() // 2 | 1  # fixed, for a smooth cost
    contrast = np.log(np.quantile(cells.power[weights > 0], 0.9) / np.quantile(cells.power, 0.05))
    found = minimize(cost, [contrast, *spans[:, 0]], bounds=[(-10, 40), *spans[:, 1:]], options={"eps": 1e-5})
    return found.fun * weights.sum() + _NATS_PER_KEY * len(keys), at(found.x)
