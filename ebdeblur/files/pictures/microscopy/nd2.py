"""Nikon's ND2, through nd2. Each stage position is an image."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files.access import hushed, require
from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.microscopy.stack import Place, Scan, chosen
from ebdeblur.files.pictures.picture import Optics

SIGNATURE = b"\xda\xce\xbe\x0a"


@contextmanager
def _open(file: BinaryIO) -> Iterator[Any]:
    library = require("nd2", "ND2", "microscopy")
    with open(file.name, "rb") as own, library.ND2File(own) as document:  # it closes the handle
        yield document


def _positions(sizes: dict[str, int]) -> dict[str, int]:
    return {axis: size for axis, size in sizes.items() if axis not in "TZCYXS"}


def count(file: BinaryIO) -> int:
    with hushed(), _open(file) as document:
        return math.prod(_positions(document.sizes).values())


def is_legacy(file: BinaryIO) -> bool:
    """Whether this JPEG 2000 is one of the first ND2 files, and the library is there to read it as such."""
    try:
        return file.name.lower().endswith(".nd2") and count(file) > 0
    except Exception:  # it declines with errors of several types
        return False


@contextmanager
def scan(file: BinaryIO, number: int) -> Iterator[Scan]:
    with _open(file) as document:
        positions = _positions(document.sizes)
        sizes = {axis: size for axis, size in document.sizes.items() if axis not in positions}
        chosen(range(math.prod(positions.values())), number)
        position = dict(zip(positions, np.unravel_index(number, tuple(positions.values())), strict=False))
        loops = {axis: size for axis, size in document.sizes.items() if axis not in "CYXS"}
        frame = lru_cache(1)(document.read_frame)  # it holds all the channels

        def fetch(place: Place) -> np.ndarray:
            at = [(place | position)[axis] for axis in loops]
            channels = frame(int(np.ravel_multi_index(at, tuple(loops.values()))) if at else 0)
            planes = channels.reshape(sizes.get("C", 1), sizes["Y"], sizes["X"], -1)
            return planes[place.get("C", 0), ..., ::-1].copy()  # from BGR, and out of the file's map

        yield Scan("nd2", sizes, document.dtype, fetch, described(document))


def described(document: Any) -> dict[str, Any]:
    """The facts of a Scan. The library gives 1 µm for an axis that is not calibrated."""
    channels = document.metadata.channels or []
    steps: list[float | None] = [None] * 3
    if channels:
        volume = channels[0].volume
        stated = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
        steps = [calibration.positive(step) if known else None for step, known in stated]
    periods = (loop.parameters.periodMs for loop in document.experiment if loop.type == "TimeLoop")
    return {
        **calibration.spacing(*steps[::-1]),
        "optics": [_optics(channel) for channel in channels],
        "names": [channel.channel.name for channel in channels],
        "bits": document.attributes.bitsPerComponentSignificant,
        "magnification": calibration.positive(channels and channels[0].microscope.objectiveMagnification),
        "time_step": calibration.seconds(next(periods, None), "ms"),
    }


def _optics(channel: Any) -> Optics:
    stand, light = channel.microscope, channel.channel
    flags = (
        " ".join(stand.modalityFlags).replace("spinningDisk", "confocal").replace("fluorescence", "widefield")
    )
    na, diameter = stand.objectiveNumericalAperture, calibration.positive(stand.pinholeDiameterUm)
    modality = calibration.modality_of(flags)
    pinhole = calibration.airy_units(diameter, stand.objectiveMagnification, na, light.emissionLambdaNm)
    return calibration.optics(
        modality,
        na,
        stand.immersionRefractiveIndex,
        light.emissionLambdaNm,
        light.excitationLambdaNm,
        pinhole if modality == "confocal" else None,
    )
