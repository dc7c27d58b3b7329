"""From the options of a command and a picture's file to the keywords of the Python API."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur import files
from ebdeblur.files.pictures.picture import MAX_PIXELS
from ebdeblur.files.psf_stack import stack_behind
from ebdeblur.recipes.stars.summary import with_arcseconds
from ebdeblur.run.idle_options import no_effect
from ebdeblur.scene.trust.declared import spread


@dataclass(frozen=True)
class Instructions:
    """What is done to every input, with the files that the options name already read."""

    keywords: Mapping[str, Any]  # fields of Settings
    max_pixels: int
    sources: tuple[Path, ...] = ()  # the files behind it, which no output may replace
    psf: files.Picture | None = None
    mask: np.ndarray | None = None
    truth: np.ndarray | None = None
    given: Mapping[str, Any] = field(default_factory=dict)  # the options as they were typed, for the report
    psf_stack: files.Picture | None = None  # the whole of a PSF that has a z axis

    @classmethod
    def load(
        cls,
        max_pixels: int,
        model: Path | None = None,
        psf: Path | None = None,
        params: Path | None = None,
        mask: Path | None = None,
        truth: Path | None = None,
        **keywords: Any,
    ) -> "Instructions":
        """An option that is None was not given."""
        given = {**keywords, "psf": psf, "params": params, "mask": mask, "truth": truth}
        given["max_pixels"] = None if max_pixels == MAX_PIXELS else max_pixels
        kernel = files.read_psf(psf, max_pixels) if psf else None
        keywords["psf"] = kernel.pixels if kernel else None
        keywords["params"] = files.read_report(params) if params else None
        return cls(
            {name: value for name, value in keywords.items() if value is not None},
            max_pixels,
            tuple(path for path in (model, psf, params, mask, truth) if path),
            kernel,
            _dead_pixels(files.read_array(mask, max_pixels)) if mask else None,
            files.read_array(truth, max_pixels).pixels if truth else None,
            given=given,
            psf_stack=stack_behind(psf, kernel, max_pixels),
        )

    def read(self, source: Path, series: int | None = None) -> files.Picture:
        picture = files.read_picture(source, self.max_pixels, series)
        if self.keywords.get("linear") and _is_linear(picture):
            return picture.noting(no_effect("linear", "a raw file is always restored in linear light"))
        return picture

    def keywords_for(self, picture: files.Picture) -> dict[str, Any]:
        facts = {
            "axes": picture.axes,
            "mask": self._mask_for(picture),
            "weight": picture.weight,
            "mosaic": picture.mosaic,
            "lossy": picture.lossy,
            "truth": self.truth,
            "jpeg_tables": picture.jpeg_tables,
            "saturation": picture.saturation,
            "linear": False if _is_linear(picture) else None,
        }
        return {**self.keywords, **{name: fact for name, fact in facts.items() if fact is not None}}

    def annotated(self, report: Mapping[str, Any], source: Path, picture: files.Picture) -> dict[str, Any]:
        """The report, with what only the files can tell."""
        psf = self.psf_stack if "volume" in report else self.psf
        warnings = files.pixel_size_warnings(picture, psf) if psf and psf is self.psf else []
        if (size := picture.pixel_size) and size.unit == "arcsec":
            report = with_arcseconds(report, (size.x * size.y) ** 0.5)
        return {
            **{key: report[key] for key in ("format", "version") if key in report},
            "input": str(source),
            **report,
            "warnings": [
                *picture.warnings,
                *(self.psf.warnings if self.psf else ()),
                *warnings,
                *report.get("warnings", ()),
            ],
            "notes": [*picture.notes, *(psf.notes if psf else ()), *report.get("notes", ())],
        }

    def _mask_for(self, picture: files.Picture) -> np.ndarray | None:
        masks = [
            spread(mask, picture.pixels.shape, picture.axes, "mask")
            for mask in (self.mask, picture.transparent)
            if mask is not None
        ]
        return masks[0] | masks[1] if len(masks) == 2 else next(iter(masks), None)


def _is_linear(picture: files.Picture) -> bool:
    return bool(picture.rendering and picture.rendering.from_linear)


def _dead_pixels(mask: files.Picture) -> np.ndarray:
    dead = mask.pixels != 0
    return np.asarray(dead.any(axis=-1)) if mask.axes.endswith("S") else dead
