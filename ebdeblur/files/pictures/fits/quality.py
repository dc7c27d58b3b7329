"""The planes beside a FITS image that say how far each pixel is to be trusted: flags, errors and weights."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ebdeblur.files.pictures.fits.header import number, word

FLAGS, ERROR, VARIANCE, WEIGHT = "flags", "error", "variance", "weight"
_NAMES = {
    FLAGS: "DQ DQMASK MASK MSK BPM BADPIX FLAG FLAGS FLG QUAL QUALITY",
    ERROR: "ERR ERRS ERROR ERRORS SIGMA SIG RMS STDDEV NOISE UNC UNCERT UNCERTAINTY",
    VARIANCE: "VAR VARIANCE STAT",
    WEIGHT: "WHT WGT WEIGHT WEIGHTS WTMAP IVAR INVVAR IVM",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_UNCERTAINTY_TYPES = {"VARIANCEUNCERTAINTY": VARIANCE, "INVERSEVARIANCE": WEIGHT}  # CCDData's UTYPE
_LAST_WORD = re.compile(r"(.*?)[._ -]?([A-Z]*)\Z")

# LSST names its bits in the header. The others (DETECTED, EDGE, SUSPECT…) describe a pixel that is sound.
_LSST_SPOILT = ("BAD", "SAT", "INTRP", "CR", "NO_DATA", "UNMASKEDNAN")
_JWST_SPOILT = 1 | 512  # DO_NOT_USE and NON_SCIENCE; the pipeline sets the first wherever a flag matters
_HST_WARM, _HST_MENDED_RAMP = 64, 8192  # the dark corrects the one; infrared ramps are fitted round the other
_DES_SOUND = 32 | 2048 | 4096 | 8192 | 16384  # STAR, SUSPECT, FIXED, NEAREDGE, TAPEBUMP

_FULL_TRUST = 0.1  # this share of the pixels, those with the least error, has weight 1
_UNIFORM = 0.9  # weights that all exceed this change nothing, and would cost the fast path
_MOST_FLAGGED = 0.9  # past this share, the plane means something other than "bad"
_QUANTILE_SAMPLE = 10**6


class Plane(NamedTuple):
    name: str
    role: str
    values: np.ndarray
    header: Any


def role_of(header: Any) -> str | None:
    """What the unit's name, or its type keyword, says that it holds; None for an image of the sky."""
    for keyword in ("EXTTYPE", "DES_EXT", "HDUCLAS2", "EXTNAME"):
        if role := _ROLES.get(_split(word(header, keyword))[1]):
            if word(header, "HDUCLAS3") == "MSE":  # ESO's name for a variance
                return VARIANCE
            return _UNCERTAINTY_TYPES.get(word(header, "UTYPE"), role)
    return None


def _split(name: str) -> tuple[str, str]:
    """CHIP1.ERR is the ERR of CHIP1."""
    found = _LAST_WORD.match(name)
    return (found[1], found[2]) if found else (name, "")


def companions(image: Any, units: Sequence[Any]) -> list[Any]:
    """The first unit of each role that has the image's shape and belongs to its detector."""
    name, found = word(image.header, "EXTNAME"), dict[str, Any]()
    for unit in units:
        role, detector = role_of(unit.header), _split(word(unit.header, "EXTNAME"))[0]
        fits = unit.shape in (image.shape, image.shape[-2:]) and _version(unit) == _version(image)
        if role and unit is not image and fits and detector in ("", name, _split(name)[0]):
            found.setdefault(role, unit)
    return list(found.values())


def _version(unit: Any) -> float:
    return number(unit.header, "EXTVER") or 1


def files_beside(path: Path) -> dict[str, Path]:
    """Planes in files of their own, as DECam's community pipeline and SWarp name them."""
    names = {WEIGHT: re.sub(r"(\.fits?(\.[fg]z)?)\Z", r".weight\1", path.name)}
    if decam := re.fullmatch(r"(\w+_\d{6}_\d{6}_o[ops])i(_.*)", path.name):
        names = {FLAGS: f"{decam[1]}d{decam[2]}", WEIGHT: f"{decam[1]}w{decam[2]}"}
    paths = {role: path.with_name(name) for role, name in names.items() if name != path.name}
    return {role: path for role, path in paths.items() if path.is_file()}


