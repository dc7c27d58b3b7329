"""OME-XML: the calibration in it, and a copy of it that describes a new, self-contained file."""

import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.picture import Optics, PixelSize

_TYPE_NAMES = {"float32": "float", "float64": "double"}
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_PLANE_LISTS = ("TiffData", "BinData", "MetadataOnly")


def _children(element: ElementTree.Element, *names: str) -> list[ElementTree.Element]:
    return [child for child in element if child.tag.rpartition("}")[2] in names]


def _first_pixels(root: ElementTree.Element) -> ElementTree.Element:
    return _children(_children(root, "Image")[0], "Pixels")[0]


def _child(element: ElementTree.Element, name: str) -> ElementTree.Element:
    """The first of that name, or an empty one."""
    return next(iter(_children(element, name)), ElementTree.Element(name))


def calibrated(xml: str) -> dict[str, Any]:
    """A Picture's `pixel_size`, `voxel` and `optics`."""
    root = ElementTree.fromstring(xml)
    image = _child(root, "Image")
    pixels, settings = _child(image, "Pixels"), _child(image, "ObjectiveSettings")
    steps = (_length(pixels, f"PhysicalSize{axis}") for axis in "ZYX")
    objective = _objective(root, settings.get("ID"))
    channels = _children(pixels, "Channel") or [ElementTree.Element("Channel")]
    optics = [_optics(channel, objective, settings) for channel in channels]
    return {**calibration.spacing(*steps), "optics": calibration.if_known(optics)}


def _length(element: ElementTree.Element, name: str) -> float | None:
    return calibration.micrometres(element.get(name), element.get(f"{name}Unit", "µm"))


def _wavelength(element: ElementTree.Element, name: str) -> float | None:
    return calibration.nanometres(element.get(name), element.get(f"{name}Unit", "nm"))


def _objective(root: ElementTree.Element, name: str | None) -> ElementTree.Element:
    """The one that the image names, or the only one there is."""
    listed = [lens for stand in _children(root, "Instrument") for lens in _children(stand, "Objective")]
    used = [lens for lens in listed if lens.get("ID") == name] or listed
    return used[0] if len(used) == 1 else ElementTree.Element("Objective")


def _optics(
    channel: ElementTree.Element, objective: ElementTree.Element, settings: ElementTree.Element
) -> Optics:
    """OME's `RefractiveIndex` and `Medium` are both the immersion's: it has no field for the sample's."""
    na, emission = objective.get("LensNA"), _wavelength(channel, "EmissionWavelength")
    excitation = _wavelength(channel, "ExcitationWavelength") or _wavelength(
        _child(channel, "LightSourceSettings"), "Wavelength"
    )
    magnification = objective.get("CalibratedMagnification") or objective.get("NominalMagnification")
    named = calibration.index_of(objective.get("Immersion")) or calibration.index_of(settings.get("Medium"))
    return calibration.optics(
        calibration.modality_of(channel.get("AcquisitionMode") or channel.get("IlluminationType")),
        na,
        calibration.positive(settings.get("RefractiveIndex")) or named,
        None,
        emission,
        excitation,
        calibration.airy_units(_length(channel, "PinholeSize"), magnification, na, emission or excitation),
    )


def described(shape: tuple[int, ...], axes: str, size: PixelSize | None, z_step: float | None) -> str:
    """New XML for a stack with axes among TZCYXS; `rewritten` adds the type and the list of planes."""
    sides = dict(zip(axes, shape, strict=True))
    channels, samples = sides.get("C", 1), sides.get("S", 1)
    fastest_first = [axis for axis in axes[::-1] if axis in "ZCT"] + [
        axis for axis in "ZCT" if axis not in axes
    ]
    attributes: dict[str, object] = {"ID": "Pixels:0", "DimensionOrder": "XY" + "".join(fastest_first)}
    attributes |= {f"Size{axis}": sides.get(axis, 1) for axis in "XYZT"} | {"SizeC": channels * samples}
    if size and size.unit == "µm":
        attributes |= {"PhysicalSizeX": size.x, "PhysicalSizeY": size.y}
    if z_step:
        attributes["PhysicalSizeZ"] = z_step
    root = ElementTree.Element("OME", xmlns=_SCHEMA)
    image = ElementTree.SubElement(root, "Image", ID="Image:0")
    pixels = ElementTree.SubElement(image, "Pixels", {key: str(value) for key, value in attributes.items()})
    for channel in range(channels):
        ElementTree.SubElement(pixels, "Channel", ID=f"Channel:0:{channel}", SamplesPerPixel=str(samples))
    return ElementTree.tostring(root, encoding="unicode")


def rewritten(xml: str, dtype: np.dtype, planes: int) -> bytes:
    """`xml` for a little-endian file that holds the first image alone, its planes in order."""
    root = ElementTree.fromstring(xml)
    root.attrib.pop("UUID", None)  # it names the source file
    # Plates and datasets refer to the other images, so they go with them.
    others = _children(root, "Image")[1:]
    for element in others + (_children(root, "Plate", "Screen", "Dataset", "Project") if others else []):
        root.remove(element)

    pixels = _first_pixels(root)
    pixels.set("Type", _TYPE_NAMES.get(dtype.name, dtype.name))
    pixels.set("BigEndian", "false")
    pixels.attrib.pop("SignificantBits", None)
    for element in _children(pixels, *_PLANE_LISTS):
        pixels.remove(element)
    for plane in _children(pixels, "Plane"):
        for checksum in _children(plane, "HashSHA1"):
            plane.remove(checksum)
    namespace = root.tag.removesuffix("OME")
    plane_list = ElementTree.Element(f"{namespace}TiffData", IFD="0", PlaneCount=str(planes))
    pixels.insert(len(_children(pixels, "Channel")), plane_list)

    # Readers look for a bare <OME>, and ElementTree would give it a prefix.
    for element in root.iter():
        element.tag = re.sub(f"^{re.escape(namespace)}", "", element.tag)
    if namespace:
        root.set("xmlns", namespace[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="us-ascii")
