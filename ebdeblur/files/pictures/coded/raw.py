"""A camera's raw file or DNG, through LibRaw.

It is read as demosaiced linear light in the sensor's own three colours, which all clip at one level. White
balance, the colour matrix and sRGB's curve come after the restoration.
"""

import struct
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from threadpoolctl import threadpool_limits

from ebdeblur.errors import InputError
from ebdeblur.files.access import require
from ebdeblur.files.pictures.coded.boxes import brands
from ebdeblur.files.pictures.exif import upright
from ebdeblur.files.pictures.layout import arranged
from ebdeblur.files.pictures.picture import Picture, Rendering, check_size
from ebdeblur.files.pictures.tiff.directory import Reader
from ebdeblur.files.pictures.tiff.tags import read_tags
from ebdeblur.scene.colour import from_linear

SUFFIXES = (
    *(".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".srf", ".raf", ".orf", ".rw2"),
    *(".pef", ".srw", ".3fr", ".fff", ".iiq", ".mrw", ".x3f", ".erf", ".kdc", ".dcr", ".mos", ".rwl"),
)
_SIGNATURES = (b"FUJIFILM", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM", b"II\x1a\0\0\0HEAPCCDR")
_SUBFILE_TYPE, _MAKE, _SUBDIRECTORIES, _DNG_VERSION = 254, 271, 330, 50706
_FULL = 65535  # LibRaw puts the sensor's white level here
_PILE = 16  # pixels at the very top that show the sensor to clip there, below its nominal level
_LOWEST_CLIP = 0.75  # of the nominal level; LibRaw's own bound
_CLIP_MARGIN = 0.995  # interpolation leaves a clipped sample's neighbours just under it
_XYZ_FROM_SRGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def is_raw(file: BinaryIO, head: bytes) -> bool:
    """Many are TIFFs whose first image is only a preview."""
    if head.startswith(_SIGNATURES) or b"crx " in brands(head) or head[:4] + head[8:10] == b"II*\0CR":
        return True
    if not head.startswith((b"II*\0", b"MM\0*")):
        return False
    try:
        reader = Reader.of(file)
        tags = reader.entries(reader.first, only=(_SUBFILE_TYPE, _MAKE, _SUBDIRECTORIES, _DNG_VERSION))
    except struct.error:
        return False
    is_preview = _SUBDIRECTORIES in tags and _SUBFILE_TYPE in tags and tags[_SUBFILE_TYPE].number & 1
    is_named = Path(file.name).suffix.lower() in SUFFIXES
    return _DNG_VERSION in tags or (_MAKE in tags and bool(is_preview or is_named))


def read(file: BinaryIO, max_pixels: int) -> Picture:
    rawpy = require("rawpy", "a camera's raw file", "photo")
    try:
        # One thread, so that the pixels do not depend on the number of cores.
        with threadpool_limits(1, "openmp"), rawpy.RawPy() as raw:
            raw.open_buffer(file)
            check_size((raw.sizes.raw_height, raw.sizes.raw_width), max_pixels)
            if raw.num_colors > 3:
                raise InputError("is the raw file of a four-colour sensor; develop it to a 16-bit TIFF first")
            clip, gains, matrix = _clipping_level(raw), _white_balance(raw), _to_srgb(raw)
            linear = raw.postprocess(
                demosaic_algorithm=rawpy.DemosaicAlgorithm.DHT,  # the others smooth the noise, which hides the blur
                user_wb=[1, 1, 1, 1],
                output_color=rawpy.ColorSpace.raw,
                gamma=(1, 1),
                no_auto_bright=True,
                adjust_maximum_thr=0,
                output_bps=16,
            )
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise InputError(
            f"is a camera's raw file that is truncated or that LibRaw does not know ({cause}); "
            "develop it to a 16-bit TIFF first"
        ) from None
    is_colour = linear.shape[2] == 3
    picture = Picture(linear, "YXS", "raw") if is_colour else arranged(linear, "YXS", "raw")
    develop = partial(_developed, gains / clip if is_colour else 1 / clip, matrix if is_colour else None)
    rendering = Rendering(develop, "it was restored in linear light, and developed as sRGB", from_linear=True)
    picture = replace(picture, saturation=_CLIP_MARGIN * clip, rendering=rendering)
    if is_colour and matrix is None:
        picture = picture.noting("the camera's colour matrix is unknown, so the colours are the sensor's")
    return _tagged(picture, file)


def _clipping_level(raw: Any) -> float:
    values, black = raw.raw_image_visible, min(raw.black_level_per_channel)
    peak = int(values.max())
    level = (peak - black) / max(raw.white_level - black, 1)
    piled = level > _LOWEST_CLIP and np.count_nonzero(values == peak) >= _PILE
    return _FULL * (min(level, 1) if piled else 1)


def _white_balance(raw: Any) -> np.ndarray:
    """As shot, or else for daylight. The least gain is 1, so that what clips in every colour is white."""
    stated = (
        np.array(gains[:3], np.float32) for gains in (raw.camera_whitebalance, raw.daylight_whitebalance)
    )
    gains = next(
        (gains for gains in stated if np.isfinite(gains).all() and gains.min() > 0), np.ones(3, np.float32)
    )
    return gains / gains.min()


def _to_srgb(raw: Any) -> np.ndarray | None:
    """From the balanced sensor colours: the file's own matrix, or else LibRaw's for this camera."""
    if (own := np.array(raw.color_matrix)[:, :3])[0, 0] > 0:
        return own.astype(np.float32)
    sensor = np.array(raw.rgb_xyz_matrix)[:3] @ _XYZ_FROM_SRGB
    if not sensor.sum(axis=1).all():
        return None
    return np.linalg.pinv(sensor / sensor.sum(axis=1, keepdims=True)).astype(np.float32)


def _developed(gains: Any, matrix: np.ndarray | None, linear: np.ndarray) -> np.ndarray:
    balanced = np.minimum(linear * np.float32(gains), 1)  # or a burnt-out lamp would turn pink
    return from_linear(np.clip(balanced if matrix is None else balanced @ matrix.T, 0, 1), 1.0)


def _tagged(picture: Picture, file: BinaryIO) -> Picture:
    try:
        tags = read_tags(file)
    except (KeyError, ValueError, OverflowError, struct.error):  # not one of those that are TIFFs
        return replace(picture, unread=("EXIF",))
    return upright(replace(picture, exif=tags.exif, xmp=tags.xmp, iptc=tags.iptc), 1)  # LibRaw has turned it
