"""From the inputs on a command line to the files that they stand for, and an account of the rest."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ebdeblur import files
from ebdeblur.errors import InputError
from ebdeblur.files.access import require
from ebdeblur.files.pictures.coded import raw
from ebdeblur.files.text import looks_like_text
from ebdeblur.jobs.failures import Doubt, explain
from ebdeblur.jobs.job import written_with
from ebdeblur.jobs.names import MARK, has_common_ending, is_picture, is_plot
from ebdeblur.jobs.outputs import location

_MOST_NAMED = 20
_PHOTO_EXTRA = ((raw.SUFFIXES, "rawpy"), ((".heic", ".heif", ".hif"), "pi_heif"))  # their headers need none


@dataclass(frozen=True)
class Sources:
    paths: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: list[Path] = field(default_factory=list)  # what a folder holds that may be a picture


def is_folder(path: Path) -> bool:
    """An OME-Zarr is one picture."""
    return os.path.isdir(path) and not files.is_store(path)


def is_pattern(path: Path) -> bool:
    """A wildcard that no shell expanded. A file may have such a name too, and then it is meant."""
    return not os.path.lexists(path) and bool({"*", "?", "["} & set(str(path)))


def find_sources(inputs: Sequence[Path], protected: Sequence[Path], out_dir: Path | None) -> Sources:
    found = Sources()
    for given in inputs:
        paths = [given]
        if is_pattern(given):
            paths = sorted(map(Path, glob.glob(os.path.expanduser(given), recursive=True)))
            if not paths:
                found.failures.append(f"{given}: no such file, and none matches it as a wildcard")
        for path in paths:
            try:
                found.paths.extend(
                    _pictures_in(path, protected, out_dir, found) if is_folder(path) else [path]
                )
            except (InputError, OSError) as error:
                found.failures.append(explain(error, path))
    found.paths[:] = _one_for_each_image(list({location(path): path for path in found.paths}.values()), found)
    return found


def _pictures_in(folder: Path, protected: Sequence[Path], out_dir: Path | None, found: Sources) -> list[Path]:
    entries = sorted(
        path for path in folder.iterdir() if not path.name.startswith(".") and MARK + "." not in path.name
    )
    renamed_outputs = [
        path for report in entries if report.suffix == ".json" for path in written_with(report)
    ]
    ours = {location(path) for path in (*protected, *renamed_outputs, *filter(None, [out_dir]))}
    entries = [path for path in entries if location(path) not in ours and not is_plot(path)]
    pictures = [path for path in entries if (is_picture(path) and not path.is_dir()) or files.is_store(path)]
    others = [path for path in sorted(set(entries) - set(pictures)) if _may_hold_pictures(path)]
    account = f"{len(others)} left out, as subfolders or by their endings: {_named(others)}"
    if not pictures:
        raise InputError(f"{folder}: this folder holds no picture to restore" + f"; {account}" * bool(others))
    if others:
        found.left_out.extend(others)
        found.notes.append(f"{folder}: {account}; name them as inputs to try them")
    if any(map(has_common_ending, pictures)):
        return [path for path in pictures if has_common_ending(path) or _opens(path, found)]
    return pictures


def _opens(path: Path, found: Sources) -> bool:
    """Nobody named this file, so one that this install cannot open does not fail the batch."""
    try:
        files.series_count(path)
        for suffixes, module in _PHOTO_EXTRA:
            if path.suffix.lower() in suffixes:
                require(module, "its format", "photo")
    except (InputError, OSError) as error:
        found.left_out.append(path)
        found.notes.append(Doubt(f"left out {explain(error, path)}"))
        return False
    return True


def _may_hold_pictures(path: Path) -> bool:
    """Any file but text, and a folder with a picture in it that is not an output."""
    try:
        if path.is_dir():
            return any(is_picture(inner) and MARK + "." not in inner.name for inner in path.iterdir())
        if not path.is_file():
            return False
        with open(path, "rb") as file:
            head = file.read(1024)
        return head.startswith(b"SIMPLE  =") or not looks_like_text(head)
    except OSError:
        return True


def _named(paths: list[Path]) -> str:
    more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
    return ", ".join(path.name for path in paths[:_MOST_NAMED]) + more


def _one_for_each_image(paths: list[Path], found: Sources) -> list[Path]:
    """Any file of an image that spans several gives all of it, so the first stands for the others."""
    images: dict[object, list[Path]] = {}
    for path in paths:
        identity = files.image_identity(path) if len(paths) > 1 else None
        images.setdefault((path.parent.resolve(), identity) if identity else path, []).append(path)
    for first, *others in images.values():
        if others:
            found.notes.append(
                f"{first}: restored together with the other files of its image: {_named(others)}"
            )
    return [first for first, *_ in images.values()]
