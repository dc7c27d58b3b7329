"""`restore`, `estimate` and `degrade` on one picture: what they print and write."""

import io
import json
import os
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from command_line import KNOWN, blurred, in_empty_folder, refused, report, run, sharp, write  # noqa: F401
from scipy.ndimage import uniform_filter

import ebdeblur
from ebdeblur.cli import main
from ebdeblur.settings import Settings


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_help_loads_neither_numpy_nor_numba():
    script = """if True:
        import sys
        from ebdeblur.cli import main
        for words in [[], *([name] for name in main.commands)]:
            main([*words, "--help"], standalone_mode=False)
        sys.exit(bool({"numpy", "numba"} & set(sys.modules)))"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "--skip-existing" in result.stdout


def test_version():
    assert run("--version").out == f"ebdeblur {ebdeblur.__version__}\n"


def test_every_setting_is_a_flag():
    assert {field.name for field in fields(Settings)} <= {p.name for p in main.commands["restore"].params}


def test_shell_completion_offers_flags_and_choices(monkeypatch, capfd):
    monkeypatch.setenv("_EBDEBLUR_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", "ebdeblur restore --model absent.toml --boundary p")
    monkeypatch.setenv("COMP_CWORD", "5")
    with pytest.raises(SystemExit):
        main([], prog_name="ebdeblur")
    assert capfd.readouterr().out.split() == ["plain,periodic"]


def test_the_bare_command_improves_a_picture_and_says_what_it_found():
    write("in.png")
    result = run("restore in.png")
    assert sorted(os.listdir()) == ["in.png", "in.restored.json", "in.restored.png", "in.restored.trace.csv"]
    found = report("in.restored.json")
    assert (found["input"], found["output"]) == ("in.png", "in.restored.png")
    assert result.out == f"in.png -> in.restored.png: {found['summary']}\n"
    assert np.std(iio.imread("in.restored.png") - sharp()) < 0.8 * np.std(blurred() - sharp())


def test_the_command_gives_the_pixels_of_the_function():
    np.save("in.npy", blurred())
    run(f"restore in.npy {KNOWN} -o out.npy --seed 3 --boundary PERIODIC --iterations 12")
    expected = ebdeblur.restore(blurred(), "gaussian:width=1.5", seed=3, boundary="periodic", iterations=12)
    np.testing.assert_array_equal(np.load("out.npy"), expected.image)


def test_truth_and_json():
    np.save("in.npy", blurred())
    np.save("truth.npy", sharp())
    (line,) = run(f"restore in.npy {KNOWN} --truth truth.npy --json").out.splitlines()
    assert json.loads(line) == report("in.restored.json")
    errors = [np.mean((image - sharp()) ** 2) for image in (blurred(), np.load("in.restored.npy"))]
    assert json.loads(line)["quality"]["gain"] == pytest.approx(
        10 * np.log10(errors[0] / errors[1]), abs=0.01
    )


@pytest.mark.parametrize("inputs", ["a.png", "a.png b.png"])
def test_progress_shows_only_on_a_terminal_and_never_when_quiet(inputs):
    write("a.png", "b.png")
    line = f"restore {inputs} {KNOWN} --overwrite"
    assert "\r" in run(line, stderr=Terminal).err
    assert "\r" not in run(line).err
    quiet = run(line, "--quiet", stderr=Terminal)
    assert quiet.out == ""
    assert "\r" not in quiet.err


def test_a_jpeg_under_any_name_comes_back_as_png():
    iio.imwrite("été 1.JPG", blurred().astype(np.uint8))
    os.rename("été 1.JPG", "été 1.TIF")
    run(f"restore {KNOWN}", "été 1.TIF")
    assert Path("été 1.restored.png").read_bytes().startswith(b"\x89PNG")


def test_clipping_is_a_warning_that_names_its_remedy():
    np.save("in.npy", 2 * blurred())
    assert "--dtype float32" in run(f"restore in.npy {KNOWN} -o out.tif --dtype uint8").err
    assert any("--dtype float32" in warning for warning in report("out.json")["warnings"])
    assert tifffile.imread("out.tif").dtype == np.uint8


def test_dead_pixels_do_not_reach_the_result():
    dead = np.random.default_rng(1).random(sharp().shape) < 0.02
    iio.imwrite("mask.png", np.dstack([dead * np.uint8(255)] * 3))
    np.save("in.npy", np.where(dead, 5000, blurred()))
    run(f"restore in.npy {KNOWN} --mask mask.png -o out.npy")
    assert np.nanmax(np.load("out.npy")) < 255
    np.save("small.npy", dead[:10])
    assert "mask" in refused("restore in.npy --mask small.npy", code=1)


def test_uncertainty_is_written_as_floats():
    write("in.png")
    run(f"restore in.png {KNOWN} --uncertainty spread.tif")
    spread = tifffile.imread("spread.tif")
    expected = ebdeblur.restore(iio.imread("in.png"), "gaussian:width=1.5", uncertainty=True).uncertainty
    np.testing.assert_array_equal(spread, expected)


@pytest.mark.parametrize(("per_centimetre", "warned"), [(1000, False), (2000, True)])
def test_a_psf_with_another_pixel_size_is_a_warning(per_centimetre, warned):
    tifffile.imwrite("in.tif", blurred().astype("f4"), resolution=(1000, 1000), resolutionunit="centimeter")
    psf = np.pad(np.outer([1, 2, 1], [1, 2, 1]), 2).astype("f4")
    tifffile.imwrite("psf.tif", psf, resolution=(per_centimetre,) * 2, resolutionunit="centimeter")
    assert ("resample the PSF" in run("restore in.tif --psf psf.tif").err) == warned
    assert report("in.restored.json")["blur"]["family"] == "psf"


def test_estimates_can_be_reused():
    write("first.png", "second.png")
    printed = run("estimate first.png --blur gaussian:width").out
    assert sorted(os.listdir()) == ["first.png", "second.png"]
    Path("found.json").write_text(printed)
    run("restore second.png --params found.json")
    for piece in ("blur", "noise", "prior"):
        assert report("second.restored.json")[piece] == pytest.approx(json.loads(printed)[piece])


def test_flags_win_over_the_model_file_whose_paths_are_its_own():
    write("in.png")
    Path("lab").mkdir()
    np.save("lab/psf.npy", np.pad(np.ones((3, 3)), 2))
    Path("lab/m.toml").write_text('psf = "psf.npy"\nseed = 4\nprior = "tv:theta=0.05"\nrefine = true\n')
    filed = json.loads(run("estimate in.png --model lab/m.toml --json").out)
    assert (filed["blur"]["family"], filed["seed"], filed["prior"]["theta"]) == (
        "psf",
        4,
        pytest.approx(0.05),
    )
    run("restore in.png --seed 0 --model lab/m.toml --blur box:size=3 --no-refine")
    flagged = report("in.restored.json")
    assert (flagged["blur"]["family"], flagged["seed"]) == ("box", 0)
    assert not flagged["settings"].get("refine")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('blurr = "disk"', "choose from"),
        ("seed = 1.5", "seed"),
        ("blur = 3", "SPEC"),
        ('boundary = "round"', "periodic"),
        ('[blur]\nfamily = "disk"', 'blur = "'),
    ],
)
def test_a_wrong_model_file_is_named(text, cause):
    write("in.png")
    Path("m.toml").write_text(text)
    message = refused("restore in.png --model m.toml")
    assert "m.toml" in message
    assert cause in message


def test_degrade_applies_the_model_and_records_it():
    np.save("x.npy", sharp())
    run("degrade x.npy -o y.npy --blur box:size=5 --snr 20 --boundary periodic")
    clean = uniform_filter(sharp(), 5, mode="wrap")
    truth = report("y.npy.json")
    assert truth["noise"]["sigma"] == pytest.approx(clean.std() / 10, rel=1e-3)
    assert np.std(np.load("y.npy") - clean) == pytest.approx(clean.std() / 10, rel=0.05)
    run("restore y.npy --params y.npy.json --boundary periodic")
    assert report("y.restored.json")["blur"] == truth["blur"]


def test_degrade_reports_clipping():
    write("x.png")
    assert "--dtype float32" in run("degrade x.png -o y.png --noise gaussian:sigma=80").err


def test_the_default_output_suits_the_dtype_and_keeps_a_double_ending():
    write("a.png")
    tifffile.imwrite("b.ome.tif", blurred().astype(np.uint16))
    run(f"restore a.png b.ome.tif {KNOWN} --dtype float32")
    assert tifffile.imread("a.restored.tif").dtype == np.float32
    with tifffile.TiffFile("b.restored.ome.tif") as tiff:
        assert tiff.is_ome
    assert report("b.restored.json")["output"] == "b.restored.ome.tif"


def test_a_hole_stays_a_hole_beside_a_mask():
    pixels = blurred()
    pixels[10:14, 20:24] = np.nan
    np.save("in.npy", pixels)
    np.save("mask.npy", np.eye(*pixels.shape))
    run(f"restore in.npy {KNOWN} --mask mask.npy")
    np.testing.assert_array_equal(np.isnan(np.load("in.restored.npy")), np.isnan(pixels))


def test_a_photograph_loads_no_heavy_library_that_it_does_not_use():
    write("in.png")
    code = """if True:
        import sys
        import scipy.special  # an old one brings scipy.sparse along
        before = set(sys.modules)
        from ebdeblur.cli import main
        main(["restore", "in.png", "--quiet"], standalone_mode=False)
        print(*set(sys.modules) - before)"""
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    heavy = {f"scipy.{name}" for name in ("interpolate", "optimize", "signal", "sparse", "spatial", "stats")}
    heavy |= {"astropy", "imageio", "matplotlib", "tifffile"}
    assert "ebdeblur.solve.admm" in loaded.split()
    assert not heavy & set(loaded.split())
