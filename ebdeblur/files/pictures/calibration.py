"""Lengths in any unit, and a microscope's settings in any maker's words, as a Picture states them."""

import math
import re
from typing import Any

from ebdeblur.files.pictures.picture import Optics, PixelSize

_PREFIXES = {"p": 1e-6, "n": 1e-3, "µ": 1.0, "μ": 1.0, "u": 1.0, "m": 1e3, "c": 1e4, "d": 1e5, "": 1e6}
_SPELLED = {"pico": 1e-6, "nano": 1e-3, "micro": 1.0, "milli": 1e3, "centi": 1e4, "deci": 1e5, "": 1e6}
_MICROMETRES = {
    **{f"{prefix}m": size for prefix, size in _PREFIXES.items()},
    **{
        prefix + metre + plural: size
        for prefix, size in _SPELLED.items()
        for metre in ("meter", "metre")
        for plural in ("", "s")
    },
    **dict.fromkeys(("\\u00b5m", "\\u03bcm", "micron", "microns"), 1.0),
    **dict.fromkeys(("in", "inch", "inches"), 25400.0),
    **dict.fromkeys(("å", "\\u00c5", "angstrom"), 1e-4),
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("µs", "μs", "us", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_INDICES = {"oil": 1.515, "silicon": 1.406, "glyc": 1.47, "water": 1.333, "air": 1.0, "dry": 1.0}
# In order: "LaserScanningConfocalMicroscopy" is confocal, and no model here fits two photons or STED.
_MODALITIES = (
    (r"photon|sted|structured|harmonic|tirf|totalinternal|bright", None),
    (r"spim|sheet", "lightsheet"),
    (r"confocal|laserscanning|spinningdisk", "confocal"),
    (r"widefield|epifluor", "widefield"),
)
_AIRY_DIAMETER = 1.22  # times wavelength over NA
_LIGHT = (150.0, 3000.0)  # nm; outside it a field holds a placeholder
_INDEX_RANGE, _LARGEST_NA = (1.0, 2.0), 1.8
_PINHOLES = (0.1, 30.0)  # Airy units


def positive(value: Any) -> float | None:
    """`value` as a number, unless it is absent, text or one of the placeholders 0, −1 and NaN."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def micrometres(value: Any, unit: Any = "µm") -> float | None:
    """None unless this is a length."""
    number, size = positive(value), _MICROMETRES.get(str(unit).strip().lower())
    return positive(number * size) if number and size else None


def nanometres(value: Any, unit: Any = "nm") -> float | None:
    length = micrometres(value, unit)
    return round(length * 1e3, 6) if length else None


def seconds(value: Any, unit: Any = "s") -> float | None:
    number, size = positive(value), _SECONDS.get(str(unit).strip().lower())
    return number * size if number and size else None


def spacing(z: float | None, y: float | None, x: float | None) -> dict[str, Any]:
    """A Picture's `pixel_size` and `voxel`, from the steps in µm that are known."""
    return {
        "pixel_size": PixelSize(y, x, "µm") if y and x else None,
        "voxel": (z, y, x) if z and y and x else None,
    }


def index_of(medium: Any) -> float | None:
    """The usual refractive index of a medium that is only named."""
    return next((index for name, index in _INDICES.items() if name in str(medium).lower()), None)


def modality_of(words: Any) -> str | None:
    letters = re.sub("[^a-z]", "", str(words).lower())
    return next((modality for pattern, modality in _MODALITIES if re.search(pattern, letters)), None)


def airy_units(diameter: float | None, magnification: Any, na: Any, wavelength: Any) -> float | None:
    """A pinhole of `diameter` µm, in a plane that the objective magnifies."""
    magnification, na, wavelength = positive(magnification), positive(na), positive(wavelength)
    if not (diameter and magnification and na and wavelength):
        return None
    return diameter / magnification / (_AIRY_DIAMETER * wavelength / 1e3 / na)


def pinhole_diameter(channel: Optics, magnification: float | None) -> float | None:
    """In µm: the inverse of `airy_units`."""
    unit = airy_units(1.0, magnification, channel.na, channel.wavelength or channel.excitation)
    return channel.pinhole / unit if channel.pinhole and unit else None


def optics(
    modality: str | None, na: Any, immersion_index: Any, wavelength: Any, excitation: Any, pinhole: Any
) -> Optics:
    """What no microscope can have is left out. No format states the sample's index."""
    return Optics(
        modality,
        _within(na, (0.0, _LARGEST_NA)),
        _within(immersion_index, _INDEX_RANGE),
        None,
        _within(wavelength, _LIGHT),
        _within(excitation, _LIGHT),
        _within(pinhole, _PINHOLES),
    )


def if_known(channels: list[Optics]) -> tuple[Optics, ...]:
    return tuple(channels) if any(any(channel) for channel in channels) else ()


def _within(value: Any, bounds: tuple[float, float]) -> float | None:
    number = positive(value)
    return number if number and bounds[0] <= number <= bounds[1] else None
