"""What went wrong, or may have, as the one line that a user sees."""

import os
from pathlib import Path

from ebdeblur.errors import EbdeblurError


class Doubt(str):
    """A note that is shown as a warning, which --quiet does not hide."""


def explain(error: Exception, source: Path | None = None) -> str:
    """The cause, after the name of the `source` that failed. With EBDEBLUR_DEBUG set, raise it instead."""
    if os.environ.get("EBDEBLUR_DEBUG"):
        raise error
    if isinstance(error, EbdeblurError):
        cause = str(error)
    elif isinstance(error, MemoryError):
        cause = "out of memory; try fewer --jobs or a smaller --tile"
    elif isinstance(error, OSError) and error.strerror:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        cause = f"unexpected {type(error).__name__}: {error} (EBDEBLUR_DEBUG=1 shows where)"
    named = source is None or cause.startswith((f"{source}: ", f"{str(source)!r}: "))
    return cause if named else f"{source}: {cause}"
