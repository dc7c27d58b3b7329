"""The blurs, by the names that a spec uses."""

from ebdeblur.errors import UsageError
from ebdeblur.problem.blurs.base import Blur
from ebdeblur.problem.blurs.families import (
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
from ebdeblur.problem.blurs.free_form import Free
from ebdeblur.problem.blurs.microscopes import MICROSCOPES
from ebdeblur.problem.blurs.shake import Shake
from ebdeblur.problem.blurs.stars import FromStars
from ebdeblur.problem.spec import parse

__all__ = ["BLURS", "Auto", "Blur", "Box", "Free", "Measured", "NoBlur", "parse_blur"]

BLURS: dict[str, type[Blur]] = {
    blur.family: blur for blur in (Auto, NoBlur, Gaussian, Laplace, Moffat, Disk, Motion, Box, Airy)
} | {FromStars.family: FromStars}
_PATHS: dict[str, type[Blur]] = {blur.family: blur for blur in (Free, Shake)}  # no family to search


def parse_blur(text: str, for_volume: bool = False) -> Blur:
    blur = parse(text, "blur", BLURS | _PATHS | MICROSCOPES)
    if blur.rank == 3 and not for_volume:
        raise UsageError(f"--blur {blur.family} is for volumes: use it with restore, estimate or psf")
    return blur
