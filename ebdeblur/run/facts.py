"""What is known of a picture beside its pixels, usually from its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Facts:
    """Each field is a keyword of ``ebdeblur.restore``, which describes it."""

    axes: str | None = None
    mask: np.ndarray | None = None
    weight: Any = None
    saturation: float | None = None
    jpeg_tables: tuple[np.ndarray, ...] | None = None
    lossy: bool = False
    mosaic: str | None = None
    optics: Sequence[Any] | None = None
    psf_voxel: Any = None
    psf_stack: Any = None  # the stack that `psf` is the plane in focus of
