"""Leica's LIF, through liffile. Each series is an image, and so is each tile of a tile scan."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import hushed, require
from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.microscopy.stack import Place, Scan, chosen
from ebdeblur.files.pictures.picture import MOST_PLANES, Optics

_SPECTRAL = ("C", "Λ", "λ")  # detectors, and sweeps of the excitation and the emission: all become channels
_KEPT = ("T", *_SPECTRAL, "Z", "Y", "X", "S")
_DIMENSIONS = {"X": "1", "Y": "2", "Z": "3", "T": "4"}
_STOKES_GAP = 5.0  # nm by which a detector's band starts above the line that excites it


def has_signature(head: bytes) -> bool:
    return head[:4] == b"\x70\0\0\0" and head[8:9] == b"\x2a"


@contextmanager
def _open(file: BinaryIO) -> Iterator[list[tuple[Any, dict[str, int]]]]:
    """Each image: a series that has planes, and a place on its other axes."""
    library = require("liffile", "LIF (on Python 3.11 or later)", "microscopy")
    with library.LifFile(file) as document:
        images = []
        for series in document.images:
            others = {axis: size for axis, size in series.sizes.items() if axis not in _KEPT}
            if math.prod(others.values()) > MOST_PLANES // 100:
                raise InputError(f"its series {series.name!r} claims {math.prod(others.values()):,} tiles")
            if not series.is_flim and "X" in series.sizes and {"Y", "Z"} & set(series.sizes):
                images += [
                    (series, dict(zip(others, at, strict=True))) for at in np.ndindex(*others.values())
                ]
        yield images


def count(file: BinaryIO) -> int:
    with hushed(), _open(file) as images:
        return len(images)


@contextmanager
def scan(file: BinaryIO, number: int) -> Iterator[Scan]:
    with _open(file) as images:
        series, tile = chosen(images, number)
        stored = {axis: size for axis, size in series.sizes.items() if axis not in tile}
        rows = "Y" if "Y" in stored else "Z"  # an xz section is restored as a plane
        spectral = [stored.get(axis, 1) for axis in _SPECTRAL]
        sizes = {
            "T": stored.get("T", 1),
            "C": math.prod(spectral),
            "Z": stored.get("Z", 1) if rows == "Y" else 1,
        }
        sizes |= {"Y": stored[rows], "X": stored["X"], "S": stored.get("S", 1)}
        # The library's frames are the two innermost axes, which in some scans are not those of a plane.
        inner = [axis for axis in stored if axis in (rows, "X", "S", *series.frames.frame_sizes)]

        @lru_cache(1)
        def frames(**outer: int) -> np.ndarray:
            return np.reshape(series.frames(**tile, **outer).asarray(), [stored[axis] for axis in inner])

        def fetch(place: Place) -> np.ndarray:
            channel = dict(zip(_SPECTRAL, map(int, np.unravel_index(place["C"], spectral)), strict=True))
            at: dict[str, Any] = {**place, **channel, **dict.fromkeys((rows, "X", "S"), slice(None))}
            found = frames(**{axis: at[axis] for axis in stored if axis not in inner})
            plane = found[tuple(at[axis] for axis in inner)]
            return plane if inner.index(rows) < inner.index("X") else plane.swapaxes(0, 1)

        sweeps = {axis: series.coords[axis] * 1e9 for axis in _SPECTRAL[1:] if axis in series.coords}
        yield Scan("lif", sizes, series.dtype, fetch, described(series.xml_element, stored, sweeps))


def described(element: ElementTree.Element, sizes: dict[str, int], sweeps: dict[str, Any]) -> dict[str, Any]:
    """The facts of a Scan. `sweeps` has the wavelengths in nm along λ and Λ."""
    image = next(element.iterfind("Data/Image"), element)
    steps = {}
    for axis, code in _DIMENSIONS.items():
        for found in image.iterfind(f"ImageDescription/Dimensions/DimensionDescription[@DimID='{code}']"):
            step = abs(float(found.get("Length", 0))) / max(int(found.get("NumberOfElements", 1)) - 1, 1)
            measure = calibration.seconds if axis == "T" else calibration.micrometres
            steps[axis] = measure(step, found.get("Unit")) if sizes.get(axis, 1) > 1 else None
    lengths = [steps.get(axis) for axis in "ZYX"] if "Y" in sizes else [None, steps.get("Z"), steps.get("X")]
    channels = image.findall("ImageDescription/Channels/ChannelDescription")
    settings = next((found for found in image.iter() if "NumericalAperture" in found.attrib), image)
    detected = _detected(image, settings, sizes.get("C", 1))
    swept = [(ex, em) for ex in sweeps.get("Λ", [None]) for em in sweeps.get("λ", [None])]
    return {
        **calibration.spacing(*lengths),
        "optics": [
            _optics(settings, modality, em or emission, ex or excitation)
            for modality, emission, excitation, _ in detected
            for ex, em in swept
        ],
        "names": [
            " ".join([name, *(f"{length:.0f} nm" for length in pair if length)]).strip()
            for *_, name in detected
            for pair in swept
        ],
        "bits": channels[0].get("Resolution") if channels else None,
        "magnification": calibration.positive(settings.get("Magnification")),
        "time_step": steps.get("T"),
    }


def _detected(image: ElementTree.Element, settings: ElementTree.Element, count: int) -> list[tuple]:
    """The modality, emission, excitation and name of each channel; unknown unless they match the count."""
    found: list[tuple]
    if settings.tag == "ATLCameraSettingDefinition":
        found = [
            (
                "widefield" if "FLUO" in channel.get("ContrastingMethodName", "FLUO") else None,
                channel.get("EmissionWavelength"),
                None,
                channel.get("UserDefName", ""),
            )
            for channel in settings.iter("WideFieldChannelInfo")
        ]
    else:
        # In a sequential scan each pass lists its own detectors and lasers, and may leave out its bands.
        passes = image.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or [settings]
        found = [channel for scan in passes for channel in _confocal(scan, settings)]
    return found if len(found) == count else [(None, None, None, "")] * count


def _confocal(scan: ElementTree.Element, main: ElementTree.Element) -> Iterator[tuple]:
    bands = {
        band.get("Channel"): band for part in (main, scan) for band in part.iterfind("Spectro/MultiBand")
    }
    lasers = scan.iterfind("AotfList/Aotf/LaserLineSetting")
    lines = [
        float(line.get("LaserLine", 0)) for line in lasers if calibration.positive(line.get("IntensityDev"))
    ]
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        if (band := bands.get(detector.get("Channel"))) is None:  # transmitted light
            yield None, None, None, detector.get("Name", "")
            continue
        low, high = float(band.get("LeftWorld", 0)), float(band.get("RightWorld", 0))
        excitation = max((line for line in lines if line < low + _STOKES_GAP), default=None)
        modality = None if main.get("IsSTEDActive") == "1" else "confocal"
        yield modality, (low + high) / 2, excitation, band.get("DyeName") or detector.get("Name", "")


def _optics(settings: ElementTree.Element, modality: str | None, emission: Any, excitation: Any) -> Optics:
    """Leica states the pinhole in Airy units of one fixed wavelength."""
    pinhole, own = calibration.positive(settings.get("PinholeAiry")), calibration.positive(emission)
    reference = calibration.positive(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    return calibration.optics(
        modality,
        settings.get("NumericalAperture"),
        calibration.positive(settings.get("RefractionIndex"))
        or calibration.index_of(settings.get("Immersion")),
        own and round(own, 3),
        excitation and round(float(excitation), 3),
        pinhole * reference / own if pinhole and reference and own else pinhole,
    )
