"""EXIF and XMP: turning a picture upright, and the tags that must then change."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ebdeblur.files.pictures.picture import Picture, shifted_mosaic

EXIF_PREFIX = b"Exif\0\0"
CAMERA_TAGS, GPS_TAGS = 34665, 34853  # the two directories that hang from the first
_ORIENTATION = 274
_RESOLUTION, _DIMENSIONS = (282, 283), (40962, 40963)
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))([1-8])""")


def parsed_exif(exif: bytes) -> Any:
    from PIL import Image

    tags = Image.Exif()
    tags.load(exif)
    return tags


def upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Turn the picture as a viewer would, by `orientation` or else its own tags, and reset those."""
    exif, xmp = picture.exif, picture.xmp
    if exif:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Pillow warns of each odd tag that it skips
                tags = parsed_exif(exif)
                orientation = orientation or tags.get(_ORIENTATION)
                exif = _upright_exif(tags, orientation) if orientation in range(2, 9) else exif
        except Exception:  # cameras write all manner of broken EXIF, and the pixels are still good
            exif, picture = None, picture.noting("the EXIF data is damaged and was left out")
    if xmp and (found := _XMP_ORIENTATION.search(xmp)):
        orientation = orientation or int(found[2])
        xmp = _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    picture = replace(picture, exif=exif, xmp=xmp)
    return _turned(picture, orientation) if orientation and orientation in range(2, 9) else picture


def _upright_exif(tags: Any, orientation: Any) -> bytes:
    tags[_ORIENTATION] = 1
    if orientation >= 5:
        for directory, (x, y) in ((tags, _RESOLUTION), (tags.get_ifd(CAMERA_TAGS), _DIMENSIONS)):
            if x in directory and y in directory:
                directory[x], directory[y] = directory[y], directory[x]
    return tags.tobytes().removeprefix(EXIF_PREFIX)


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
