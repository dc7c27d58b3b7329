"""OME-XML: the calibration in it, and a copy of it that describes a new, self-contained file."""

import re
from xml.etree import ElementTree

import numpy as np

from ebdeblur.files.pictures.picture import PixelSize

MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer"), 1.0),
    **{"pm": 1e-6, "å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6},
}
_TYPE_NAMES = {"float32": "float", "float64": "double"}
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_PLANE_LISTS = ("TiffData", "BinData", "MetadataOnly")


def _children(element: ElementTree.Element, *names: str) -> list[ElementTree.Element]:
    return [child for child in element if child.tag.rpartition("}")[2] in names]


def _first_pixels(root: ElementTree.Element) -> ElementTree.Element:
    return _children(_children(root, "Image")[0], "Pixels")[0]


def pixel_size(xml: str) -> PixelSize | None:
    pixels = _first_pixels(ElementTree.fromstring(xml))
    y, x = (
        float(pixels.get(f"PhysicalSize{axis}", 0))
        * MICROMETRES.get(pixels.get(f"PhysicalSize{axis}Unit", "µm").lower(), 0)
        for axis in "YX"
    )
    return PixelSize(y, x, "µm") if y > 0 and x > 0 else None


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
