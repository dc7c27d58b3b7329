"""Zeiss's CZI, through pylibCZIrw. Each scene, view or phase is an image, with its tiles put together."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import require
from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.microscopy.stack import Place, Scan, chosen
from ebdeblur.files.pictures.picture import Optics

SIGNATURE = b"ZISRAWFILE"
_TYPES = {
    **{"Gray8": ("u1", 1), "Gray16": ("u2", 1), "Gray32Float": ("f4", 1)},
    **{"Bgr24": ("u1", 3), "Bgr48": ("u2", 3), "Bgr96Float": ("f4", 3)},
}
_JPEG_XR = 4


class _Tile(NamedTuple):
    plane: dict[str, int]
    left: int
    top: int
    right: int
    bottom: int
    pixel_type: str
    compression: int


@contextmanager
def _open(file: BinaryIO) -> Iterator[tuple[Any, list[list[_Tile]]]]:
    """The document, and the tiles of each image at full resolution."""
    images: dict[tuple, list[_Tile]] = {}

    def collect(_: int, info: Any) -> bool:
        box, plane = info.logicalRect, info.coordinate.to_dict()
        if (box.w, box.h) == (info.physicalSize.w, info.physicalSize.h):
            edges = box.x, box.y, box.x + box.w, box.y + box.h
            tile = _Tile(plane, *edges, info.pixelType.name, info.compressionModeRaw)
            images.setdefault(tuple(plane.get(axis, 0) for axis in "SVRIHB"), []).append(tile)
        return True

    with require("pylibCZIrw.czi", "CZI", "microscopy").open_czi(os.path.abspath(file.name)) as document:
        document.enumerate_subblocks(collect)
        yield document, [images[key] for key in sorted(images)]


def count(file: BinaryIO) -> int:
    with _open(file) as (_, images):
        return len(images)


@contextmanager
def scan(file: BinaryIO, number: int) -> Iterator[Scan]:
    with _open(file) as (document, images):
        tiles = chosen(images, number)
        spans = {axis: [tile.plane.get(axis, 0) for tile in tiles] for axis in "TCZ"}
        ranges = {axis: range(min(span), max(span) + 1) for axis, span in spans.items()}
        left, top = min(tile.left for tile in tiles), min(tile.top for tile in tiles)
        width, height = max(tile.right for tile in tiles) - left, max(tile.bottom for tile in tiles) - top
        dtype, colours = _sample_type({tile.pixel_type for tile in tiles})
        sizes = {axis: len(span) for axis, span in ranges.items()} | {"Y": height, "X": width, "S": colours}
        planes: dict[tuple[int, ...], list[_Tile]] = {}
        for tile in tiles:
            index = tuple(tile.plane.get(axis, 0) - span.start for axis, span in ranges.items())
            planes.setdefault(index, []).append(tile)

        def fetch(place: Place) -> np.ndarray:
            if not (found := planes.get(tuple(place.values()))):
                return np.zeros((height, width, colours), dtype)
            plane = found[0].plane
            return document.read((left, top, width, height), plane, plane.get("S"))[..., ::-1]  # from BGR

        def coverage(place: Place) -> np.ndarray:
            covered = np.zeros((height, width), bool)
            for tile in planes.get(tuple(place.values()), ()):
                covered[tile.top - top : tile.bottom - top, tile.left - left : tile.right - left] = True
            return covered

        facts = described(document.raw_metadata, ranges["C"])
        facts["lossy"] = any(tile.compression == _JPEG_XR for tile in tiles)
        yield Scan("czi", sizes, dtype, fetch, facts, coverage)


def _sample_type(names: set[str]) -> tuple[np.dtype, int]:
    if not names <= _TYPES.keys() or len({_TYPES[name][1] for name in names}) > 1:
        raise InputError(f"has pixels of type {' and '.join(sorted(names))}; export each channel as OME-TIFF")
    return np.result_type(*(_TYPES[name][0] for name in names)), _TYPES[min(names)][1]


def described(xml: str, indices: range) -> dict[str, Any]:
    """The facts of a Scan of these channels."""
    root = ElementTree.fromstring(xml or "<ImageDocument/>")
    empty = ElementTree.Element("none")
    image = next(root.iterfind("Metadata/Information/Image"), empty)
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = next(image.iterfind("ObjectiveSettings/ObjectiveRef"), empty).get("Id")
    lens = next((lens for lens in lenses if lens.get("Id") == used), lenses[0] if len(lenses) == 1 else empty)
    listed = dict(enumerate(image.iterfind("Dimensions/Channels/Channel")))
    channels = [listed.get(index, empty) for index in indices]
    steps = {
        step.get("Id"): step.findtext("Value") for step in root.iterfind("Metadata/Scaling/Items/Distance")
    }
    return {
        **calibration.spacing(*(calibration.micrometres(steps.get(axis), "m") for axis in "ZYX")),
        "optics": [_optics(channel, lens, image) for channel in channels],
        "names": [channel.get("Name", "") for channel in channels],
        "bits": image.findtext("ComponentBitCount"),
        "magnification": calibration.positive(lens.findtext("NominalMagnification")),
        "time_step": calibration.seconds(image.findtext("Dimensions/T/Positions/Interval/Increment")),
    }


def _optics(channel: ElementTree.Element, lens: ElementTree.Element, image: ElementTree.Element) -> Optics:
    """A channel of transmitted light has no modality here, though it is labelled with the scanner's."""
    fluorescent = channel.findtext("ContrastMethod", "Fluorescence") == "Fluorescence"
    index = image.findtext("ObjectiveSettings/RefractiveIndex") or lens.findtext("ImmersionRefractiveIndex")
    return calibration.optics(
        calibration.modality_of(channel.findtext("AcquisitionMode")) if fluorescent else None,
        lens.findtext("LensNA"),
        calibration.positive(index) or calibration.index_of(lens.findtext("Immersion")),
        channel.findtext("EmissionWavelength"),
        channel.findtext("ExcitationWavelength"),
        channel.findtext("PinholeSizeAiry"),
    )
