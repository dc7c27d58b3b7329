"""The blurs, by the names that a spec uses."""

from ebdeblur.model.blurs.base import Blur
from ebdeblur.model.blurs.families import (
    Airy,
    Auto,
    Box,
    Disk,
    Gaussian,
    Laplace,
    Measured,
    Moffat,
    Motion,
    NoBlur,
)
from ebdeblur.model.blurs.free_form import Free
from ebdeblur.model.blurs.shake import Shake
from ebdeblur.model.blurs.stars import FromStars
from ebdeblur.model.spec import parse

__all__ = ["BLURS", "Auto", "Blur", "Box", "Free", "Measured", "NoBlur", "parse_blur"]

BLURS: dict[str, type[Blur]] = {
    blur.family: blur for blur in (Auto, NoBlur, Gaussian, Laplace, Moffat, Disk, Motion, Box, Airy)
} | {FromStars.family: FromStars}
_PATHS: dict[str, type[Blur]] = {blur.family: blur for blur in (Free, Shake)}  # no family to search


def parse_blur(text: str) -> Blur:
    return parse(text, "blur", BLURS | _PATHS)
