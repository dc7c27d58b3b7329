"""OME-Zarr, through ngff-zarr. It is a folder, and is read and written a block at a time."""

import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ebdeblur.errors import InputError
from ebdeblur.files.access import AnyPath, blamed, require, silenced
from ebdeblur.files.pictures import calibration
from ebdeblur.files.pictures.microscopy.stack import chosen
from ebdeblur.files.pictures.picture import MAX_PIXELS, Picture, check_size
from ebdeblur.files.pictures.tiff import ome
from ebdeblur.files.text import read_text

_DIMS = {"T": "t", "C": "c", "S": "c", "Z": "z", "I": "z", "Q": "z", "Y": "y", "X": "x"}
_CHUNK = {"z": 16, "y": 256, "x": 256}  # 2 MB at 16 bits
_BLOCK = {"z": 16, "y": 1024, "x": 1024}  # whole chunks, and 64 MB as floats
_COARSEST_SIDE = 512  # smaller copies are added until one fits a viewer's first look
_MOST_CHUNKS = 10**6
_LARGEST_PADDED_CHUNK = 2**27  # values that a chunk may always have, however small its picture


@dataclass(frozen=True)
class ZarrSource:
    scale: dict[str, float] = field(default_factory=dict)
    translation: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    name: str = "image"
    version: str = "0.4"  # the one that most viewers open
    omero: Any = None  # the channels' colours and display ranges
    attributes: dict[str, Any] | None = None  # other programs'


def library() -> Any:
    return require("ngff_zarr", "OME-Zarr (on Python 3.11 or later)", "microscopy")


