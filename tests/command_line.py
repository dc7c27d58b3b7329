"""What the tests of the command line share: small pictures, and ways to run the program."""

import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from ebdeblur.cli import main

KNOWN = "--blur gaussian:width=1.5 --threads 1"
PROGRAM = [sys.executable, "-m", "ebdeblur"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EBDEBLUR_DEBUG", raising=False)


def sharp(seed=0):
    """Overlapping discs."""
    scene, (y, x) = np.full((64, 72), 120.0), np.ogrid[:64, :72]
    for row, column, radius, level in np.random.default_rng(seed).uniform(
        (0, 0, 3, 50), (64, 72, 14, 200), (30, 4)
    ):
        scene[np.hypot(y - row, x - column) < radius] = level
    return scene


def blurred(seed=0):
    scene = sharp(seed)
    return gaussian_filter(scene, 1.5, mode="nearest") + np.random.default_rng(seed).normal(0, 2, scene.shape)


def write(*names):
    """A different blurred 8-bit picture under each name."""
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        iio.imwrite(name, blurred(seed).round().astype(np.uint8))


def run(line, *more, code=0, stderr=io.StringIO):
    """Run in this process. `line` is split at spaces; `more` are passed whole."""
    out, err = io.StringIO(), stderr()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([*line.split(), *more], prog_name="ebdeblur")
    assert stop.value.code == code, err.getvalue()
    errors = [line for line in err.getvalue().splitlines() if line.startswith("ebdeblur: error: ")]
    assert not any("unexpected" in line for line in errors)
    # Which test compiles a kernel depends on the cache and on their order.
    said = re.sub(r"ebdeblur: note: compiling .*\n", "", err.getvalue())
    return SimpleNamespace(out=out.getvalue(), err=said, errors=errors)


def refused(line, *more, code=2):
    """The one line of a run that must fail and leave every file as it was."""
    before = contents()
    result = run(line, *more, code=code)
    assert contents() == before
    assert result.out == ""
    assert result.err.splitlines() == result.errors
    (message,) = result.errors
    return message


def report(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def contents(folder="."):
    return {str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def outputs(folder):
    """Everything in a folder, hidden or not, in a form that two runs must agree on."""
    found = dict.fromkeys(os.listdir(folder))
    for name, data in contents(folder).items():
        found[name] = json.loads(data)["prior"] if name.endswith(".json") else data
    return found


def start(line, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*PROGRAM, *line.split()], **pipes, **options)


def wait_until(condition):
    """The limit only keeps a broken test from hanging; it leaves time to compile."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def interruptible():
    """A shell starts background jobs, and so perhaps these tests and their children, deaf to Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
