"""One picture with one choice of model: estimated once, then previewed and restored at any strength."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import ebdeblur
from ebdeblur.napari.sketch import sketched

Progress = Callable[[str, int, int | None], None]
_PREVIEW_SIDE = 256
_PREVIEW_BLOCK = {"Z": 16, "Y": 80, "X": 80}  # of a volume
_LEEWAY, _WIDEST_MARGIN = 8, 64  # px solved beyond what is shown: past the kernel's reach, and at most
_MODEL = ("blur", "psf", "psf_voxel", "noise", "prior", "params")  # what an estimate's report stands in for


@dataclass(frozen=True)
class Restoration:
    image: np.ndarray
    report: dict[str, Any]
    corner: tuple[int, ...] | None = None  # of a preview, in the picture


class Session:
    """`data` may be lazy: it is read only by the methods, which are meant for a worker thread."""

    def __init__(self, data: Any, axes: str, keywords: Mapping[str, Any]) -> None:
        if len(axes) != len(data.shape):
            raise ebdeblur.UsageError(
                f"the axes {axes!r} need a letter for each of {len(data.shape)} dimensions"
            )
        self.data, self._axes, self._keywords = data, axes, dict(keywords)
        self._estimate: Any = None

    @property
    def is_volume(self) -> bool:
        return bool(self._keywords.get("volume"))

    def is_like(self, other: "Session") -> bool:
        """Whether its estimate serves the other too."""
        ours, theirs = (
            {**s._keywords, "psf": id(s._keywords.get("psf")), "data": id(s.data)} for s in (self, other)
        )
        return ours == theirs and self._axes == other._axes

    def preview(self, centre: Sequence[float], strength: float, progress: Progress) -> Restoration:
        """The part around `centre`. A plane has the whole picture's model, so that the full run will look the same."""
        sides = _PREVIEW_BLOCK if self.is_volume else dict.fromkeys("YX", _PREVIEW_SIDE)
        if self._estimate is None:
            keywords, known = self._read(self._keywords), self.data
            if self.is_volume:
                keywords, known = sketched(keywords), known[self._around(centre, sides)]
            elif not isinstance(known, np.ndarray):  # a lazy series may not fit in memory
                known = known[self._around(centre, dict.fromkeys("ZYX", math.inf))]
            self._estimate = ebdeblur.estimate_parameters(
                np.asarray(known), axes=self._axes, progress=progress, **keywords
            )
        kernel = self._estimate.kernel
        reach = 0 if kernel is None else max(kernel.shape[-2:]) // 2
        margin = 0 if self.is_volume else min(reach + _LEEWAY, _WIDEST_MARGIN)
        shown = self._around(centre, sides)
        solved = self._around(centre, {letter: side + 2 * margin for letter, side in sides.items()})
        y = self._axes.index("Y")
        place = [(shown[axis].start + shown[axis].stop) / 2 / self.data.shape[axis] for axis in (y, y + 1)]
        params = {**self._estimate.report, "blur": _local(self._estimate.report["blur"], place)}
        result = self._solved(self.data[solved], params, strength, progress)
        inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(shown, solved, strict=True))
        return Restoration(result.image[inner], result.report, tuple(s.start for s in shown[: y + 2]))

    def restore(self, strength: float, progress: Progress) -> Restoration:
        if self._estimate is not None and not self.is_volume:  # a volume's was only a sketch
            return self._solved(self.data, self._estimate.report, strength, progress)
        result = ebdeblur.restore(
            np.asarray(self.data),
            axes=self._axes,
            strength=strength,
            progress=progress,
            **self._read(self._keywords),
        )
        return Restoration(result.image, result.report)

    def _solved(
        self, data: Any, params: Mapping[str, Any], strength: float, progress: Progress
    ) -> Restoration:
        """The report tells of both stages, as that of a single run would."""
        keywords = {name: value for name, value in self._keywords.items() if name not in _MODEL}
        result = ebdeblur.restore(
            np.asarray(data), axes=self._axes, params=params, strength=strength, progress=progress, **keywords
        )
        first, second = self._estimate.report, result.report
        report = {
            **first,
            **second,
            **{key: first[key] for key in ("source", "standard_error")},
            **{key: list(dict.fromkeys(first[key] + second[key])) for key in ("warnings", "notes")},
            "converged": first["converged"] and second["converged"],
            "seconds": {**second["seconds"], "estimate": first["seconds"]["estimate"]},
        }
        return Restoration(result.image, report)

    def _around(self, centre: Sequence[float], sides: Mapping[str, float]) -> tuple[slice, ...]:
        """These lengths, every channel and sample, and one step along any other axis."""
        box = []
        for letter, length, at in zip(self._axes, self.data.shape, [*centre, 0], strict=False):
            side = int(min(length if letter in "CS" else sides.get(letter, 1), length))
            start = min(max(round(at) - side // 2, 0), length - side)
            box.append(slice(start, start + side))
        return tuple(box)

    @staticmethod
    def _read(keywords: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.asarray(value) if name == "psf" else value for name, value in keywords.items()}


def _local(blur: Mapping[str, Any], place: Sequence[float]) -> Mapping[str, Any]:
    """A blur that varies over the frame, as it is at these shares of the height and the width.

    Left as it is, the whole frame's variation would be laid over the preview.
    """

    def kernel_there(field: Any, kernel: Any) -> Any:
        if not field:
            return kernel
        nodes = np.array(field["kernels"])  # at the middles of equal cells; bilinear between them
        for share in place:
            position = np.clip(share * len(nodes) - 0.5, 0, len(nodes) - 1)
            nodes = np.tensordot(np.maximum(1 - abs(np.arange(len(nodes)) - position), 0), nodes, 1)
        return nodes.tolist()

    field = blur.get("field")
    if not field:
        return blur
    plain = {name: value for name, value in blur.items() if name != "field"}
    if isinstance(field, list):  # by channel
        return {**plain, "kernel": list(map(kernel_there, field, blur["kernel"]))}
    return {**plain, "kernel": kernel_there(field, None)}
