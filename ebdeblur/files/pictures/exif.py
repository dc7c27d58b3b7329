"""EXIF and XMP: turning a picture upright, and the tags that must then change."""

import re
import struct
from dataclasses import replace

import numpy as np

from ebdeblur.files.pictures.picture import Picture, shifted_mosaic
from ebdeblur.files.pictures.tiff.directory import Reader

EXIF_PREFIX = b"Exif\0\0"
CAMERA_TAGS, GPS_TAGS = 34665, 34853  # the two directories that hang from the first
_ORIENTATION = 274
_RESOLUTION, _DIMENSIONS = (282, 283), (40962, 40963)
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))([1-8])""")


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Turn the picture as a viewer would, by `orientation` or else its own tags, and reset those.

    A decoder that has already turned it passes 1.
    """
    exif, xmp = picture.exif, picture.xmp
    if exif:
        try:
            exif, orientation = _upright_exif(exif, orientation)
        except (KeyError, ValueError, OverflowError, struct.error):  # the pixels are still good
            exif, picture = None, picture.noting("the EXIF data is damaged and was left out")
    if xmp and (found := _XMP_ORIENTATION.search(xmp)):
        orientation = orientation or int(found[2])
        xmp = _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    picture = replace(picture, exif=exif, xmp=xmp)
    return _turned(picture, orientation) if orientation and orientation in range(2, 9) else picture


def _upright_exif(exif: bytes, orientation: int | None) -> tuple[bytes, int | None]:
    """Patched in place, so that text in any script and the offsets in a maker's notes stay as they are."""
    reader, patched = Reader.of(exif), bytearray(exif)
    main = reader.entries(reader.first)
    if entry := main.get(_ORIENTATION):
        orientation = orientation or entry.number
        one = reader.swapped(entry.kind, b"\1".ljust(len(entry.data), b"\0"))
        patched[entry.at : entry.at + len(one)] = one
    if entry and entry.number in range(2, 9):  # unlink the thumbnail, which still lies on its side
        end = reader.first + 2 + 12 * struct.unpack_from(f"{reader.order}H", exif, reader.first)[0]
        patched[end : end + 4] = bytes(4)
    if orientation in range(5, 9):
        camera = reader.entries(main[CAMERA_TAGS].number) if CAMERA_TAGS in main else {}
        for directory, codes in ((main, _RESOLUTION), (camera, _DIMENSIONS)):
            x, y = map(directory.get, codes)
            if x and y and (x.kind, x.length) == (y.kind, y.length):
                for old, new in ((x, y), (y, x)):
                    patched[old.at : old.at + len(old.data)] = exif[new.at : new.at + len(new.data)]
    return bytes(patched), orientation


def _turned(picture: Picture, orientation: int) -> Picture:
    y = picture.axes.index("Y")
    flips = [y] * (orientation in (3, 4, 7, 8)) + [y + 1] * (orientation in (2, 3, 6, 7))
    transposed = orientation >= 5

    def turn(array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.flip(array.swapaxes(y, y + 1) if transposed else array, tuple(flips)))

    alpha, weight = (None if layer is None else turn(layer) for layer in (picture.alpha, picture.weight))
    picture = replace(picture, pixels=turn(picture.pixels), alpha=alpha, weight=weight)
    if mosaic := picture.mosaic:
        mosaic = "".join(mosaic[index] for index in (0, 2, 1, 3)) if transposed else mosaic
        rows, columns = ((picture.pixels.shape[axis] - 1) * (axis in flips) for axis in (y, y + 1))
        picture = replace(picture, mosaic=shifted_mosaic(mosaic, rows, columns))
    if transposed:
        tables, resolution, size = picture.jpeg_tables, picture.resolution, picture.pixel_size
        picture = replace(
            picture,
            jpeg_tables=tuple(table.T.copy() for table in tables) if tables else None,
            resolution=resolution._replace(y=resolution.x, x=resolution.y) if resolution else None,
            pixel_size=size._replace(y=size.x, x=size.y) if size else None,
            voxel=picture.voxel and (picture.voxel[0], picture.voxel[2], picture.voxel[1]),
        )
    return picture.noting(f"turned upright, as its orientation tag ({int(orientation)}) asks")
