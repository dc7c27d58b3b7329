"""What a run must not overwrite, skip, loosen or pass over in silence."""

import logging
import os
import shutil
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_line import KNOWN, in_empty_folder, refused, run, write  # noqa: F401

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


def test_only_what_was_made_from_this_input_is_skipped():
    write("one/a.png", "two/a.png")
    line = f"restore {KNOWN} --out-dir done --skip-existing"
    run(line, "one/a.png")
    assert f"made from {Path('one/a.png')}" in refused(line, "two/a.png", code=1)
    os.utime("one/a.png")
    shutil.copytree("one", "moved")
    assert all("skipped" in run(line, name).out for name in ("one/a.png", "moved/a.png"))
    shutil.copy("two/a.png", "one/a.png")
    assert "earlier version" in refused(line, "one/a.png", code=1)
    os.remove("done/a.restored.json")
    assert "no report" in refused(line, "moved/a.png", code=1)


def test_what_a_folder_holds_besides_is_counted_and_named():
    write("d/a.png", "d/deeper/b.png")
    Path("d/notes.txt").write_text("not a picture")
    Path("d/cells.ims").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    shutil.copy("d/a.png", "d/frame.001")
    result = run(f"restore d {KNOWN}")
    assert "3 left out" in result.out and "cells.ims, deeper, frame.001;" in result.err
    assert "Imaris" in refused("restore d/cells.ims", code=1)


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
