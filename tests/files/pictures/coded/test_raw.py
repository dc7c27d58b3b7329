"""Camera raw files, on DNGs that tifffile writes, against LibRaw's own development."""

import numpy as np
import pytest
import tifffile
from command_line import in_empty_folder, report, run, sharp  # noqa: F401
from numpy.testing import assert_allclose
from picture_files import copy_through
from scipy.ndimage import gaussian_filter

from ebdeblur import InputError
from ebdeblur.files import read_picture
from ebdeblur.plots.page import run_page
from ebdeblur.scene.colour import from_linear, to_linear

rawpy = pytest.importorskip("rawpy")

BLACK, WHITE, NEUTRAL = 256, 4095, np.array([0.5, 1, 0.7])
FROM_XYZ = (6722, -635, -963, -4287, 12460, 2028, -908, 2162, 5668)


def write_dng(path, light, orientation=1, clip=WHITE, sigma=0):
    """`light` is balanced RGB from 0 to 1, as the sensor sees it."""
    rows, columns = np.indices(light.shape[:2])
    mosaic = (light * NEUTRAL)[rows, columns, rows % 2 + columns % 2]
    counts = BLACK + mosaic * (WHITE - BLACK) + np.random.default_rng(0).normal(0, sigma, mosaic.shape)
    tags = [
        *((271, "s", 0, "Maker"), (272, "s", 0, "Model"), (274, "H", 1, orientation)),
        *((33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))),
        *((50714, "H", 1, BLACK), (50717, "H", 1, WHITE), (50778, "H", 1, 21)),
        (50721, "2i", 9, [n for value in FROM_XYZ for n in (value, 10000)]),
        (50728, "2I", 3, [n for value in NEUTRAL for n in (int(10 * value), 10)]),
    ]
    counts = np.clip(np.rint(counts), 0, clip).astype(np.uint16)
    tifffile.imwrite(path, counts, photometric="cfa", extratags=tags, metadata=None)
    return path


@pytest.mark.parametrize("orientation", [1, 6])
def test_development_agrees_with_libraws(tmp_path, orientation):
    y, x = np.mgrid[:48, :64]
    source = write_dng(tmp_path / "a.dng", 0.2 + 0.2 * np.dstack([x / 64, y / 48, 1 - x / 64]), orientation)
    with rawpy.imread(str(source)) as raw:
        linear = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(1, 1), output_bps=16) / 65535
    output, warnings = copy_through(source, "out.tif")
    assert_allclose(to_linear(tifffile.imread(output) / 65535, 1)[4:-4, 4:-4], linear[4:-4, 4:-4], atol=0.004)
    assert (b"Maker" in read_picture(output).exif, read_picture(output).notes, warnings) == (True, (), [])
    assert read_picture(copy_through(source, "out.jpg")[0]).pixels.mean() == pytest.approx(
        255 * from_linear(linear, 1).mean(), abs=2
    )


@pytest.mark.parametrize("clip", [WHITE, 3600])
def test_a_burnt_out_lamp_is_known_as_clipped_and_comes_out_white(tmp_path, clip):
    light = np.full((48, 64, 3), 0.1)
    light[16:32, 16:32] = 9
    picture = read_picture(write_dng(tmp_path / "a.dng", light, clip=clip))
    assert (picture.pixels[20:28, 20:28] >= picture.saturation).all()
    assert_allclose(picture.pixels[4, 4] / 65535, 0.1 * NEUTRAL, atol=0.001)
    assert tifffile.imread(copy_through(tmp_path / "a.dng", "out.tif")[0])[20:28, 20:28].min() > 65500


def test_the_bare_command_sharpens_a_raw_file():
    scene = np.repeat(sharp()[..., None] / 255, 3, axis=-1) ** 2
    soft = gaussian_filter(scene, (1.8, 1.8, 0), mode="nearest")
    write_dng("a.dng", soft, sigma=6)
    run("restore a.dng --linear --blur gaussian:width=1.8 --threads 1")
    restored = to_linear(tifffile.imread("a.restored.tif") / 65535, 1)
    assert np.std((restored - scene)[4:-4, 4:-4]) < 0.8 * np.std((soft - scene)[4:-4, 4:-4])
    assert any("always restored in linear light" in note for note in report("a.restored.json")["notes"])


def test_a_page_shows_a_raw_file_developed(monkeypatch):
    shown = []
    monkeypatch.setattr(run_page, "viewer_data", lambda _, sides, __: shown.extend(sides))
    write_dng("a.dng", np.repeat(sharp()[..., None] / 255, 3, axis=-1) ** 2, sigma=6)
    run("restore a.dng -o a.png --blur none --html --threads 1")
    run("plot a.json -o later.html")
    means = [side.plane((), range(40), range(40), 1).mean() for side in shown]
    assert means == pytest.approx([read_picture("a.png").pixels[:40, :40].mean()] * 4, rel=0.02)


def test_the_limit_and_a_cut_file(tmp_path):
    source = write_dng(tmp_path / "a.dng", np.full((48, 64, 3), 0.1))
    with pytest.raises(InputError, match="--max-pixels"):
        read_picture(source, max_pixels=3000)
    source.write_bytes(source.read_bytes()[:3000])
    with pytest.raises(InputError, match="truncated"):
        read_picture(source)
