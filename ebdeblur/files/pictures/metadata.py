"""One rule for metadata: an output holds it, or a remark names it. And what a derived picture inherits."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from ebdeblur.files.pictures.fits import writer as fits
from ebdeblur.files.pictures.fits.reader import FitsSource
from ebdeblur.files.pictures.microscopy.ome_zarr import ZarrSource
from ebdeblur.files.pictures.picture import Picture
from ebdeblur.files.pictures.tiff import source as tiff

_FIELDS = {
    "icc_profile": "ICC profile",
    "colour": "colour description",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "resolution": "resolution",
    "no_data": "no-data value",
    "mosaic": "Bayer pattern",
    "pixel_size": "pixel size",
    "time_step": "time step",
    "channel_names": "channel names",
    "optics": "optics",
}


def beyond(picture: Picture, fields: Collection[str]) -> list[str]:
    """The names of what the picture has, and a format with only these fields has no place for."""
    held = [field for field in _FIELDS if getattr(picture, field) not in (None, (), b"")]
    if picture.resolution and "resolution" in fields and "pixel_size" in held:
        held.remove("pixel_size")  # it was read from the resolution
    return [_FIELDS[field] for field in held if field not in fields]


def loss(format: str, names: Iterable[str]) -> str:
    return f"the {format.upper()} output does not keep the input's {', '.join(dict.fromkeys(names))}"


def derived(picture: Picture) -> Picture:
    """The model for a map of something else on the same pixels: their geometry, and nothing on intensity."""
    native = picture.native
    if isinstance(native, FitsSource):
        native = fits.geometry(native)
    elif isinstance(native, tiff.TiffSource):
        native = tiff.geometry(native)
    else:
        native = replace(native, omero=None, attributes=None) if isinstance(native, ZarrSource) else None
    return Picture(
        picture.pixels,
        picture.axes,
        picture.format,
        pixel_size=picture.pixel_size,
        voxel=picture.voxel,
        time_step=picture.time_step,
        channel_names=picture.channel_names,
        resolution=picture.resolution,
        stored_axes=picture.stored_axes if picture.alpha is None else "",
        grey_as_rgb=picture.grey_as_rgb,
        native=native if picture.alpha is None or not getattr(native, "ome_xml", None) else None,
    )
