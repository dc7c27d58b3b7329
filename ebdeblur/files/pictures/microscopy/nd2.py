"""Nikon's ND2, through nd2. Each stage position is an image."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from ebdeblur.files.access import require, silenced
from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.microscopy.stack import chosen, stack
from ebdeblur.files.pictures.picture import Optics, Picture, check_size

SIGNATURE = b"\xda\xce\xbe\x0a"


@contextmanager
def _open(file: BinaryIO) -> Iterator[Any]:
    library = require("nd2", "ND2", "microscopy")
    with silenced(), open(file.name, "rb") as own, library.ND2File(own) as document:  # it closes the handle
        yield document


def _positions(sizes: dict[str, int]) -> dict[str, int]:
    return {axis: size for axis, size in sizes.items() if axis not in "TZCYXS"}


def count(file: BinaryIO) -> int:
    with _open(file) as document:
        return math.prod(_positions(document.sizes).values())


def read(file: BinaryIO, max_pixels: int, number: int = 0) -> Picture:
    with _open(file) as document:
        positions = _positions(document.sizes)
        sizes = {axis: size for axis, size in document.sizes.items() if axis not in positions}
        check_size([size for axis, size in sizes.items() if axis != "S"], max_pixels)
        chosen(range(math.prod(positions.values())), number)
        place = dict(zip(positions, np.unravel_index(number, tuple(positions.values())), strict=False))
        loops = {axis: size for axis, size in document.sizes.items() if axis not in "CYXS"}
        frames = np.arange(math.prod(loops.values())).reshape(tuple(loops.values()))
        frames = np.asarray(frames[tuple(place.get(axis, slice(None)) for axis in loops)])
        samples = np.empty(tuple(sizes.values()), document.dtype)
        for index, frame in np.ndenumerate(frames):
            samples[index] = document.read_frame(frame).reshape(samples.shape[frames.ndim :])
        facts = described(document)
    return stack(
        samples[..., ::-1] if "S" in sizes else samples, "".join(sizes), "nd2", **facts
    )  # stored as BGR


def described(document: Any) -> dict[str, Any]:
    """The keywords of `stack`. The library gives 1 µm for an axis that is not calibrated."""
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
        None,
        light.emissionLambdaNm,
        light.excitationLambdaNm,
        pinhole if modality == "confocal" else None,
    )
