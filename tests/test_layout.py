import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ebdeblur

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "ebdeblur"
LAYERS = [
    "cli", "napari", "jobs", "plots", "files", "api", "driver", "recipes", "run", "estimate",
    "survey", "scene", "sample", "solve", "problem", "numerics",
]  # fmt: skip


def imports_of(path):
    """The full name of everything that a file imports, wherever the import stands."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "a relative import would escape this test"
            names |= {f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names}
    return {name for name in names if name.startswith("ebdeblur.")}


def imported(folder):
    """The first names under `ebdeblur` of those."""
    paths = list(folder.rglob("*.py"))
    assert paths
    return {name.split(".")[1] for path in paths for name in imports_of(path)}


def folders(root):
    return {path.parent.relative_to(root) for path in root.rglob("*.py")}


def test_every_folder_is_a_layer_and_none_hides_a_public_name():
    assert {folder.parts[0] for folder in folders(PACKAGE) if folder.parts} == set(LAYERS)
    assert not set(LAYERS) & set(ebdeblur.__all__)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    assert imported(PACKAGE / layer) & set(LAYERS[: LAYERS.index(layer)]) == set()


def test_no_import_runs_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    needs = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports_of(path)} - {module}
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(needs).static_order()) == set(paths)


def test_a_folder_fits_on_a_screen():
    assert [folder for folder in folders(PACKAGE) if len(list((PACKAGE / folder).glob("*.py"))) > 16] == []


def test_the_tests_mirror_the_package():
    assert folders(ROOT / "tests") <= folders(PACKAGE)


def test_experiments_use_only_the_public_api():
    assert imported(ROOT / "experiments") & set(LAYERS) == set()
