"""How the names of outputs follow from the names of inputs."""

from pathlib import Path

MARK = ".restored"
_FITS = (".fits", ".fit", ".fts")
# Longer endings first. A folder's files are chosen by these; a file that is named is read by its content.
_PICTURE_ENDINGS = (
    *(fits + packed for fits in _FITS for packed in (".gz", ".fz", "")),
    *(".ome.tif", ".ome.tiff", ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".npy"),
    *(".bmp", ".gif", ".webp", ".avif", ".jp2", ".pgm", ".ppm", ".pnm", ".tga"),
)


def stem(path: Path) -> str:
    """The name without its picture ending. The number in `frame.001` is none, and stays."""
    ending = next((ending for ending in _PICTURE_ENDINGS if path.name.lower().endswith(ending)), "")
    return path.name[: len(path.name) - len(ending)]


def is_picture(path: Path) -> bool:
    return stem(path) != path.name


def sidecar(picture: Path, ending: str) -> Path:
    return picture.parent / (stem(picture) + ending)
