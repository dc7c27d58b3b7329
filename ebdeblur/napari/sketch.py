"""A volume's model, cut down for a quick preview. The whole of a wide-field PSF costs ten times as much."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_PLANES, _SUPPORT = 17, 49


def sketched(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With only the middle of the PSF, and with no aberration to estimate. What the spec names stays."""
    if keywords.get("psf") is not None:
        psf = keywords["psf"]
        light = psf.reshape(-1, *psf.shape[-3:]).sum(axis=0, dtype=float)
        peak = np.unravel_index(np.argmax(light), light.shape)
        reaches = (_PLANES // 2, _SUPPORT // 2, _SUPPORT // 2)
        box = (slice(max(int(at) - n, 0), at + n + 1) for at, n in zip(peak, reaches, strict=True))
        return {**keywords, "psf": psf[(..., *box)]}
    family, _, rest = "".join(keywords["blur"].lower().split()).partition(":")
    entries = [entry for entry in rest.split(",") if entry]
    named = {entry.partition("=")[0] for entry in entries}
    limits = {} if family == "confocal" else {"planes": _PLANES, "support": _SUPPORT}  # its own is smaller
    limits |= {} if "depth" in named else {"spherical": 0}
    entries += [f"{name}={value}" for name, value in limits.items() if name not in named]
    return {**keywords, "blur": f"{family}:{','.join(entries)}"}
