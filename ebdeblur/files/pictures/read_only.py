"""What no other reader claims: Pillow's formats, NumPy's .npz, then those of imageio's other plugins."""

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import silenced
from ebdeblur.files.pictures.coded.loss import webp_is_lossy
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.npy import from_array, read_array
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture, check_size
from ebdeblur.files.pictures.pillow import from_pillow, pillow_image
from ebdeblur.files.text import looks_like_text

_ANIMATED = ("GIF", "WEBP", "AVIF")  # in other formats the further frames are previews or layers
_ICON = b"\0\0\1\0"  # Pillow decodes it on opening
UNREADABLE = {
    **{".ims": "Imaris", ".oib": "Olympus OIB", ".oir": "Olympus OIR", ".vsi": "Olympus VSI"},
    ".zvi": "Zeiss ZVI",
    **{".dv": "DeltaVision", ".mrc": "MRC", ".ics": "ICS", ".nii": "NIfTI", ".h5": "HDF5", ".ser": "SER"},
    **{".exr": "OpenEXR", ".xcf": "GIMP", ".psb": "Photoshop", ".pdf": "PDF", ".dcm": "DICOM"},
}
"""Formats that people bring, by suffix, so that a refusal can name them."""


def _frames(image: Any) -> int:
    return getattr(image, "n_frames", 1) if image.format in _ANIMATED else 1


def fits_png(file: BinaryIO) -> bool:
    """Whether the header shows one plane of 8 or 16 bits."""
    if file.read(4) == _ICON:
        return True
    file.seek(0)
    with pillow_image(file, MAX_PIXELS**2) as image:
        return image is not None and _frames(image) == 1 and image.mode not in ("I", "F")


def read(file: BinaryIO, max_pixels: int) -> Picture:
    head = file.read(1024)
    file.seek(0)
    with pillow_image(file, max_pixels) as image:
        if image is not None:
            picture = from_pillow(image, max_pixels, _frames(image))
            if image.format == "WEBP":
                file.seek(0)
                picture = replace(picture, lossy=webp_is_lossy(file.read()))
            elif image.format not in _ANIMATED and getattr(image, "n_frames", 1) > 1:
                picture = replace(picture, unread=(*picture.unread, "layers"))
            return upright(picture)
    if looks_like_text(head):
        raise InputError("is a text file, not a picture")
    return _read_npz(file, max_pixels) if head.startswith(b"PK") else _read_with_imageio(file, max_pixels)


def _read_npz(file: BinaryIO, max_pixels: int) -> Picture:
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError("is a ZIP archive, not a picture; unpack it")
        member: Any = archive.open(names[0])
        with member:
            return from_array(read_array(member, max_pixels), "npz").one_of(len(names), what="arrays")


def _read_with_imageio(file: BinaryIO, max_pixels: int) -> Picture:
    import imageio.v3 as iio

    file.seek(0)
    extension: Any = Path(file.name).suffix.lower() or None
    with silenced():  # each plugin that declines says so
        try:
            with iio.imopen(file, "r", extension=extension) as reader:
                array = np.asarray(reader.read())
        except MemoryError:
            raise
        except Exception:
            name = UNREADABLE.get(extension)
            cause = (
                f"is {name}, which cannot be read"
                if name
                else "is not a picture in a format that can be read"
            )
            raise InputError(f"{cause}; convert it to TIFF") from None
    check_size(array.shape, max_pixels)  # these plugins tell the size only by decoding
    return from_array(array, "imageio")
