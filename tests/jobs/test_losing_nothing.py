"""What a run must not overwrite, skip, loosen or pass over in silence."""

import logging
import os
import shutil
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import KNOWN, contents, in_empty_folder, refused, run, write  # noqa: F401

from ebdeblur.files.access import captured_log, silenced
from ebdeblur.jobs.plan import Destination, make_plan


def test_no_file_of_an_input_that_spans_several_is_replaced():
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in (0, 1)
    )
    for z in (0, 1):
        xml = (
            f'<OME UUID="urn:uuid:{z}"><Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="8" SizeY="8" '
            f'SizeZ="2" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(
            f"z{z}.ome.tif", np.eye(8, dtype=np.uint8), description=xml, metadata=None, ome=False
        )
    assert len(make_plan([Path()], Destination()).jobs) == 1
    write("a.png")
    for line in ("restore z0.ome.tif", "degrade z0.ome.tif", "restore a.png --psf z0.ome.tif"):
        assert "part of the input z0.ome.tif" in refused(f"{line} -o z1.ome.tif --overwrite")
    Path("cube.tif.hdr").write_text("ENVI")
    Path("cube.tif").write_bytes(bytes(64))
    assert "part of the input" in refused("unmix cube.tif.hdr --library a.png -o cube.tif --overwrite")


@pytest.mark.skipif(os.name != "posix", reason="sets modes")
def test_overwriting_keeps_each_files_permissions():
    write("a.png")
    run(f"restore a.png {KNOWN}")
    modes = dict(zip(sorted(Path().glob("a.restored.*")), (0o600, 0o640, 0o664), strict=True))
    for path, mode in modes.items():
        path.chmod(mode)
    run(f"restore a.png {KNOWN} --overwrite")
    assert {path: path.stat().st_mode & 0o777 for path in modes} == modes


def test_skipping_for_an_output_of_another_origin_gets_a_warning():
    write("one/a.png", "two/a.png")
    line = f"restore {KNOWN} --out-dir done --skip-existing"
    run(line, "one/a.png")
    before = contents("done")
    said = run(line, "two/a.png", "--quiet").err
    assert said.startswith("ebdeblur: warning: ") and f"made from {Path('one/a.png')}" in said
    os.utime("one/a.png")
    shutil.copytree("one", "moved")
    for name in ("one/a.png", "moved/a.png"):
        result = run(line, name)
        assert "skipped" in result.out and result.err == ""
    shutil.copy("two/a.png", "one/a.png")
    assert "earlier version" in run(line, "one/a.png").err
    assert contents("done") == before
    Path("done/a.restored.json").write_text("{")
    assert "cannot be read" in run(line, "moved/a.png", "--quiet").err


def test_outputs_whose_reports_were_deleted_are_skipped_with_one_note():
    write("d/a.png", "d/b.png", "d/c.png", "done/a.restored.png", "done/b.restored.png")
    before = contents("done")
    result = run(f"restore d {KNOWN} --out-dir done --skip-existing")
    assert "1 restored, 2 skipped, 0 failed" in result.out
    assert result.err.startswith("ebdeblur: note: 2 skipped") and result.err.count("\n") == 1
    assert before.items() < contents("done").items()


def test_what_a_folder_holds_besides_is_counted_and_named():
    write("d/a.png", "d/deeper/b.png")
    Path("d/notes.txt").write_text("not a picture")
    Path("d/cells.ims").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    shutil.copy("d/a.png", "d/frame.001")
    result = run(f"restore d {KNOWN}")
    assert "3 left out" in result.out and "cells.ims, deeper, frame.001;" in result.err
    assert "Imaris" in refused("restore d/cells.ims", code=1)


def test_a_rarer_format_that_this_install_cannot_open_does_not_fail_a_folder(monkeypatch):
    monkeypatch.setitem(sys.modules, "pi_heif", None)
    write("d/a.png")
    Path("d/b.HEIC").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic" + bytes(400))
    Path("d/c.czi").write_bytes(b"ZISRAWFILE" + bytes(400))
    result = run(f"restore d {KNOWN}")
    assert "1 restored, 0 skipped, 0 failed, 2 left out" in result.out
    assert result.err.count("warning: left out") == 2 and "ebdeblur[photo]" in result.err
    assert "c.czi" in refused("restore d/c.czi", code=1)


def test_a_rarer_format_keeps_its_ending_beside_a_namesake():
    write("d/a.png", "d/a.jpg", "d/b.jpg")
    for name in "ab":
        os.rename(f"d/{name}.jpg", f"d/{name}.jfif")
    run(f"restore d {KNOWN}")
    made = sorted(path.name for path in Path("d").glob("*.restored.png"))
    assert made == ["a.jfif.restored.png", "a.restored.png", "b.restored.png"]
    everything = map(str, [*Path("d").glob("*.png"), *Path("d").glob("*.jfif")])
    assert "0 restored, 3 skipped" in run(f"restore {KNOWN} --skip-existing", *everything).out


def test_a_wildcard_that_no_shell_expanded():
    write("d/a.png", "d/b.png", "d/[c].png", "d/c.png")

    def sources(name):
        return [job.source.name for job in make_plan([Path(name)], Destination()).jobs]

    assert (sources("d/?.png"), sources("d/[c].png")) == (["a.png", "b.png", "c.png"], ["[c].png"])
    assert "wildcard" in refused("restore d/*.tif", code=1)
    assert "wildcard" in refused("estimate d/*.png", code=1)


def test_a_thread_hears_only_its_own_decoder(caplog):
    def elsewhere():
        with captured_log("decoder") as theirs:
            logging.getLogger("decoder").warning("theirs")
        logging.getLogger("decoder").warning("nobody's")
        warnings.warn("theirs", stacklevel=1)
        heard.extend(theirs)

    heard = []
    with pytest.warns() as caught, silenced(), captured_log("decoder") as ours:
        thread = threading.Thread(target=elsewhere)
        thread.start()
        thread.join()
        logging.getLogger("decoder").warning("ours")
        warnings.warn("ours", stacklevel=1)
    assert (ours, heard, caplog.messages) == (["ours"], ["theirs"], ["nobody's"])
    assert [str(warning.message) for warning in caught] == ["theirs"]
