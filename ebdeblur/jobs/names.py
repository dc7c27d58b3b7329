"""How the names of outputs follow from the names of inputs."""

import re
from pathlib import Path

from ebdeblur import files
from ebdeblur.errors import UsageError

MARK = ".restored"
_OME = ".ome"  # microscopy programs choose their reader by the whole of .ome.tif
_ENDING = re.compile(rf"(\.ome|\.fits)?({'|'.join(map(re.escape, files.PICTURE_SUFFIXES))})\Z", re.IGNORECASE)


def stem(path: Path) -> str:
    """The name without its picture ending. The number in `frame.001` is none, and stays."""
    return _ENDING.sub("", path.name)


def is_picture(path: Path) -> bool:
    """By its name, and not counting the plots that the commands draw."""
    return stem(path) != path.name and not path.name.endswith((".trace.png", ".compare.png"))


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