def weight_of(pixels: np.ndarray, planes: list[Plane], header: Any) -> tuple[np.ndarray | None, list[str]]:
    """0 where a plane disowns the pixel, and otherwise min(1, (e₀/error)²); with notes on what was used.

    `header` is the primary one, which names the telescope.
    """
    good, precision, used, notes = np.ones(pixels.shape, bool), None, [], []
    for plane in sorted(planes, key=lambda plane: list(_NAMES).index(plane.role)):
        if plane.role == FLAGS:
            usable, relative = _unflagged(plane, header, pixels), None
        else:
            usable, relative = _precision(plane)
        if usable.mean() < 1 - _MOST_FLAGGED and not _is_blank(pixels, ~usable):
            notes.append(f"the {plane.name} plane rules out nearly every pixel, so it was not used")
            continue
        good &= usable
        precision = relative if precision is None else precision
        used.append(plane.name)
    if used:
        planes_of = f"{' and '.join(used)} plane{'s' if len(used) > 1 else ''}"
        notes.append(f"the pixels were weighted by the file's {planes_of}")
    weight = None if precision is None else _scaled(np.broadcast_to(precision, good.shape), good)
    return (None if good.all() else good) if weight is None else weight, notes


def _is_blank(pixels: np.ndarray, where: np.ndarray) -> bool:
    values = pixels[np.broadcast_to(where, pixels.shape) & np.isfinite(pixels)]
    return not values.size or values.min() == values.max()


def _unflagged(plane: Plane, primary: Any, pixels: np.ndarray) -> np.ndarray:
    if plane.values.dtype.kind == "f":
        clear = plane.values == 0
    else:
        clear = plane.values.astype(np.int64) & _spoiling_bits(plane.header, primary) == 0
    marks_the_good = clear.any() and _is_blank(pixels, clear) and not _is_blank(pixels, ~clear)
    return ~clear if marks_the_good and clear.mean() < 0.5 and plane.values.max() == 1 else clear


def _spoiling_bits(header: Any, primary: Any) -> int:
    if any(key.startswith("MP_") for key in header):
        bits = (number(header, f"MP_{name}") for name in _LSST_SPOILT)
        return sum({1 << int(bit) for bit in bits if bit is not None and 0 <= bit < 63})
    telescope = word(primary, "TELESCOP")
    if telescope in ("JWST", "ROMAN"):
        return _JWST_SPOILT
    if telescope == "HST":
        return ~(_HST_WARM | _HST_MENDED_RAMP * (word(primary, "DETECTOR") == "IR"))
    return ~_DES_SOUND if "DES_EXT" in header or word(header, "EXTNAME") == "MSK" else -1


def _precision(plane: Plane) -> tuple[np.ndarray, np.ndarray | None]:
    """Where there is data, and 1/variance up to a factor. An error of 0, as in an unfilled plane, says nothing."""
    values = plane.values.astype(np.float64)
    usable = np.isfinite(values) & (values > 0 if plane.role == WEIGHT else values >= 0)
    if not (usable & (values > 0)).any():
        return np.ones(values.shape, bool), None
    with np.errstate(all="ignore"):
        return usable, values ** {ERROR: -2.0, VARIANCE: -1.0, WEIGHT: 1.0}[plane.role]


def _scaled(precision: np.ndarray, good: np.ndarray) -> np.ndarray | None:
    known = precision[good & np.isfinite(precision)]
    if not known.size:
        return None
    full = np.quantile(known[:: 1 + known.size // _QUANTILE_SAMPLE], 1 - _FULL_TRUST)
    if known.min() >= _UNIFORM * full:
        return None
    return np.where(good, np.minimum(precision, full) / full, 0).astype(np.float32)
