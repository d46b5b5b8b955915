"""The zip and the wheel, each running the main job from outside the checkout."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import pytest

from scripts import package
from scripts.rasters import read_raster

from ..support import DOWNLOADED, ROOT, error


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


def with_qgis(*folders):
    """A search path without the checkout. conda keeps QGIS's modules in a folder of their own."""
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return os.pathsep.join([*folders, *(each for each in inherited if "share/qgis" in each)])


@pytest.fixture
def job(tmp_path, safes):
    yield {"INPUT_FOLDER": safes, "OUTPUT_FOLDER": str(tmp_path / "out")}
    result = read_raster(tmp_path / "out" / f"{DOWNLOADED.dates[1]}.tif") - 1000.0
    assert error(result, DOWNLOADED.truth[..., 1], DOWNLOADED.masks[..., 1]) < 100


def test_the_installed_zip_runs_in_qgis_process(tmp_path, job):
    # conda's QGIS finds its parts through these.
    inherited = ("PATH", "QGIS_PREFIX_PATH", "QT_PLUGIN_PATH", "GDAL_", "PROJ_", "CONDA_")
    environment = {
        **{name: value for name, value in os.environ.items() if name.startswith(inherited)},
        "PYTHONPATH": with_qgis(),
        "HOME": str(tmp_path),
        "QT_QPA_PLATFORM": "offscreen",
        "LANG": "C.UTF-8",
    }
    if "CONDA_PREFIX" not in environment:
        environment["PATH"] = "/usr/bin:/bin"
    install = [sys.executable, "-m", "scripts.package", "--install", "--folder", tmp_path]
    subprocess.run(install, cwd=ROOT, env=environment, check=True)
    # Debian 12's wrapper script passes an option that its own program does not know.
    program = shutil.which("qgis_process")
    program = shutil.which(f"{program}.bin") or program

    def qgis_process(*arguments):
        return subprocess.check_output(
            [program, *arguments], cwd=tmp_path, env=environment, text=True
        )

    qgis_process("plugins", "enable", "nlfctn_qgis")
    answer = json.loads(
        qgis_process(
            "--json", "run", "nlfctn:removeclouds", "--", *(f"{k}={v}" for k, v in job.items())
        )
    )
    assert answer["results"]["FILLED_COUNT"] >= DOWNLOADED.gaps.sum()
    assert any("Solver: Numba" in line for line in answer["log"]["info"])

    # With --json there is no progress bar, which is where qgis_process looks for Ctrl+C.
    stopped = tmp_path / "stopped"
    command = [program, "--json", "run", "nlfctn:removeclouds", "--", "EFFORT=2"]
    command += [f"{k}={v}" for k, v in {**job, "OUTPUT_FOLDER": stopped}.items()]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        while process.poll() is None and not any(stopped.glob("*.nlfctn-work")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
    assert process.returncode and not any(stopped.glob("*.tif"))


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
assert provider.algorithm("removeclouds").run(json.loads(sys.argv[2]), QgsProcessingContext(), QgsProcessingFeedback())[1]
application.exitQgis()
"""
    environment = {**os.environ, "PYTHONPATH": with_qgis(str(site)), "NLFCTN_DISABLE_NUMBA": "1"}
    subprocess.run(
        [sys.executable, "-c", code, site, json.dumps(job)],
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    assert (site / "nlfctn_qgis" / "icon.svg").exists()


def test_a_plugin_that_has_run_can_be_reloaded_as_on_an_upgrade(tmp_path, job):
    shutil.unpack_archive(package.build_zip(tmp_path), tmp_path / "plugins")
    code = """
import json, sys
from qgis import utils
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
application = QgsApplication([], False)
application.initQgis()
sys.path[:1] = utils.plugin_paths = ["plugins"]
utils.updateAvailablePlugins()
assert utils.loadPlugin("nlfctn_qgis") and utils.startPlugin("nlfctn_qgis")
modules = []
for _ in range(2):
    algorithm = application.processingRegistry().createAlgorithmById("nlfctn:removeclouds")
    assert algorithm.run(json.loads(sys.argv[1]), QgsProcessingContext(), QgsProcessingFeedback())[1]
    modules.append({module for name, module in sys.modules.items() if name.startswith("nlfctn_qgis")})
    utils.reloadPlugin("nlfctn_qgis")
assert not modules[0] & modules[1]
application.exitQgis()
"""
    environment = {**os.environ, "PYTHONPATH": with_qgis(), "NLFCTN_DISABLE_NUMBA": "1"}
    command = [sys.executable, "-c", code, json.dumps(job)]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
