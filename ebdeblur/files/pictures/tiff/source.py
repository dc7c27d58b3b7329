"""What a TIFF output needs in order to open as its input did."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ebdeblur.files.pictures.tiff import ome
from ebdeblur.files.pictures.tiff.directory import Entry
from ebdeblur.files.pictures.tiff.tags import GEOMETRY

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
_IMAGEJ_GEOMETRY = (
    *(b"unit", b"yunit", b"zunit", b"tunit", b"spacing", b"finterval", b"fps", b"loop"),
    *(b"xorigin", b"yorigin", b"zorigin", b"inverty"),
)


@dataclass(frozen=True)
class TiffSource:
    resolution: tuple[Any, Any] | None = None  # the x and y rationals as stored
    resolution_unit: int = INCH
    tags: dict[int, Entry] = field(default_factory=dict)
    description: bytes | None = None  # free text; with `imagej`, its lines of key=value as stored
    shaped: dict[str, Any] = field(default_factory=dict)  # the user's entries in tifffile's JSON
    imagej: dict[str, Any] | None = None
    ome_xml: str | None = None
    colormap: np.ndarray | None = None  # ImageJ's display table
    inverted_display: bool = False
    sample_axis: str = "S"  # the letter that stands for TIFF's samples where they are not colour
    extra_samples: tuple[int, ...] = ()  # then: the kinds of those past the grey one, or past RGB
    rgb_bands: bool = False
    alpha_band: int | None = None
    mask: np.ndarray | None = None  # GDAL's: True where there is data


def geometry(source: TiffSource) -> TiffSource:
    lines = (source.description or b"").splitlines() if source.imagej else []
    placed = [line for line in lines if line.partition(b"=")[0] in _IMAGEJ_GEOMETRY]
    return TiffSource(
        source.resolution,
        source.resolution_unit,
        sample_axis=source.sample_axis,
        tags={code: entry for code, entry in source.tags.items() if code in GEOMETRY},
        description=b"\n".join(placed) or None,
        imagej=source.imagej
        and {key: source.imagej[key] for key in ("ImageJ", "Labels") if key in source.imagej},
        ome_xml=source.ome_xml and ome.geometry(source.ome_xml),
    )
