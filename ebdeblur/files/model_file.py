"""A model file: the options of a command, in TOML."""

import re
import sys
from typing import Any

from ebdeblur.errors import UsageError
from ebdeblur.files.access import AnyPath, opened
from ebdeblur.files.text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MOST_BYTES = 2**24  # a model file has a dozen lines, and parsing more than this would seem to hang


def read_model_file(path: AnyPath) -> dict[str, Any]:
    """The file's keys and values; the command checks them as it checks its flags."""
    with opened(path) as file:
        text = read_text(file, _MOST_BYTES)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            typographic = any(character in text for character in "“”„‘’\xa0")
            hint = "use straight quotes and plain spaces" if typographic else 'lines look like blur = "disk"'
            if comma := re.search(r"=[ \t]*([-+]?\d{1,20},\d{1,20})[ \t]*(?:#|$)", text, re.MULTILINE):
                hint = f"write {comma[1]} with a decimal point, not a comma"
            raise UsageError(f"is not valid TOML: {error}; {hint}") from None
