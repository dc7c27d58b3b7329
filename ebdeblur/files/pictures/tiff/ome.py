"""OME-XML: the calibration in it, and a copy of it that describes a new, self-contained file."""

import math
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.picture import Optics, Picture

_TYPE_NAMES = {"float32": "float", "float64": "double"}
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy", "lightsheet": "SPIM"}
_GEOMETRY = {  # the elements that place the pixels, with their attributes that do
    "OME": "",
    "Image": "ID|Name",
    "StageLabel": ".*",
    "Pixels": "ID|DimensionOrder|Interleaved|Size.|PhysicalSize.*|TimeIncrement.*",
    "Channel": "ID|Name|SamplesPerPixel",
    "Plane": "The.|DeltaT.*|Position.*",
}
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PLANE_LISTS = ("TiffData", "BinData", "MetadataOnly")


def _children(element: ElementTree.Element, *names: str) -> list[ElementTree.Element]:
    return [child for child in element if child.tag.rpartition("}")[2] in names]


def _child(element: ElementTree.Element, name: str) -> ElementTree.Element:
    """The first of that name, or an empty one."""
    return next(iter(_children(element, name)), ElementTree.Element(name))


def _first_pixels(root: ElementTree.Element) -> ElementTree.Element:
    return _child(_child(root, "Image"), "Pixels")


def most_planes(xml: str) -> int:
    """Of any image in it. The XML may be damaged, so it is only searched."""
    return max(
        (
            math.prod(int(size) for size in re.findall(r"""\bSize[ZCT]\s*=\s*["']\s*(\d{1,30})""", element))
            for element in re.findall(r"<(?:\w+:)?Pixels\b[^<>]*", xml)
        ),
        default=0,
    )


def file_names(xml: str, beside: str | None = None) -> list[str]:
    """The files that it refers to; or only those of the first image that has a plane in the file `beside`."""
    root = ElementTree.fromstring(xml)
    for part in _children(root, "Image") if beside else [root]:
        named = (element.get("FileName") or element.get("MetadataFile") for element in part.iter())
        names = list(dict.fromkeys(filter(None, named)))
        if beside is None or beside in names:
            return names
    return []


