"""Wrong usage, bad files and outputs at risk: one line, the right exit code, and nothing lost."""

import errno
import os
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from command_line import KNOWN, in_empty_folder, interruptible, refused, run, write  # noqa: F401

from ebdeblur import files


@pytest.fixture
def no_computing(monkeypatch):
    write("a.png", "b.png", "b.tif", "other/a.png")
    monkeypatch.setattr("ebdeblur.jobs.job.restore", lambda *_, **__: pytest.fail("computed"))


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("restore", "INPUT"),
        ("restore a.png --blurr disk", "--blur"),
        ("restore a.png --blur disc", "disk"),
        ("restore absent.png --prior tv:lambda=1", "theta"),
        ("restore a.png b.png --dtype float", "float32"),
        ("restore a.png --jobs 0", "--jobs"),
        ("restore a.png --myula-gamma 1", "--sampler myula"),
        ("restore a.png --blur disk --psf b.png", "not both"),
        ("restore a.png --overwrite --skip-existing", "not both"),
        ("restore a.png -o x.png --out-dir d", "not both"),
        ("restore a.png b.png -o x.png", "--out-dir"),
        ("restore a.png -o b.png", "--overwrite"),
        ("restore a.png -o a.png --overwrite", "is the input"),
        ("restore a.png -o other/../a.png --skip-existing", "is the input"),
        ("restore a.png --truth b.png -o b.png --overwrite", "is the input"),
        ("restore a.png --uncertainty b.tif", "b.tif exists"),
        ("restore a.png -o x.tif --uncertainty x.tif", "both"),
        ("restore a.png -o other --overwrite", "folder"),
        ("restore a.png -o absent/x.png", "absent"),
        ("restore a.png --out-dir b.png/d", "folder"),
        ("restore a.png other/a.png --out-dir d", "both"),
        ("restore a.png b.png b.tif --overwrite", "b.restored.json"),
        ("restore a.png -o x.xyz", "xyz"),
        ("estimate a.png -o a.png --overwrite", "is the input"),
        ("degrade a.png -o a.png --snr 30 --overwrite", "is the input"),
        ("degrade a.png -o b.png --snr 30", "--overwrite"),
        ("degrade a.png -o x.png --blur disk", "radius"),
    ],
)
def test_wrong_usage_is_refused_before_computing(no_computing, line, cause):
    assert cause in refused(line)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("name", ["x.png", "x.json", "x.trace.csv"])
def test_an_output_that_links_to_the_input_is_refused(no_computing, link, name):
    link("a.png", name)
    assert "is the input" in refused("restore a.png -o x.png --overwrite")


def test_one_existing_output_stops_a_whole_batch(no_computing):
    Path("b.restored.png").write_text("mine")
    assert "--skip-existing" in refused("restore a.png b.png")


def test_an_unwritable_folder_is_refused(no_computing, monkeypatch):
    # Permissions do not bind root, who often runs the tests.
    monkeypatch.setattr(tempfile, "TemporaryFile", raising(OSError(errno.EROFS, "Read-only file system")))
    assert "Read-only" in refused("restore other/a.png")


def test_a_format_that_cannot_hold_the_result_is_refused(no_computing):
    for line in ("restore a.png --uncertainty u.png", "restore a.png -o x.png --dtype float32"):
        assert "float32" in refused(line)


def test_files_beside_the_output_are_replaced_only_if_they_are_its_own():
    write("a.png")
    Path("x.json").write_text('{"mine": true}')
    assert "x.json exists" in refused("restore a.png -o x.png --skip-existing")
    run(f"restore a.png {KNOWN} -o y.png")
    assert "y.json exists" in refused("restore a.png -o y.tif")
    os.remove("y.png")
    run(f"restore a.png {KNOWN} -o y.png")
    assert Path("y.png").exists()


@pytest.mark.parametrize("command", ["restore", "estimate"])
@pytest.mark.parametrize(
    "name", ["text.png", "cut.png", "absent.png", "folder.png", "pickle.npy", "a\nb.png"]
)
def test_a_bad_file_is_one_line_that_names_it(command, name):
    write("cut.png")
    os.truncate("cut.png", 500)
    Path("text.png").write_text("no picture")
    Path("folder.png").mkdir()
    np.save("pickle.npy", np.array([{}]), allow_pickle=True)
    assert refused(command, "--quiet", name, code=1).count(name.replace("\n", r"\n")) == 1


def test_the_pixel_limit_names_its_flag(no_computing):
    assert "--max-pixels" in refused("restore a.png --max-pixels 100", code=1)


@pytest.mark.parametrize(
    ("error", "code", "cause"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_while_writing_keeps_the_old_outputs(monkeypatch, error, code, cause):
    write("a.png")
    run(f"restore a.png {KNOWN}")
    monkeypatch.setattr(files, "write_report", raising(error))
    assert cause in refused(f"restore a.png {KNOWN} --overwrite --seed 1", code=code)
    assert len(os.listdir()) == 4


def test_an_empty_name_is_not_the_current_folder(no_computing):
    assert "empty" in refused("restore", "")


@pytest.mark.parametrize("instead", [None, ImportError("cannot initialise")])
@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_that_a_library_swallows_still_stops_the_run(monkeypatch, instead):
    write("a.png")
    read = files.read_picture

    def careless(*arguments):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        if instead:
            raise instead
        return read(*arguments)

    monkeypatch.setattr(files, "read_picture", careless)
    assert "interrupted" in refused(f"restore a.png {KNOWN}", code=130)
