import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


def make(out, *arguments):
    command = ["make", "--no-print-directory", f"PYTHON={sys.executable}", "READY=", f"FIGURES={out}"]
    # An empty MAKEFLAGS keeps the options of an enclosing `make test` out.
    return subprocess.run(
        ["env", "MAKEFLAGS=", *command, *arguments], cwd=ROOT, capture_output=True, text=True
    )


def started(output):
    return re.findall(r"-m experiments\.(\w+)", output)


def test_make_figures_starts_every_experiment_once(tmp_path):
    scripts = [
        path.stem for path in (ROOT / "experiments").glob("*.py") if "__main__" in path.read_text("utf-8")
    ]
    assert sorted(started(make(tmp_path, "--dry-run", "figures").stdout)) == sorted(scripts)


def test_the_results_page_names_only_targets_that_help_lists(tmp_path):
    named = set(re.findall(r"`make ([\w.-]+)", (ROOT / "docs" / "results.md").read_text("utf-8")))
    assert "table-4.1" in named
    assert named <= set(make(tmp_path, "help").stdout.split())


def test_a_target_is_drawn_once_and_again_only_when_it_is_missing(tmp_path):
    assert started(make(tmp_path, "-j2", "figure-3.6", "figure-3.7").stdout) == ["myula_roles"]
    assert started(make(tmp_path, "figure-3.8").stdout) == []
    (tmp_path / "figure-3.9.png").unlink()
    assert started(make(tmp_path, "--dry-run", "figure-3.9").stdout) == ["myula_roles"]


def test_a_data_folder_without_pictures_is_refused(tmp_path):
    refused = make(tmp_path, "figures", f"DATA={tmp_path}")
    assert refused.returncode != 0
    assert "has no images/ folder" in refused.stderr
