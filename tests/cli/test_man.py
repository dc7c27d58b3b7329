"""The man pages are those that the help gives, and their examples are valid commands."""

import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from ebdeblur.cli import main
from man.generate import pages

FOLDER = Path(__file__).parents[2] / "man"


def test_the_pages_are_current():
    stored = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.glob("*.1")}
    assert stored == pages(), "run `make man`"


@pytest.mark.skipif(not shutil.which("groff"), reason="needs groff")
def test_the_pages_typeset_without_warnings():
    for name, text in pages().items():
        result = subprocess.run(
            ["groff", "-man", "-ww", "-Tascii"], input=text, capture_output=True, text=True
        )
        assert (result.returncode, result.stderr) == (0, ""), name


@pytest.mark.parametrize("name", main.commands)
def test_the_examples_parse(name):
    command = main.commands[name]
    assert command.examples
    for line in command.examples:
        words = shlex.split(line)
        assert words[:2] == ["ebdeblur", name]
        command.make_context(name, words[2:])
