import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["cli", "pipeline", "files", "estimate", "sample", "solve", "model", "numerics"]


def imported(folder):
    pattern = re.compile(r"^\s*(?:from|import) ebdeblur(?:\.| import )(\w+)", re.M)
    return {name for path in folder.rglob("*.py") for name in pattern.findall(path.read_text("utf-8"))}


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    assert imported(ROOT / "ebdeblur" / layer) & set(LAYERS[: LAYERS.index(layer)]) == set()


def test_experiments_use_only_the_public_api():
    assert imported(ROOT / "experiments") & set(LAYERS) == set()
