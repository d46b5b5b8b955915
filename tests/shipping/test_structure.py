import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from nlfctn_qgis.algorithms.inpaint import Inpaint

from ..support import ROOT

FORBIDDEN = {
    "core": {"raster", "algorithms", "osgeo", "qgis"},
    "raster": {"algorithms", "qgis"},
    "algorithms": {"osgeo", "numpy"},
}


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_run_one_way(layer):
    for path in (ROOT / "nlfctn_qgis" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                parts = {part for name in names for part in name.split(".")}
                assert not parts & (FORBIDDEN[layer] | {"plugin", "provider", "scripts"}), path


# Within a package, a folder imports only those after it. Masking and reading share the grids and
# the sources, so they are one step.
ORDERS = {
    "core": ["pipeline", "masks", "interpreting", "temporal", "screening", "spatial", "fctn", "work", "kernels"],
    "raster": ["derived testing", "results online", "sources", "products", "writing", "reading masking"],
}  # fmt: skip


@pytest.mark.parametrize("layer", ORDERS)
def test_folders_import_only_those_below_them(layer):
    steps = [set(step.split()) for step in ORDERS[layer]]
    for place, step in enumerate(steps):
        above = set().union(*steps[:place])
        for path in (
            p for name in step for p in (ROOT / "nlfctn_qgis" / layer / name).rglob("*.py")
        ):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.level > 1:
                    assert (node.module or "").split(".")[0] not in above, path


def modules():
    return {path: ast.parse(path.read_text()) for path in (ROOT / "nlfctn_qgis").rglob("*.py")}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in modules().values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_there_is_no_import_circle():
    imports = {
        path: {
            path.parents[node.level - 1].joinpath(*node.module.split(".")).with_suffix(".py")
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.level and node.module
        }
        for path, tree in modules().items()
    }
    assert len(list(TopologicalSorter(imports).static_order())) >= len(imports)


def test_each_folder_is_small_and_says_what_it_holds():
    for path in (ROOT / "nlfctn_qgis").rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text())), path
        assert len(list(path.parent.glob("[a-z]*.py"))) <= 11, path


def test_the_docs_name_only_files_that_exist():
    names = re.findall(
        r"`((?:core|raster|algorithms)/[\w/]+\.py)`", (ROOT / "docs/code.md").read_text()
    )
    assert len(names) > 20 and [n for n in names if not (ROOT / "nlfctn_qgis" / n).exists()] == []


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("nlfctn_qgis", "qgis numba numpy"),
        ("nlfctn_qgis.core", "qgis osgeo numba"),
        ("nlfctn_qgis.plugin", "numba scipy nlfctn_qgis.core"),
    ],
)
def test_imports_stay_light(module, unwanted):
    code = f"import sys, {module}; print(*set(sys.modules) & set({unwanted.split()}))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == ""


def test_the_two_versions_agree():
    versions = [
        re.search(r'^version ?= ?"?([\d.]+)', (ROOT / name).read_text(), re.M)[1]
        for name in ("metadata.txt", "pyproject.toml")
    ]
    assert versions[0] == versions[1]


def test_stored_enum_positions_do_not_move(provider):
    algorithm = Inpaint().create()
    released = {
        "MASK_TYPE": [
            "Non-zero",
            "Zero",
            "values",
            "bits",
            "SCL",
            "QA_PIXEL",
            "Fmask",
            "Detect",
            "HLS",
            "QA60",
            "BQA",
            "UDM2",
            "state",
            "LST",
        ],
        "MISSED_CLOUDS": ["Keep", "Replace", "Trust"],
        "EMPTY_DATES": ["Leave", "Fill"],
        "TEXTURE": ["accurate", "natural"],
        "FILL_NODATA": ["footprint", "all", "Leave"],
        "METHOD": ["Adaptive", "published", "Global"],
        "EFFORT": ["Fast", "Balanced", "Best"],
    }
    for name, words in released.items():
        options = algorithm.parameterDefinition(name).options()
        assert all(word in options[position] for position, word in enumerate(words))


def test_the_parameter_reference_is_current(provider):
    from scripts.reference import PAGE, render

    assert PAGE.read_text() == render(provider.provider.algorithms()), "Run `make reference`."