def one_image(xml: str, number: int, sides: dict[str, int] | None = None) -> str | None:
    """`xml` with that image alone, and with these sides if they are given; None if it has no such image."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return None
    others = _children(root, "Image")
    if number >= len(others) or not _children(others.pop(number), "Pixels"):
        return None
    # Plates and datasets refer to the other images, so they go with them.
    for element in others + (_children(root, "Plate", "Screen", "Dataset", "Project") if others else []):
        root.remove(element)
    if sides:
        pixels = _first_pixels(root)
        pixels.attrib.update(_layout(sides))
        for plane in _children(pixels, "Plane"):
            if any(int(plane.get(f"The{axis}", 0)) >= sides.get(axis, 1) for axis in "ZCT"):
                pixels.remove(plane)
    return ElementTree.tostring(root, encoding="unicode")


def geometry(xml: str) -> str:
    """`xml` with only what says where and when each pixel is."""

    def prune(element: ElementTree.Element) -> None:
        kept = _GEOMETRY[element.tag.rpartition("}")[2]]
        element.attrib = {name: value for name, value in element.items() if re.fullmatch(kept, name)}
        element[:] = _children(element, *_GEOMETRY)
        for child in element:
            prune(child)

    root = ElementTree.fromstring(xml)
    prune(root)
    return ElementTree.tostring(root, encoding="unicode")


def calibrated(xml: str) -> dict[str, Any]:
    """The fields of a Picture that describe the microscope and its sampling."""
    root = ElementTree.fromstring(xml)
    image = _child(root, "Image")
    pixels, settings = _child(image, "Pixels"), _child(image, "ObjectiveSettings")
    steps = (_length(pixels, f"PhysicalSize{axis}") for axis in "ZYX")
    objective = _objective(root, settings.get("ID"))
    channels = _children(pixels, "Channel") or [ElementTree.Element("Channel")]
    names = tuple(channel.get("Name", "") for channel in channels)
    return {
        **calibration.spacing(*steps),
        "optics": calibration.if_known([_optics(channel, objective, settings) for channel in channels]),
        "magnification": _magnification(objective),
        "channel_names": names if any(names) else (),
        "time_step": calibration.seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
    }


def _magnification(objective: ElementTree.Element) -> float | None:
    stated = objective.get("CalibratedMagnification") or objective.get("NominalMagnification")
    return calibration.positive(stated)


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
    magnification = _magnification(objective)
    named = calibration.index_of(objective.get("Immersion")) or calibration.index_of(settings.get("Medium"))
    return calibration.optics(
        calibration.modality_of(channel.get("AcquisitionMode") or channel.get("IlluminationType")),
        na,
        calibration.positive(settings.get("RefractiveIndex")) or named,
        emission,
        excitation,
        calibration.airy_units(_length(channel, "PinholeSize"), magnification, na, emission or excitation),
    )


def _layout(sides: dict[str, int]) -> dict[str, str]:
    """`sides` has axes among TZCYXS, the slowest first."""
    order = [axis for axis in reversed(sides) if axis in "ZCT"] + [
        axis for axis in "ZCT" if axis not in sides
    ]
    sizes = {axis: sides.get(axis, 1) for axis in "XYZT"} | {"C": sides.get("C", 1) * sides.get("S", 1)}
    return {"DimensionOrder": "XY" + "".join(order)} | {f"Size{axis}": str(n) for axis, n in sizes.items()}


def _add(parent: ElementTree.Element, name: str, **attributes: object) -> ElementTree.Element:
    known = {key: _NOT_XML.sub("", str(value)) for key, value in attributes.items() if value}
    return ElementTree.SubElement(parent, name, known)


def described(sides: dict[str, int], picture: Picture, text: str | None = None) -> str:
    """New XML for the picture; `rewritten` adds the type and the list of planes."""
    root = ElementTree.Element("OME", xmlns=_SCHEMA)
    lens = picture.optics[0] if picture.optics else Optics()
    has_lens = lens.na or lens.immersion_index or picture.magnification
    if has_lens:
        stand = _add(root, "Instrument", ID="Instrument:0")
        _add(stand, "Objective", ID="Objective:0", LensNA=lens.na, NominalMagnification=picture.magnification)
    image = _add(root, "Image", ID="Image:0")
    if text and text.strip():
        _add(image, "Description").text = _NOT_XML.sub("", text.strip())
    if has_lens:
        _add(image, "InstrumentRef", ID="Instrument:0")
        _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=lens.immersion_index)
    sizes = {f"PhysicalSize{axis}": picture.micrometres.get(axis) for axis in "XYZ"}
    pixels = _add(image, "Pixels", ID="Pixels:0", **_layout(sides), **sizes, TimeIncrement=picture.time_step)
    names, optics = dict(enumerate(picture.channel_names)), dict(enumerate(picture.optics))
    for index in range(sides.get("C", 1)):
        channel = optics.get(index, Optics())
        _add(
            pixels,
            "Channel",
            ID=f"Channel:0:{index}",
            Name=names.get(index),
            SamplesPerPixel=sides.get("S", 1),
            AcquisitionMode=_MODES.get(channel.modality or ""),
            EmissionWavelength=channel.wavelength,
            ExcitationWavelength=channel.excitation,
            PinholeSize=calibration.pinhole_diameter(channel, picture.magnification),
        )
    return ElementTree.tostring(root, encoding="unicode")


def rewritten(xml: str, dtype: np.dtype, planes: int) -> bytes:
    """The `xml` of one image, for a little-endian file that holds its planes in order."""
    root = ElementTree.fromstring(xml)
    root.attrib.pop("UUID", None)  # it names the source file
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
    return f'<?xml version="1.0" encoding="UTF-8"?>{ElementTree.tostring(root, encoding="unicode")}'.encode()