class ZarrPixels:
    """An array on disk, which reads what a slice asks for. It travels to another process as its path."""

    def __init__(
        self, folder: Path, order: list[int], shape: tuple[int, ...], dtype: np.dtype, limit: int
    ) -> None:
        self._folder, self._order, self._limit = folder.absolute(), order, limit
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)
        self.size, self.itemsize = int(np.prod(shape)), dtype.itemsize
        self.nbytes = self.size * self.itemsize

    @cached_property
    def _chunks(self) -> Any:
        return _load(self._folder).images[0].data.transpose(self._order)

    def __getitem__(self, index: Any) -> np.ndarray:
        part = self._chunks[index]
        with blamed(self._folder):
            check_size([max(part.size, 1)], self._limit)
            return np.asarray(part.compute(scheduler="synchronous"), self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> tuple:
        return type(self), (self._folder, self._order, self.shape, self.dtype, self._limit)


def is_store(path: AnyPath) -> bool:
    try:
        return any((Path(path) / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))
    except OSError:
        return False


def _attributes(folder: Path) -> dict[str, Any]:
    """OME's, which Zarr 3 keeps a level deeper than Zarr 2."""
    for name in ("zarr.json", ".zattrs"):
        if (folder / name).is_file():
            with open(folder / name, "rb") as file:
                found = json.loads(read_text(file))
            found = found.get("attributes", {}) if name == "zarr.json" else found
            return dict(found.get("ome", found))
    return {}


def _images(folder: Path) -> list[Path]:
    """The store itself; or the fields of a plate or well, or the series that bioformats2raw wrote."""
    attributes = _attributes(folder)
    if "multiscales" in attributes:
        return [folder]
    if "plate" in attributes or "well" in attributes:
        entries = attributes["plate"]["wells"] if "plate" in attributes else attributes["well"]["images"]
        parts = [folder / entry["path"] for entry in entries]
        return [
            image for part in parts if folder.resolve() in part.resolve().parents for image in _images(part)
        ]
    if "bioformats2raw.layout" in attributes:
        return list(itertools.takewhile(is_store, (folder / str(index) for index in itertools.count())))
    raise InputError("is Zarr with no OME `multiscales`, so its axes are unknown; convert it with ngff-zarr")


def count(path: Path) -> int:
    return len(_images(path))


def _load(folder: Path) -> Any:
    with silenced():
        return library().from_ome_zarr(folder.absolute())  # a Path, so that no name is taken for a URL


def _check_sizes(folder: Path, max_pixels: int) -> None:
    """Before Dask lists the chunks, which takes memory for each.

    The default limit on pixels guards memory, so here it is on a plane, and later on each read.
    """
    for level in _attributes(folder)["multiscales"][0]["datasets"]:
        array = library().open_array(folder.absolute(), level["path"])
        check_size(array.shape[-2:] if max_pixels == MAX_PIXELS else array.shape, max_pixels)
        size, chunk = (float(np.prod(sides, dtype=float)) for sides in (array.shape, array.chunks))
        if chunk > max(_LARGEST_PADDED_CHUNK, 4 * size) or size / chunk > _MOST_CHUNKS:
            raise InputError(
                f"has chunks of {array.chunks} for a shape of {array.shape}: too large, or over {_MOST_CHUNKS:,}"
            )


def read(path: Path, max_pixels: int, number: int = 0) -> Picture:
    folder = chosen(_images(path), number)
    _check_sizes(folder, max_pixels)
    pyramid, attributes = _load(folder), _attributes(folder)
    image, stated = pyramid.images[0], attributes["multiscales"][0]
    stored = "".join(dim.upper() if dim in "tczyx" else "?" for dim in image.dims)
    if "?" in stored or not {"Y", "X"} <= set(stored) or image.data.dtype.kind not in "uif":
        raise InputError(
            f"holds {image.data.dtype} along {', '.join(image.dims)}, not numbers along some of tczyx"
        )
    axes = stored.replace("Y", "").replace("X", "") + "YX"
    order = [stored.index(axis) for axis in axes]
    shape = tuple(int(image.data.shape[index]) for index in order)
    scale, translation = _placement(stated, image)
    units = {dim: unit for dim, unit in (image.axes_units or {}).items() if unit}
    names = tuple(
        str(channel.get("label") or "") for channel in attributes.get("omero", {}).get("channels", ())
    )
    version = str(attributes.get("version") or stated.get("version"))
    source = ZarrSource(
        scale,
        translation,
        units,
        image.name,
        "0.4" if version < "0.5" or version == "None" else "0.5",
        pyramid.metadata.omero,
        pyramid.root_attributes,
    )
    pixels: Any = ZarrPixels(folder, order, shape, image.data.dtype.newbyteorder("="), max_pixels)
    lost = {"labels": (folder / "labels").is_dir(), "plate layout": "plate" in _attributes(path)}
    picture = Picture(
        pixels,
        axes,
        "zarr",
        channel_names=names if any(names) else (),
        time_step=calibration.seconds(scale.get("t"), units.get("t")),
        native=source,
        own=("display settings",) * bool(source.omero) + ("attributes",) * bool(source.attributes),
        unread=tuple(name for name, is_lost in lost.items() if is_lost),
        **calibration.spacing(*(calibration.micrometres(scale.get(dim), units.get(dim)) for dim in "zyx")),
    )
    return _with_optics(picture, folder)


def _placement(stated: dict[str, Any], image: Any) -> tuple[dict[str, float], dict[str, float]]:
    """The first level's scale and translation, followed by those that all levels share."""
    scale, shift = np.ones(len(image.dims)), np.zeros(len(image.dims))
    steps = [
        *stated["datasets"][0].get("coordinateTransformations", ()),
        *stated.get("coordinateTransformations", ()),
    ]
    # Any other is a later version's, for the library.
    if any(step["type"] not in ("scale", "translation") for step in steps):
        return dict(image.scale), dict(image.translation)
    for step in steps:
        scale, shift = scale * step.get("scale", 1), shift * step.get("scale", 1) + step.get("translation", 0)
    scales, shifts = (dict(zip(image.dims, each.tolist(), strict=True)) for each in (scale, shift))
    return scales, shifts


def _with_optics(picture: Picture, folder: Path) -> Picture:
    """bioformats2raw keeps the source's OME-XML beside the series."""
    path = folder.parent / "OME" / "METADATA.ome.xml"
    if not (folder.name.isdecimal() and path.is_file()):
        return picture
    with open(path, "rb") as file:
        xml = ome.one_image(read_text(file), int(folder.name))
    facts = ome.calibrated(xml) if xml else {}
    picture = replace(picture, unread=(*picture.unread, "OME-XML"))
    return replace(picture, optics=facts.get("optics", ()), magnification=facts.get("magnification"))


def dims_of(axes: str) -> list[str] | None:
    """OME-Zarr's name for each axis, unless it has none for one."""
    dims = [_DIMS.get(axis, "") for axis in axes]
    return dims if all(dims) and len(set(dims)) == len(dims) else None


def write(
    path: Path, picture: Picture, convert: Callable[[np.ndarray], np.ndarray], dtype: np.dtype
) -> list[str]:
    """The pixels may be any array-like. Each is asked for once, in blocks that `convert` turns into `dtype`."""
    own = dims_of(picture.axes)
    assert own is not None
    dims = sorted(own, key="tczyx".index)
    order = [own.index(dim) for dim in dims]
    shape = [picture.pixels.shape[index] for index in order]
    first, *smaller = _create(path, picture, dims, shape, dtype)
    for block in _blocks(dims, shape):
        values = np.asarray(picture.pixels[tuple(block[dims.index(dim)] for dim in own)])
        first[block] = convert(values).transpose(order)
    for above, level in itertools.pairwise([first, *smaller]):
        for block in _blocks(dims, level.shape, shrink=2):
            values = above[(*block[:-2], *(slice(2 * side.start, 2 * side.stop) for side in block[-2:]))]
            pairs = values.reshape(*values.shape[:-2], values.shape[-2] // 2, 2, -1, 2)
            means = pairs.mean(axis=(-3, -1), dtype=np.result_type(dtype, np.float32))
            level[block] = means if dtype.kind == "f" else np.rint(means)
    return []


def _blocks(dims: list[str], shape: Any, shrink: int = 1) -> Iterator[tuple[slice, ...]]:
    steps = [_BLOCK.get(dim, 1) // (shrink if dim in "yx" else 1) for dim in dims]
    return itertools.product(
        *(
            [slice(start, min(start + step, side)) for start in range(0, side, step)]
            for side, step in zip(shape, steps, strict=True)
        )
    )


def _create(path: Path, picture: Picture, dims: list[str], shape: list[int], dtype: np.dtype) -> list[Any]:
    """Write the metadata, and return the empty array of each level."""
    ngff, source = library(), picture.native or _described(picture)
    import dask.array

    chunks = {dim: min(_CHUNK.get(dim, 1), side) for dim, side in zip(dims, shape, strict=True)}
    halvings = [
        2**n
        for n in range(1, 32)
        if max(shape[-2:]) > _COARSEST_SIDE * 2 ** (n - 1) and min(shape[-2:]) >= 2**n
    ]
    with silenced():
        image = ngff.NgffImage(
            dask.array.zeros(shape, dtype=dtype, chunks=tuple(chunks.values())),
            dims,
            {dim: source.scale.get(dim, 1.0) for dim in dims},
            {dim: source.translation.get(dim, 0.0) for dim in dims},
            axes_units={dim: unit for dim, unit in source.units.items() if dim in dims},
        )
        factors = [{dim: 1 if dim == "z" else n for dim in dims if dim in "zyx"} for n in halvings]
        pyramid = ngff.to_multiscales(image, factors, ngff.Methods.DASK_BIN_SHRINK, chunks, cache=False)
        pyramid.metadata.name, pyramid.root_attributes = source.name, source.attributes
        pyramid.metadata.omero = source.omero or _channels(picture, dtype)
        ngff.to_ome_zarr(path.absolute(), pyramid, version=source.version, metadata_only=True)
    return [ngff.open_array(path.absolute(), level.path) for level in pyramid.metadata.datasets]


def _described(picture: Picture) -> ZarrSource:
    steps = {"T": picture.time_step, **picture.micrometres}
    scale = {axis.lower(): float(step) for axis, step in steps.items() if step}
    return ZarrSource(scale, units={dim: "second" if dim == "t" else "micrometer" for dim in scale})


def _channels(picture: Picture, dtype: np.dtype) -> Any:
    """The only place for the channels' names also wants a display range, so it gets the type's."""
    if not picture.channel_names:
        return None
    ngff, top = library(), float(picture.saturation or (np.iinfo(dtype).max if dtype.kind in "iu" else 1))
    window = ngff.OmeroWindow(0.0, top, 0.0, top)
    return ngff.Omero([ngff.OmeroChannel("FFFFFF", window, name) for name in picture.channel_names])
