"""The blur that a frame's stars show."""

from ebdeblur.problem.blurs.families import Auto


class FromStars(Auto):
    """Stands for a PSF that has yet to be measured; the result is a `Measured` or a `Varying` blur."""

    family = "stars"
    label = "the stars' PSF"
