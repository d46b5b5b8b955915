import os

import pytest
from hypothesis import HealthCheck, settings

from nlfctn_qgis.core.runtime import start_runtime
from scripts.downloads import sentinel2

from .support import DOWNLOADED, Jobs

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["numba", "numpy"])
def runtime(request):
    with start_runtime(2, request.param == "numba") as started:
        assert started.kernels.__name__.endswith("jit") == (request.param == "numba")
        yield started


@pytest.fixture(scope="session")
def provider(qgis_app, qgis_processing):
    from nlfctn_qgis import classFactory

    plugin = classFactory(None)
    plugin.initProcessing()
    yield plugin
    plugin.unload()


@pytest.fixture
def run(provider, qgis_new_project, tmp_path):
    from .runner import Runner

    return Runner(tmp_path)


@pytest.fixture
def jobs(tmp_path):
    return Jobs(tmp_path)


@pytest.fixture(scope="session")
def safes(tmp_path_factory):
    """The folder of `DOWNLOADED` as Sentinel-2 products."""
    folder = tmp_path_factory.mktemp("downloads")
    for place, day in enumerate(DOWNLOADED.dates):
        sentinel2(folder, day, DOWNLOADED.image[..., place], DOWNLOADED.masks[..., place])
    return str(folder)


@pytest.fixture
def saving_at_once(monkeypatch):
    """Short runs write their tiles as long ones do."""
    monkeypatch.setattr("nlfctn_qgis.raster.writing.tiles.SAVING_SECONDS", 0)
