"""How the names of outputs follow from the names of inputs."""

import re
from pathlib import Path

from ebdeblur import files
from ebdeblur.errors import UsageError

MARK = ".restored"
_OME = ".ome"  # microscopy programs choose their reader by the whole of .ome.tif
_ENDING = re.compile(rf"(\.ome|\.fits)?({'|'.join(map(re.escape, files.PICTURE_SUFFIXES))})\Z", re.IGNORECASE)

# A file with any other ending gives way to these, so that a new reader never spoils a batch that used to run.
_COMMON = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".fits", ".fit", ".fts", ".fz", ".fits.gz", ".npy"),
    *(".bmp", ".gif", ".webp", ".avif", ".jp2", ".pbm", ".pgm", ".ppm", ".pnm", ".tga"),
)


def stem(path: Path) -> str:
    """The name without its picture ending. The number in `frame.001` is none, and stays."""
    return _ENDING.sub("", path.name)


def is_plot(path: Path) -> bool:
    """One that a command drew."""
    return path.name.endswith((".trace.png", ".compare.png"))


def is_picture(path: Path) -> bool:
    """By its name."""
    return stem(path) != path.name and not is_plot(path)


def has_common_ending(path: Path) -> bool:
    return path.name.lower().endswith(_COMMON)


def numbered(path: Path, series: int | None, count: int) -> Path:
    """NAME.s07.EXT for one of a file's several images."""
    if series is None:
        return path
    name = stem(path)
    return path.with_name(f"{name}.s{series + 1:0{len(str(count))}}{path.name[len(name) :]}")


def sidecar(picture: Path, ending: str) -> Path:
    return picture.parent / (stem(picture) + ending)


def output_ending(source: Path, dtype: str | None) -> str:
    """That of the source's format, or TIFF's if that cannot hold `dtype`."""
    suffix = files.default_suffix(source)
    try:
        files.check_writable_as(f"output{suffix}", dtype=dtype)
    except UsageError:
        suffix = ".tif"
    return _OME + suffix if source.name.lower().endswith(_OME + suffix) else suffix
