"""The zip and the wheel, each running the main job from outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from scripts import package
from scripts.rasters import read_raster, write_raster

from ..support import CLOUD, CLOUDY, ROOT, SCENE, TRUTH, error


def test_the_zip_follows_the_repositorys_rules(tmp_path, monkeypatch):
    monkeypatch.setenv("TRACKER", "given%at-packaging")
    with zipfile.ZipFile(package.build_zip(tmp_path)) as archive:
        names, metadata = archive.namelist(), archive.read("nlfctn_qgis/metadata.txt").decode()
    assert all(name.startswith("nlfctn_qgis/") and "__pycache__" not in name for name in names)
    assert {
        "nlfctn_qgis/LICENSE",
        "nlfctn_qgis/icon.svg",
        "nlfctn_qgis/examples/try_a_fill.model3",
    } <= set(names)
    assert {
        "qgisMaximumVersion=4.99",
        "hasProcessingProvider=yes",
        "tracker=given%at-packaging",
    } <= set(metadata.split("\n"))


@pytest.fixture
def job(tmp_path):
    files = {"INPUT": CLOUDY, "MASK": CLOUD, "REFERENCES": SCENE[..., 1]}
    yield {
        **{name: write_raster(tmp_path / f"{name}.tif", a) for name, a in files.items()},
        "OUTPUT": str(tmp_path / "out.tif"),
    }
    assert error(read_raster(tmp_path / "out.tif"), TRUTH, CLOUD) < 300


def test_the_installed_zip_runs_in_qgis_process(tmp_path, job):
    environment = {
        "PATH": "/usr/bin:/bin",
        "HOME": str(tmp_path),
        "QT_QPA_PLATFORM": "offscreen",
        "LANG": "C.UTF-8",
    }
    install = [sys.executable, "-m", "scripts.package", "--install", "--folder", tmp_path]
    subprocess.run(install, cwd=ROOT, env=environment, check=True)
    # Debian 12's wrapper script passes an option that its own program does not know.
    program = shutil.which("qgis_process.bin") or "qgis_process"

    def qgis_process(*arguments):
        return subprocess.check_output(
            [program, *arguments], cwd=tmp_path, env=environment, text=True
        )

    qgis_process("plugins", "enable", "nlfctn_qgis")
    answer = json.loads(
        qgis_process("--json", "run", "nlfctn:inpaint", "--", *(f"{k}={v}" for k, v in job.items()))
    )
    assert answer["results"]["FILLED_COUNT"] == 4 * CLOUD.sum()
    assert any("Solver: Numba" in line for line in answer["log"]["info"])


def test_a_pip_install_gives_the_array_api_and_the_provider(tmp_path, job):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "nlfctn_qgis", source / "nlfctn_qgis", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
    ]
    subprocess.run([*pip, "--target", site, source], check=True)
    code = """
import json, sys
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
from nlfctn_qgis import core
from nlfctn_qgis.provider import NlFctnProvider
assert core.__file__.startswith(sys.argv[1]) and core.inpaint([[1, 9, 1]], [[0, 1, 0]]).tolist() == [[1, 1, 1]]
application = QgsApplication([], False)
application.initQgis()
provider = NlFctnProvider()
application.processingRegistry().addProvider(provider)
assert provider.algorithm("inpaint").run(json.loads(sys.argv[2]), QgsProcessingContext(), QgsProcessingFeedback())[1]
application.exitQgis()
"""
    environment = {**os.environ, "PYTHONPATH": str(site), "NLFCTN_DISABLE_NUMBA": "1"}
    subprocess.run(
        [sys.executable, "-c", code, site, json.dumps(job)],
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    assert (site / "nlfctn_qgis" / "icon.svg").exists()
