"""Guards that run before any computing, and the way in which the files of one run land together."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from ebdeblur import files
from ebdeblur.errors import InputError, UsageError

_IGNORES_CASE = sys.platform in ("darwin", "win32")  # as their usual file systems do


class Guard:
    """Admits outputs one by one, and refuses the first that would lose something or cannot be written."""

    def __init__(self, inputs: Iterable[Path | None]) -> None:
        self._inputs = {_inode(path): path for path in inputs if path and os.path.exists(path)}
        self._stores = {path.resolve(): path for path in self._inputs.values() if files.is_store(path)}
        self._owners: dict[str, str] = {}
        self._writable: set[Path] = set()

    def reserve(self, path: Path, owner: str) -> None:
        """No other output may take this name."""
        if (name := location(path)) in self._owners:
            raise UsageError(f"{self._owners[name]} and {owner} would both be written to {path}")
        self._owners[name] = owner

    @cached_property
    def _parts(self) -> dict[tuple[int, int], Path]:
        """The input that each further file belongs to. Finding them opens every input, so it waits till needed."""
        inputs = self._inputs.values()
        return {
            _inode(part): path for path in inputs for part in files.files_behind(path) if os.path.exists(part)
        }

    def spare_inputs(self, path: Path) -> None:
        if os.path.exists(path) and _inode(path) in self._inputs:
            raise UsageError(
                f"the output {path} is the input {self._inputs[_inode(path)]}; choose another name"
            )
        if store := next(
            (
                self._stores[up]
                for up in Path(os.path.realpath(path.parent), path.name).parents
                if up in self._stores
            ),
            None,
        ):
            raise UsageError(f"the output {path} lies inside the input {store}; choose another folder")

    def _spare_parts(self, path: Path) -> None:
        """Of a file that is about to be replaced."""
        if os.path.exists(path) and _inode(path) in self._parts:
            raise UsageError(
                f"the output {path} is part of the input {self._parts[_inode(path)]}; choose another name"
            )
        for given in self._inputs.values() if path.is_dir() else ():
            if path.resolve() in given.resolve().parents:
                raise UsageError(f"the output {path} holds the input {given}; choose another name")

    def admit(self, path: Path, overwrite: bool, remedy: str = "--overwrite replaces it") -> None:
        self.spare_inputs(path)
        self._probe(path.parent)
        try:
            path.lstat()
        except FileNotFoundError:
            return
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}") from error
        self._spare_parts(path)
        if (
            path.exists()
            and not path.is_file()
            and not (path.suffix.lower() == ".zarr" and files.is_store(path))
        ):
            raise UsageError(f"the output {path} is {'a folder' if path.is_dir() else 'not a regular file'}")
        if not overwrite:
            raise UsageError(f"{path} exists; {remedy}")

    def _probe(self, folder: Path) -> None:
        # Permission bits do not show read-only mounts, quotas or access lists; only trying does.
        if folder not in self._writable:
            try:
                tempfile.TemporaryFile(dir=folder).close()
            except OSError as error:
                raise UsageError(f"cannot write in the folder {folder}: {error.strerror}") from error
            self._writable.add(folder)


def check_outputs(outputs: dict[str, Path], inputs: Iterable[Path | None], overwrite: bool) -> None:
    """Guard the outputs of a single run, given by what they hold."""
    guard = Guard(inputs)
    for content, path in outputs.items():
        guard.reserve(path, f"the {content}")
        guard.admit(path, overwrite)


def location(path: Path) -> str:
    """The same text for every spelling of one place in a folder, whether or not a file is there."""
    name = os.path.join(os.path.realpath(path.parent), path.name)
    return name.casefold() if _IGNORES_CASE else name


@contextmanager
def landing(paths: Sequence[Path]) -> Iterator[Callable[[Path], Path]]:
    """Yield a function from each of `paths` to where it is to be written; at the end, move all into place.

    They land in order, and an older version of the last is removed first. So wherever the process is killed,
    if the last file exists, the others are whole and belong to it.
    """
    last = paths[-1]

    def staged(path: Path) -> Path:
        return _staging_folder(path.parent, last) / path.name

    sweep(paths)
    try:
        for path in paths:
            staged(path).parent.mkdir(
                0o700, exist_ok=True
            )  # what replaces a private file is never open to others
        yield staged
        for path in paths:
            files.keep_permissions(path, staged(path))
        for path in filter(files.is_store, reversed(paths)):  # a folder cannot be renamed over another
            os.replace(path, f"{staged(path)}.old")
        if len(paths) > 1:
            last.unlink(missing_ok=True)
        for path in paths:
            os.replace(staged(path), path)
    except InputError as error:
        raise InputError(str(error).replace(_staging_folder(Path(), last).name + os.sep, "")) from error
    except OSError as error:
        raise InputError(f"cannot write {last}: {error.strerror or error}") from error
    finally:
        sweep(paths)


def sweep(paths: Sequence[Path]) -> None:
    """Remove what a killed `landing` of these paths left behind."""
    for folder in {path.parent for path in paths}:
        shutil.rmtree(_staging_folder(folder, paths[-1]), ignore_errors=True)


def _staging_folder(parent: Path, last: Path) -> Path:
    # The name follows from the output, so that a later run finds it and runs on other outputs never do.
    return parent / f".ebdeblur-{hashlib.sha256(os.fsencode(last.name)).hexdigest()[:16]}.partial"


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
