"""A picture in memory, and the metadata that goes back out with it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ebdeblur.errors import InputError

MAX_PIXELS = 10**9
MOST_PLANES = 10**7  # that a header may list: each costs memory before any pixel is read
_STRIP_VALUES = 2**20  # temporaries of a few megabytes, whatever the picture's size
_SAME_PIXEL_SIZE = 0.02  # calibrations of one instrument differ by less


class Note(str):
    """A remark that asks nothing of the user, in a list whose other entries are warnings."""


def warnings_among(remarks: Sequence[str], notes: list[str] | None) -> list[str]:
    """The others are added to `notes`."""
    if notes is not None:
        notes += [str(remark) for remark in remarks if isinstance(remark, Note)]
    return [remark for remark in remarks if not isinstance(remark, Note)]


class Blank(np.ndarray):
    """Stands for pixels that come later: the TIFF writer only makes room for them."""


class PixelSize(NamedTuple):
    """What one pixel covers of the scene."""

    y: float
    x: float
    unit: str  # "µm" or "arcsec"


class Optics(NamedTuple):
    """What a microscope's file says of one channel. Wavelengths are in nm."""

    modality: str | None = None  # "widefield", "confocal" or "lightsheet"
    na: float | None = None
    immersion_index: float | None = None
    sample_index: float | None = None
    wavelength: float | None = None  # of the emission
    excitation: float | None = None
    pinhole: float | None = None  # its diameter in Airy units


class Resolution(NamedTuple):
    """Pixels per inch for display and print; if not `absolute`, only their ratio means anything."""

    y: float
    x: float
    absolute: bool = True


class Rendering(NamedTuple):
    """How values that are not yet those of a picture to look at become such."""

    apply: Callable[[np.ndarray], np.ndarray]  # to shades from 0 to 1
    what: str  # for a note: "… to 0..65535"
    from_linear: bool = False  # they are a sensor's, and so of no use as they are


class Packing(NamedTuple):
    """Values stored as integers: value = code × scale + zero, and the code `blank` means no value."""

    dtype: np.dtype
    scale: float = 1.0
    zero: float = 0.0
    blank: int | None = None

    @property
    def codes(self) -> tuple[float, float]:
        """The least and greatest codes of real values, as floats that convert back without wrapping."""
        info = np.iinfo(self.dtype)
        low, high = info.min + (self.blank == info.min), info.max - (self.blank == info.max)
        return float(low), float(high) if float(high) <= high else math.nextafter(high, 0)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = sorted(code * self.scale + self.zero for code in self.codes)
        return low, high


@dataclass(frozen=True, eq=False)
class Picture:
    """Upright pixels in the file's own type and units.

    `axes` has a letter per dimension. It ends in "YX", or in "YXS" with the three RGB samples last.
    The pixels of an OME-Zarr stay on disk: they have a shape and a dtype, and slicing or `np.asarray` reads them.
    """

    pixels: np.ndarray
    axes: str
    format: str = ""
    alpha: np.ndarray | None = None  # the shape of `pixels` without S
    weight: np.ndarray | None = None  # from 0 to 1: how far the file itself trusts each pixel
    jpeg_tables: tuple[np.ndarray, ...] | None = None
    saturation: float | None = None  # only where the file says more than the dtype does
    pixel_size: PixelSize | None = None
    voxel: tuple[float, float, float] | None = None  # z, y and x in µm
    optics: tuple[Optics, ...] = ()  # for each channel
    magnification: float | None = None
    channel_names: tuple[str, ...] = ()
    time_step: float | None = None  # in seconds
    mosaic: str | None = None  # the colours of the first 2×2 pixels, such as "RGGB", if not demosaiced
    lossy: bool = False  # a coder other than JPEG has discarded detail
    no_data: float | None = None  # the value that stands for no value
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    resolution: Resolution | None = None
    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    colour: tuple[int, int] | None = None  # primaries and transfer curve as in ITU-T H.273, if not sRGB's
    rendering: Rendering | None = None
    stored_axes: str = ""  # the letters of `axes` in the file's order, if that differs
    grey_as_rgb: bool = False
    packing: Packing | None = None  # how a FITS file stored these floats
    native: Any = None  # what only the writer of `format` understands
    own: tuple[str, ...] = ()  # the names of the metadata in `native`
    unread: tuple[str, ...] = ()  # the names of the metadata in the file that no output keeps

    @property
    def transparent(self) -> np.ndarray | None:
        """True where a pixel's colour does not show; None if there is no such pixel."""
        return None if self.alpha is None or self.alpha.all() else self.alpha == 0

    @property
    def micrometres(self) -> dict[str, float]:
        """The steps along those of Z, Y and X that are known as lengths."""
        size = self.pixel_size
        steps = {"Y": size.y, "X": size.x} if size and size.unit == "µm" else {}
        return {"Z": self.voxel[0], **steps} if self.voxel else steps

    def noting(self, *notes: str) -> "Picture":
        return replace(self, notes=(*self.notes, *notes))

    def one_of(self, count: int, index: int = 0, what: str = "images") -> "Picture":
        """With a note, if its file has others."""
        which = f"number {index + 1}" if index else "the first"
        return self.noting(f"only {which} of the file's {count} {what} was read") if count > 1 else self

    def warning(self, *warnings: str) -> "Picture":
        return replace(self, warnings=(*self.warnings, *warnings))


def pixel_size_warnings(picture: Picture, psf: Picture) -> list[str]:
    """A warning if both files are calibrated and their pixels differ in size."""
    ours, theirs = picture.pixel_size, psf.pixel_size
    if not ours or not theirs or ours.unit != theirs.unit:
        return []
    if np.allclose(theirs[:2], ours[:2], rtol=_SAME_PIXEL_SIZE, atol=0):
        return []
    sizes = [f"{size.x:.4g}×{size.y:.4g} {size.unit}" for size in (theirs, ours)]
    return ["the PSF's pixels are {} but the picture's are {}; resample the PSF to match".format(*sizes)]


def check_size(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse what a header claims, before any of it is allocated."""
    count = math.prod(int(side) for side in shape)
    if count > max_pixels:
        limit = f"{max_pixels / 1e9:g} gigapixel" if max_pixels >= 10**8 else f"{max_pixels:,}"
        raise InputError(f"has {count:,} pixels, over the limit of {limit}; --max-pixels raises it")
    if count <= 0 or min(shape, default=1) < 0:
        raise InputError("has no pixels")


def raised(limit: int, max_pixels: int) -> int:
    """Another guard on memory, which grows in proportion when `max_pixels` is above its default."""
    return max(limit, limit * max_pixels // MAX_PIXELS)


def strips(array: np.ndarray) -> Iterator[slice]:
    """Slices of the first axis, each small enough to be copied freely."""
    step = max(1, _STRIP_VALUES * len(array) // max(array.size, 1))
    return (slice(start, start + step) for start in range(0, len(array), step))


def full_scale(dtype: np.dtype) -> float:
    """The value of white, and of opaque."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def shifted_mosaic(pattern: str, rows: int, columns: int) -> str:
    """The colours of the 2×2 pixels that start this far into a mosaic."""
    return "".join(pattern[2 * ((y + rows) % 2) + (x + columns) % 2] for y in (0, 1) for x in (0, 1))
